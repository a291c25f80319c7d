"""A live run's output folder: one run at a time, and its checkpoints."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

from ...nodes import checkpoint, system
from ...stream.core.errors import InputError, require


def check_run_file(out: Path) -> None:
    """A run that got no data leaves a run.json, which the next one may replace."""
    try:
        is_free = json.loads((out / "run.json").read_bytes()).keys() >= {"format", "nodes", "control"}
    except FileNotFoundError:
        is_free = True
    except (OSError, ValueError, AttributeError):
        is_free = False
    require(is_free, f"{out} holds a run.json that is not ours to replace. Choose another --out folder.")


@contextlib.contextmanager
def lock_folder(out: Path) -> Iterator[None]:
    """The system lets go of the lock however the process ends."""
    with (out / ".lock").open("ab") as file:
        try:
            system.lock(file)
        except (BlockingIOError, PermissionError):
            raise InputError(f"Another run is using {out}. Choose another --out folder.") from None
        except OSError:
            pass  # a network drive without locks; the recording itself is still never overwritten
        yield


@contextlib.contextmanager
def checkpoint_folder(out: Path, nodes: list[str], resume: bool) -> Iterator[None]:
    """A broken-off run's checkpoints may be ahead of its recording. Only the feedback's is of use to `--resume`."""
    folder = out / checkpoint.FOLDER

    def clear(keep_feedback: bool) -> None:
        for path in folder.iterdir():
            if path.name.removesuffix(".part") in nodes and not (keep_feedback and path.name == "feedback"):
                path.unlink()

    folder.mkdir(exist_ok=True)
    clear(resume)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            clear((out / "session.xdf").exists())
            folder.rmdir()  # unless it still holds a file
