"""A node's state on disk, so that a restart need not work through the whole recording."""

import contextlib
import os
import threading
from pathlib import Path
from typing import Any

from ..formats.wire import decode, encode

FOLDER = ".checkpoints"


class Checkpoint:
    """Only ever a short cut: one that is missing, damaged or cannot be written costs time and nothing else."""

    def __init__(self, out: Path, node: str) -> None:
        self.path = out / FOLDER / node
        self._writer = threading.Thread()

    def save(self, state: Any) -> None:
        if not self._writer.is_alive():
            with contextlib.suppress(TypeError):  # a plug-in's state may hold anything
                self._writer = threading.Thread(target=self._write, args=(encode(state),), daemon=True)
                self._writer.start()

    def save_now(self, state: Any) -> None:
        if self._writer.is_alive():
            self._writer.join()
        self._write(encode(state))

    def load(self) -> Any:
        try:
            return decode(self.path.read_bytes())
        except (OSError, ValueError):
            return None

    def set_aside(self) -> None:
        """Keeps a file that cannot be used, under a name that no node reads and no run deletes."""
        number = 1
        while (kept := self.path.with_name(f"{self.path.name}-{number}.unused")).exists():
            number += 1
        with contextlib.suppress(OSError):
            self.path.rename(kept)

    def _write(self, data: bytes) -> None:
        with contextlib.suppress(OSError):
            draft = self.path.with_suffix(".part")
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
