import numpy as np
import pytest

from thetamap.formats.text import read_text
from thetamap.stream.core.errors import InputError

TEXT = 'name = "Jürgen"\nunit = "µV"\n'
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"), [(mark, name) for name in UNICODE for mark in ("", "\ufeff")] + [("", "cp1252")]
)
def test_every_encoding_gives_the_same_text(tmp_path, mark, encoding, ending):
    path = tmp_path / "lab.toml"
    path.write_bytes((mark + TEXT.replace("\n", ending)).encode(encoding))
    assert read_text(path) == TEXT


def test_a_code_page_is_noticed_late_in_the_file(tmp_path):
    path = tmp_path / "long.txt"
    path.write_bytes(("a" * 200_000 + TEXT).encode("cp1252"))
    assert read_text(path).endswith(TEXT)


def test_an_empty_file_is_empty_text(tmp_path):
    (tmp_path / "empty").touch()
    assert read_text(tmp_path / "empty") == ""


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (np.random.default_rng(0).bytes(4000), "not a text file"),
        (np.arange(2000, dtype="<i2").tobytes(), "not a text file"),
        (bytes(4000), "not a text file"),
        (b"PK\x03\x04 and so on", "workbook"),
    ],
    ids=["noise", "integers", "zeros", "workbook"],
)
def test_binary_files_are_refused(tmp_path, content, cause):
    (tmp_path / "walk.csv").write_bytes(content)
    with pytest.raises(InputError, match=rf"walk\.csv .*{cause}"):
        read_text(tmp_path / "walk.csv")


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
