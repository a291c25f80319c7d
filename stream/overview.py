"""The path and the newest EEG, to look at."""

from typing import Any

import numpy as np

from .buffer import Buffer
from .figures import Figure
from .frames import Frames
from .measure import Measure, Scope
from .stacc import StaccSettings
from .wavelets import Probe

MOST_POINTS = 6000
TRACE_S = 5.0
EEG = Probe("signal", 0.0, average_s=0.0, screened=False)


class Overview(Measure):
    name = "overview"
    table = "stacc"
    Settings = StaccSettings
    node = "stacc"

    def __init__(self, settings: StaccSettings, scope: Scope, tables: dict[str, Any]) -> None:
        _, self._coefficient = self.probes(settings, tables)
        self._path = np.empty((4, 0))  # the frame's number, x, y and the coefficient
        self._every = 2
        self._recent = Buffer(3)

    @classmethod
    def probes(cls, settings: StaccSettings, tables: dict[str, Any]) -> list[Probe]:
        return [EEG, settings.probe]

    def push(self, frames: Frames) -> None:
        number, w = frames.index + np.arange(len(frames)), frames[self._coefficient]
        kept = frames.walking & (number % self._every == 0)
        if kept.any():
            self._path = np.hstack((self._path, np.vstack((number, frames.xy.T, w))[:, kept]))
        while self._path.shape[1] > MOST_POINTS:
            self._every *= 2
            self._path = self._path[:, self._path[0] % self._every == 0]
        self._recent.append(np.array([frames.t, frames[EEG], w]))
        self._recent.drop(np.searchsorted(self._recent[0], frames.t[-1] - TRACE_S))

    def figures(self) -> list[Figure]:
        _, x, y, w = self._path
        t, eeg, theta = self._recent.rows[:, :: max(len(self._recent) // 600, 1)]
        traces = {"t": t - t[-1:].sum(), "lines": {"EEG": eeg, "theta coefficient": theta}, "unit": "µV"}
        return [
            Figure(
                "The room from above",
                "path",
                {"x": x, "y": y, "values": w, "unit": "µV"},
                "Colour: theta coefficient",
                1,
                shown_blind=True,
            ),
            Figure(
                "EEG and theta",
                "traces",
                traces,
                "Theta is left out where rejected",
                8,
                live_only=True,
                shown_blind=True,
            ),
        ]
