"""Appends to session.xdf, so that a crash costs at most a moment and a full disk nothing that fits in memory."""

import contextlib
import io
import os
import threading
import time
from pathlib import Path

from ..stream.core.errors import InputError

HELD_BYTES = 1 << 30
SYNC_S = 0.5


class SessionFile:
    """`trouble` says why chunks are being held back, and is empty while all is well."""

    def __init__(self, path: Path, keep_bytes: int | None) -> None:
        """With `keep_bytes`, goes on with an existing file, less the broken chunk that may end it."""
        try:
            self._file = io.FileIO(path, "x" if keep_bytes is None else "r+")
            self.size = self._file.seek(self._file.truncate(keep_bytes or 0))
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}.") from None
        self.trouble = ""
        self.dropped = 0
        self._held = bytearray()
        threading.Thread(target=self._sync, daemon=True).start()

    def add(self, chunk: bytes) -> None:
        if len(self._held) < HELD_BYTES:
            self._held += chunk
        else:
            self.dropped += 1

    def flush(self) -> None:
        try:
            while self._held:
                written = self._file.write(self._held[: 4 << 20])
                del self._held[:written]
                self.size += written
            self.trouble = ""
        except OSError as error:
            self.trouble = error.strerror or str(error)

    def close(self) -> None:
        self.flush()
        with contextlib.suppress(OSError):
            os.fsync(self._file.fileno())
        self._file.close()

    def rescue(self, folder: Path) -> Path:
        """Writes the whole recording to another folder, for when its own disk stays full."""
        target = folder / Path(self._file.name).name
        with open(self._file.name, "rb") as written, target.open("xb") as copy:
            while block := written.read(4 << 20):
                copy.write(block)
            copy.write(self._held)
        return target

    def _sync(self) -> None:
        """In a thread, as a busy disk can take seconds over it."""
        while not self._file.closed:
            with contextlib.suppress(OSError, ValueError):
                os.fsync(self._file.fileno())
            time.sleep(SYNC_S)
