"""Cuts walking into the stretches whose signs the surrogates flip."""

import numpy as np

from .buffer import Buffer
from .chunks import TIME_SLACK
from .state import Portable


class Segments(Portable):
    """A segment ends at a pause longer than `pause_s`, and after `longest_s` at the latest."""

    def __init__(self, rows: int, longest_s: float, pause_s: float) -> None:
        self._open = Buffer(rows)
        self._longest_s = longest_s
        self._pause_s = pause_s

    def push(self, rows: np.ndarray, now: float) -> list[np.ndarray]:
        """The first row is time. No later sample will be older than `now`. Returns the segments that ended."""
        self._open.append(rows)
        ended = []
        while len(self._open):
            t = self._open[0]
            end = t[0] + self._longest_s - TIME_SLACK
            count = int(np.searchsorted(t, end))
            pauses = np.flatnonzero(
                np.diff(t[:count], append=now if count == len(t) else t[count - 1])
                > self._pause_s + TIME_SLACK
            )
            if len(pauses):
                count = int(pauses[0]) + 1
            elif now < end:
                break
            ended.append(self._open.rows[:, :count].copy())
            self._open.drop(count)
        return ended
