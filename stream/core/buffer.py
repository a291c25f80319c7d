"""A first-in, first-out array."""

import numpy as np
from numpy.typing import DTypeLike

from .state import Portable


class Buffer(Portable):
    """Rows of equal length that grow at the end and are dropped from the start, at amortised constant cost."""

    def __init__(self, rows: int, dtype: DTypeLike = np.float64) -> None:
        self._store = np.zeros((rows, 64), dtype)
        self._start = 0
        self._stop = 0

    def __len__(self) -> int:
        return self._stop - self._start

    def __getitem__(self, row: int) -> np.ndarray:
        """A contiguous view, good until the next `append`."""
        return self._store[row, self._start : self._stop]

    @property
    def rows(self) -> np.ndarray:
        return self._store[:, self._start : self._stop]

    def append(self, columns: np.ndarray) -> None:
        self.grow(columns.shape[1])[:] = columns

    def grow(self, count: int) -> np.ndarray:
        """A view of so many new columns, to be filled."""
        if self._stop + count > self._store.shape[1]:
            kept = self.rows
            self._store = np.zeros((len(kept), (len(self) + count) * 3 // 2 + 64), kept.dtype)
            self._start, self._stop = 0, kept.shape[1]
            self._store[:, : self._stop] = kept
        self._stop += count
        return self._store[:, self._stop - count : self._stop]

    def drop(self, count: int | np.integer) -> None:
        self._start = min(self._start + max(int(count), 0), self._stop)
