"""Lays stamped EEG on the even grid that EEG files have, and gives any other time's place on that grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...stream.core.errors import require
from ...stream.signals.eeg.sample_times import SampleTimes
from ..recording import Track

MOST_FILLED_HOURS = 4
_KNOT_S = 10.0  # long enough to average jitter out, short enough to follow a wandering clock
_JITTER_S = 0.002


@dataclass
class Run:
    """Samples with none lost between them."""

    first: float
    last: float
    count: int
    knots: list[np.ndarray]  # for each stretch: samples, sum of their numbers in the run, sum of their times
    place: int | None = None  # of its first sample in the file; None if it is left out


class EegGrid:
    """No sample is resampled: gaps get whole samples, and other streams' times move with the EEG's."""

    def __init__(self, track: Track) -> None:
        self._track = track
        self._runs = self._find_runs()
        runs = self._runs
        # A lone stamp at either end is a closing outlet's, and may be years off.
        runs = runs[next((i for i, run in enumerate(runs) if run.count > 1), len(runs)) :]
        while runs and runs[-1].count == 1:
            runs = runs[:-1]
        name, kept = track.info.name, sum(run.count for run in runs)
        require(
            kept > max(1, track.samples / 2),
            f"Only {kept} of the {track.samples} samples of '{name}' have time stamps that run forward. "
            "Check the recording with thetamap inspect.",
        )
        self.left_out = track.samples - kept
        self.rate = self._rate(runs)
        filled = (runs[-1].last - runs[0].first - kept / self.rate) / 3600
        require(
            filled <= MOST_FILLED_HOURS,
            f"'{name}' has gaps of {filled:,.1f} hours in all, and BIDS needs them filled; thetamap fills up "
            f"to {MOST_FILLED_HOURS}. Export each sitting from a recording of its own.",
        )
        self.samples = 0
        self.gaps: list[tuple[int, int]] = []  # first sample and count
        self._place(runs)

    def seconds(self, t: np.ndarray) -> np.ndarray:
        """Times on the recording's clock, as seconds into the EEG file."""
        t = t - self._start
        return t + np.interp(t, self._knots, self._shifts)

    def pieces(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each piece's first sample in the file, and its values."""
        runs, place = iter(self._runs), None
        for starts, _, values in self._stretches(with_values=True):
            place = next(runs).place if starts else place
            if place is not None:
                yield place, values
                place += len(values)

    def _stretches(self, with_values: bool) -> Iterator[tuple[bool, np.ndarray, np.ndarray]]:
        """By the rule that the analysis uses, so that both see the same gaps."""
        times = SampleTimes(self._track.info.rate)
        width = len(self._track.info.channels) if with_values else 0

        def pushed() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
            for t, values in self._track.pieces():
                known = np.isfinite(t)
                yield times.push(t[known].astype(float), values[known, :width])
            yield times.push(np.empty(0), np.empty((0, width), np.float32), final=True)

        for t, values, starts in pushed():
            edges = sorted({0, *np.flatnonzero(starts).tolist(), len(t)})
            for first, stop in pairwise(edges):
                yield bool(starts[first]), t[first:stop], values[first:stop]

    def _find_runs(self) -> list[Run]:
        runs: list[Run] = []
        for starts, t, _ in self._stretches(with_values=False):
            if starts:
                runs.append(Run(t[0], t[0], 0, []))
            run = runs[-1]
            if not run.knots or t[0] - run.first > _KNOT_S * len(run.knots):
                run.knots.append(np.zeros(3))
            run.knots[-1] += len(t), len(t) * (run.count + (len(t) - 1) / 2), np.sum(t - run.first)
            run.last, run.count = t[-1], run.count + len(t)
        return runs

    def _rate(self, runs: list[Run]) -> float:
        """The declared rate, unless the stamps prove another."""
        steps, seconds = sum(run.count - 1 for run in runs), sum(run.last - run.first for run in runs)
        declared = self._track.info.rate
        if declared > 0 and abs(steps / declared - seconds) < 0.5 / declared + _JITTER_S * len(runs) ** 0.5:
            return float(declared)
        return float(steps / seconds)

    def _place(self, runs: list[Run]) -> None:
        self._start = runs[0].first
        knots: list[float] = []
        shifts = [0.0]
        for run in runs:
            count, numbers, times = np.array(run.knots).T
            numbers, times = numbers / count, times / count + (run.first - self._start)
            run.place = self.samples
            if knots:
                run.place = max(self.samples, round((times[0] + shifts[-1]) * self.rate - numbers[0]))
            if run.place > self.samples:
                self.gaps.append((self.samples, run.place - self.samples))
            self.samples = run.place + run.count
            own = ((run.place + numbers) / self.rate - times).tolist()
            knots += [run.first - self._start, *times.tolist(), run.last - self._start]
            shifts += [own[0], *own, own[-1]]
        self._knots, self._shifts = np.array(knots), np.array(shifts[1:])
