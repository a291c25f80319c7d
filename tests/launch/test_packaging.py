import ast
import graphlib
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
FOLDERS = ("stream", "sim", "nodes", "study", "launch")


def test_the_wheel_holds_every_file_under_one_name(tmp_path):
    for name in FOLDERS:
        shutil.copytree(CHECKOUT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(CHECKOUT / name, tmp_path)
    files = {
        f"thetamap/{path.relative_to(tmp_path).as_posix()}"
        for name in FOLDERS
        for path in (tmp_path / name).rglob("*.*")
    }
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == files


def test_live_nodes_and_the_help_import_no_heavy_library_that_they_do_not_need():
    def imported(module):
        code = f"import sys, thetamap.{module}; print(*sys.modules)"
        return set(
            subprocess.run(
                [sys.executable, "-c", code], capture_output=True, text=True, check=True
            ).stdout.split()
        )

    assert not imported("launch.cli") & {"numpy", "pydantic", "pylsl"}
    for node in ("ingest", "feedback", "recorder", "features"):
        assert not imported(f"nodes.{node}") & {"mne", "pyxdf", "c3d", "numba", "scipy.signal"}


def test_imports_run_one_way():
    allowed = {
        "stream": (),
        "sim": ("stream",),
        "nodes": ("stream", "sim.formats"),
        "study": ("stream", "sim"),
    }
    allowed["launch"] = FOLDERS
    graph = {}
    for path in (
        path.relative_to(CHECKOUT) for folder in FOLDERS for path in (CHECKOUT / folder).rglob("*.py")
    ):
        own = graph.setdefault(".".join(path.with_suffix("").parts), set())
        for node in ast.walk(ast.parse((CHECKOUT / path).read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = [*path.parts[: -node.level], *filter(None, [node.module])]
                own |= {".".join(base), *(".".join([*base, alias.name]) for alias in node.names)}
        assert all(name.startswith((path.parts[0], *allowed[path.parts[0]])) for name in own), path
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle
