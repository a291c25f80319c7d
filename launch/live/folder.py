"""A live run's output folder: one run at a time, and where a broken-off run goes on."""

import contextlib
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...formats.xdf.session import open_session
from ...stream.core.errors import InputError, require
from ...stream.signals.selection import OUTPUT_TYPE


@contextlib.contextmanager
def lock_folder(out: Path) -> Iterator[None]:
    """The system lets go of the lock however the process ends."""
    with (out / ".lock").open("ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"Another run is using {out}. Choose another --out folder.") from None
        except OSError:
            pass  # a network drive without locks; the recording itself is still never overwritten
        yield


def resume_point(out: Path) -> dict[str, Any]:
    """The fields of the `RunSpec` that make a run go on with the folder's recording."""
    import pylsl

    path = out / "session.xdf"
    session = open_session(path)
    require(session.whole_events, f"{path} holds no input. Start a new run in another folder.")
    ends = [track.end for track in session.tracks if track.samples and track.info.type != OUTPUT_TYPE]
    # LSL's clock starts again with the computer. The recording's goes on, by the time that has passed since.
    expected = max(ends, default=0.0) + max(time.time() - path.stat().st_mtime, 1.0)
    shift = expected - pylsl.local_clock()
    return {"resume_events": session.whole_events, "clock_shift": shift if abs(shift) > 2 else 0.0}
