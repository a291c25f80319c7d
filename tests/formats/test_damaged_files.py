"""Whatever happened to a file, reading it gives data or an InputError, and soon."""

import os
import struct
from contextlib import suppress

import mne
import numpy as np
import pytest
import vendor_samples as samples

from thetamap.formats import limits
from thetamap.formats.bids.export import write_bids
from thetamap.formats.bids.read import read_bids
from thetamap.formats.eeg.read import read_eeg_file
from thetamap.formats.motion.read import read_motion_file, read_positions
from thetamap.formats.recording import Recording, Track
from thetamap.stream.core.chunks import Channel, StreamInfo
from thetamap.stream.core.errors import InputError

ROUNDS = int(os.environ.get("THETAMAP_FUZZ_ROUNDS", "90"))
ROWS = [
    [f"{t:.2f}", *samples.cells(xyz), int(t < 0.3), int(t == 0.1)]
    for t, xyz in zip(samples.T, samples.HEAD, strict=True)
]
TEXTS = {
    "table": samples.table([["time", "x", "y", "z", "tracked", "sync"], *ROWS]).encode(),
    "bare": samples.table([[f"{t:.2f}", *samples.cells(np.sin([40 * t, 50 * t]))] for t in samples.T], ";")
    .replace(".", ",")
    .encode("utf-16"),
    "dated": samples.table(
        [["time", "x", "y"], *([f"2024-05-17 14:03:2{r[0]}", *r[1:3]] for r in ROWS)]
    ).encode(),
    "Motive": samples.motive().encode(),
    "Vicon": samples.vicon().encode(),
    "3D": samples.qualisys().encode(),
    "6D": samples.qualisys(rigid=True, frames=True, header=True).encode(),
}


def fuzz(path, read, rounds=ROUNDS):
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    read()
    for turn in range(rounds):
        data = bytearray(whole)
        places = (len(data) * rng.random(3) ** rng.choice([1, 3])).astype(int)  # headers matter most
        if turn % 3 == 0:
            del data[places[0] :]
        elif turn % 3 == 1:
            block = slice(places[0], places[0] + rng.choice([2, 16, 512]))
            data[block] = bytes(len(data[block]))
        else:
            for place in places[: rng.integers(1, 4)]:
                data[place] = rng.choice(
                    [data[place] ^ 1 << rng.integers(8), rng.choice(list(b'e9-,."\n\xff'))]
                )
        path.write_bytes(data)
        with suppress(InputError):
            for track in read().tracks:
                assert sum(len(t) for t, _ in track.pieces()) == track.samples
    path.write_bytes(whole)


@pytest.mark.parametrize("kind", TEXTS)
def test_text_files(tmp_path, kind):
    path = tmp_path / "a.csv"
    path.write_bytes(TEXTS[kind])
    column = "sync" * (kind == "table")
    fuzz(path, lambda: Recording([read_positions(path, trigger_column=column).track(0)]))


@pytest.mark.parametrize("times", [samples.T, np.full(40, 0.0125)])
def test_lists_of_times(tmp_path, times):
    (tmp_path / "a.csv").write_text("x,y\n" + "1,2\n" * 40)
    np.savetxt(tmp_path / "t.txt", times, "%.4f")
    fuzz(tmp_path / "t.txt", lambda: read_motion_file(tmp_path / "a.csv", times=tmp_path / "t.txt"))


def test_c3d(tmp_path):
    path = samples.write_c3d(tmp_path / "a.c3d", events=[(0.1, "Sync")])
    fuzz(path, lambda: read_motion_file(path), 2 * ROUNDS)


def edf(signals=2, seconds="1"):
    head = f"{'0':168}01.01.2400.00.00{256 * (signals + 1):<8}{'EDF+D':44}{3:<8}{seconds:8}{signals:<4}"
    fields = [
        ("Pz", 16),
        ("", 80),
        ("uV", 8),
        (-99, 8),
        (99, 8),
        (-32768, 8),
        (32767, 8),
        ("", 80),
        (50, 8),
        ("", 32),
    ]
    for text, width in fields:
        head += f"{text:<{width}}" * (signals - 1) + f"{'EDF Annotations' if text == 'Pz' else text:<{width}}"
    notes = (f"+{i}\x14\x14\0".encode().ljust(100, b"\0") for i in range(3))
    return head.encode() + b"".join(bytes(range(100)) * (signals - 1) + note for note in notes)


def test_edf(tmp_path):
    (tmp_path / "a.edf").write_bytes(edf())
    fuzz(tmp_path / "a.edf", lambda: read_eeg_file(tmp_path / "a.edf"))


def test_fif(tmp_path):
    path = tmp_path / "a_raw.fif"
    mne.io.RawArray(np.ones((1, 50)), mne.create_info(["Pz"], 100, "eeg"), verbose="error").save(
        path, verbose="error"
    )
    fuzz(path, lambda: read_eeg_file(path), ROUNDS // 3)


def test_a_fif_file_whose_tags_form_a_loop(tmp_path):
    tags = struct.pack(">4i20x4ii", 100, 31, 20, 0, 101, 3, 4, 36, -1)
    (tmp_path / "a_raw.fif").write_bytes(tags)
    with pytest.raises(InputError, match=r"damaged.*byte 36 leads backwards"):
        read_eeg_file(tmp_path / "a_raw.fif")


def test_each_file_of_a_bids_tree(tmp_path):
    t = np.delete(np.arange(400), range(300, 320)) / 100
    eeg = Track.from_arrays(StreamInfo("a", "EEG", 100, (Channel("Pz"),)), t, t[:, None])
    info = StreamInfo("b", "Mocap", 100, tuple(map(Channel, "XYZ")), up_axis="z")
    write_bids(Recording([eeg, Track.from_arrays(info, samples.T, samples.HEAD)]), tmp_path, subject="1")
    for path in sorted(tmp_path.glob("sub-1/**/*.*")):
        fuzz(path, lambda: read_bids(tmp_path), ROUNDS // 10)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", lambda: b"time,x,y\n" + b"1" * 5_000_000, "line 2 is longer than the 4,000,000"),
        ("a.csv", lambda: b"time,x,y" + b",a" * 60_000 + b"\n", "60,003 columns; .* up to 50,000"),
        ("a.csv", lambda: b"t,x,y\n0,1,2\n.1,1,2\n.2,1,2\n1e9,1,2\n", "hours.* up to 72.*line 5"),
        ("a.edf", lambda: edf(signals=3000), "3,000 channels; .* up to 2,048"),
        ("a.edf", lambda: edf(seconds="0.0001").replace(b"EDF+D", b"EDF+C"), "500,000 samples a second"),
    ],
)
def test_limits_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content())
    with pytest.raises(InputError, match=message):
        (read_motion_file if name == "a.csv" else read_eeg_file)(tmp_path / name)


@pytest.mark.parametrize("limit", ["ROWS", "POSITION_VALUES", "TEXT_BYTES"])
@pytest.mark.parametrize("kind", ["table", "Motive", "Vicon", "3D"])
def test_size_is_checked_before_the_rows_are_read(tmp_path, monkeypatch, kind, limit):
    monkeypatch.setattr(limits, limit, 30)
    (tmp_path / "a.csv").write_bytes(TEXTS[kind].replace(b"1688.", b"oops."))
    with pytest.raises(InputError, match="reads up to 30"):
        read_motion_file(tmp_path / "a.csv")
