"""From a motion stream to positions on the floor, with velocity and lost tracking marked."""

from dataclasses import dataclass

import numpy as np

from .buffer import Buffer
from .chunks import TIME_SLACK, StreamInfo
from .clock import Clock, Piece
from .errors import require
from .floor import UNIT_NAMES, Floor
from .jit import kernel
from .state import Portable
from .trackers import MotionSettings, Tracker

JUMP_M = 0.15  # a step may exceed what the fastest speed allows by this much: stamps come in bursts
FROZEN_S = 0.12
FROZEN_FROM_SPEED = 0.3  # nobody stops dead from this speed, so a pose that does is the tracker's last one
RUNAWAY_JUMPS = 40
UNIT_CHECK_S = 300.0
GAP_S = 0.25
LONGEST_FRAME_S = 0.15

_MOST_JUMPS = 7  # its place in the state of _mark_runs
_T, _X, _Y, _RUN = range(4)  # rows of the path; the run is NaN where tracking is lost


@kernel
def _in_order(stamps: np.ndarray, newest: float) -> tuple[np.ndarray, list[tuple[float, float]]]:
    """Times that jitter never steps back, and the gaps in them."""
    t, gaps = np.empty(len(stamps)), []
    for i, stamp in enumerate(stamps):
        if GAP_S + TIME_SLACK < stamp - newest < np.inf:
            gaps.append((newest, stamp))
        t[i] = newest = max(newest, stamp)
    return t, gaps


@kernel
def _mark_runs(
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    run: np.ndarray,
    first: int,
    state: np.ndarray,
    fastest: float,
    may_freeze: bool,
) -> None:
    """Numbers the stretches between jumps, and marks a frozen pose as lost back to where it froze."""
    last_t, last_x, last_y, runs, moved_at, was_fast, jumps, most_jumps, last_dx, last_dy = state
    for i in range(first, len(t)):
        run[i] = np.nan
        if np.isnan(x[i]):
            continue
        step = np.hypot(x[i] - last_x, y[i] - last_y)
        if step == 0:
            if may_freeze and was_fast and t[i] - moved_at >= FROZEN_S - TIME_SLACK:
                j = i - 1
                while j >= 0 and t[j] > moved_at and not np.isnan(run[j]):
                    run[j] = np.nan
                    j -= 1
                last_t = t[i]
                continue
        else:
            jumped = not step <= fastest * (t[i] - last_t) + JUMP_M
            runs += jumped
            # A walk in the wrong unit jumps on in one direction; a tracker that flickers jumps to and fro.
            dx, dy = x[i] - last_x, y[i] - last_y
            jumps = jumps + 1 if jumped and dx * last_dx + dy * last_dy > 0 else max(jumps - 2, 0.0)
            last_dx, last_dy = dx, dy
            most_jumps = max(most_jumps, jumps)
            j = np.searchsorted(t[:i], t[i] - 0.1 - TIME_SLACK)
            travelled = np.hypot(x[i] - x[j], y[i] - y[j])
            was_fast = (
                1.0 if run[j] == runs and travelled > FROZEN_FROM_SPEED * max(t[i] - t[j], 0.1) else 0.0
            )
            moved_at = t[i]
        last_t, last_x, last_y = t[i], x[i], y[i]
        run[i] = runs
    state[:] = last_t, last_x, last_y, runs, moved_at, was_fast, jumps, most_jumps, last_dx, last_dy


@kernel
def _velocities(
    t: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    run: np.ndarray,
    first: int,
    stop: int,
    before: float,
    after: float,
) -> np.ndarray:
    """Slopes of least-squares lines over each sample's window, using only samples of its own run."""
    out = np.full((2, stop - first), np.nan)
    for i in range(first, stop):
        n = st = stt = sx = sy = stx = sty = earliest = latest = 0.0
        low = np.searchsorted(t, t[i] - before - TIME_SLACK)
        for j in range(low, np.searchsorted(t, t[i] + after + TIME_SLACK)):
            if run[j] == run[i]:
                dt, dx, dy = t[j] - t[i], x[j] - x[i], y[j] - y[i]
                n, st, stt, sx, sy = n + 1, st + dt, stt + dt * dt, sx + dx, sy + dy
                stx, sty = stx + dt * dx, sty + dt * dy
                earliest, latest = min(earliest, dt), max(latest, dt)
        if n >= 3 and latest - earliest >= 0.4 * (before + after) - TIME_SLACK:
            out[0, i - first] = (n * stx - st * sx) / (n * stt - st * st)
            out[1, i - first] = (n * sty - st * sy) / (n * stt - st * st)
    return out


@dataclass(frozen=True)
class Steps(Portable):
    """Motion frames. `velocity[frame, 2]` is NaN where tracking is lost; `dt` is each frame's duration."""

    t: np.ndarray
    dt: np.ndarray
    xy: np.ndarray
    velocity: np.ndarray


class Motion(Portable):
    """Stamps are kept as they come: a line fit over 300 ms shrugs off bursts, and dropped frames stay gaps."""

    def __init__(self, info: StreamInfo, settings: MotionSettings) -> None:
        self.name = info.name
        self.declared_rate = info.rate
        self.tracker = Tracker(info, settings)
        self.floor = Floor(info.name, self.tracker, settings)
        self.clock = Clock()
        self.gaps: list[tuple[float, float]] = []
        self.samples = 0
        self.first = np.inf
        self.newest = -np.inf
        self._settings = settings
        self._path = Buffer(4)
        self._taken = 0
        self._marks = np.array([np.nan, np.nan, np.nan, 0, np.nan, 0, 0, 0, 0, 0])

    @property
    def known_until(self) -> float:
        return self.newest - self._settings.window_s / 2 - FROZEN_S - 0.05 if self.floor.settled else -np.inf

    @property
    def oldest_waiting(self) -> float:
        """No frame that is still to be taken is older."""
        if not self.floor.settled:
            return self.first if self.samples else -np.inf
        return float(self._path[_T][self._taken]) if self._taken < len(self._path) else self.newest

    @property
    def rate(self) -> float:
        seconds = self.newest - self.first - sum(end - start for start, end in self.gaps)
        return (self.samples - 1 - len(self.gaps)) / seconds if seconds > 0 else 0.0

    def push(self, t: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Returns the new frames' times."""
        return self._add(self.clock.push(t, self.tracker.positions(values)))

    def add_offset(self, offset: float) -> np.ndarray:
        return self._add(self.clock.add_offset(offset))

    def latest_speeds(self, count: int) -> np.ndarray:
        """For each of the newest frames, the speed over the window that ends at it."""
        if not self.floor.settled:
            return np.full(count, np.nan)
        stop = len(self._path)
        return np.hypot(*self._velocity(stop - count, stop, self._settings.window_s, 0.0))

    def finish(self) -> None:
        self._add(self.clock.finish())
        self._extend_path(*self.floor.push(np.empty(0), np.empty((0, 3)), final=True))

    def take(self, until: float) -> Steps:
        """The frames up to `until` that have not been taken yet, with velocities centred on them."""
        t, half = self._path[_T], self._settings.window_s / 2
        first, stop = self._taken, max(int(np.searchsorted(t, until, "right")), self._taken)
        dt = np.diff(t[first:stop], prepend=t[first - 1] if first else t[:1].sum())
        steps = Steps(
            t[first:stop].copy(),
            np.where(dt > LONGEST_FRAME_S + TIME_SLACK, 0.0, dt),
            self._path.rows[_X : _Y + 1, first:stop].T.copy(),
            self._velocity(first, stop, half, half).T,
        )
        stale = max(int(np.searchsorted(t, t[stop - 1] - 2 * half - 0.2)) - 1, 0) if stop else 0
        self._path.drop(stale)
        self._taken = stop - stale
        return steps

    def _add(self, pieces: list[Piece]) -> np.ndarray:
        if not pieces:
            return np.empty(0)
        t, xyz = (
            pieces[0] if len(pieces) == 1 else (np.concatenate(part) for part in zip(*pieces, strict=True))
        )
        t, gaps = _in_order(t, self.newest)
        self.gaps += gaps
        self.samples += len(t)
        self.first, self.newest = min(self.first, float(t[0])), float(t[-1])
        self._extend_path(*self.floor.push(t, xyz))
        return t

    def _extend_path(self, t: np.ndarray, xy: np.ndarray) -> None:
        if not len(t):
            return
        early = 0 if self.floor.units_confirmed else int(np.searchsorted(t, self.first + UNIT_CHECK_S))
        if early:
            self._mark(t[:early], xy[:early])
            require(
                self._marks[_MOST_JUMPS] < RUNAWAY_JUMPS,
                f"Read as {UNIT_NAMES[self.floor.units]}, '{self.name}' moves faster than anyone walks, so the "
                "unit is probably wrong. Set --motion-units m, cm or mm.",
            )
        if early < len(t):
            self._mark(t[early:], xy[early:])

    def _mark(self, t: np.ndarray, xy: np.ndarray) -> None:
        path, first = self._path, len(self._path)
        path.append(np.array([t, xy[:, 0], xy[:, 1], t]))
        _mark_runs(
            path[_T],
            path[_X],
            path[_Y],
            path[_RUN],
            first,
            self._marks,
            float(self._settings.fastest_speed),
            self._settings.frozen_is_lost,
        )

    def _velocity(self, first: int, stop: int, before: float, after: float) -> np.ndarray:
        path = self._path
        return _velocities(path[_T], path[_X], path[_Y], path[_RUN], first, stop, float(before), float(after))
