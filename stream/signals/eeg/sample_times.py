"""Even sample times for an amplifier, whose samples are regular although their stamps are not."""

import numpy as np

from ...core.jit import kernel
from ...core.state import Portable

RATE_WINDOW_S = 2.0
# The more jitter, the less two seconds of stamps can say against a declared rate.
RATE_TOLERANCE = (0.002, 0.03)
MEMORY_S = 20.0
LONGEST_CHUNK_S = 0.6
LOOK_AHEAD_S = 1.2

# Positions in the tracker's state.
_TIME, _PERIOD, _COUNT, _JITTER = range(4)


def measure_rate(t: np.ndarray) -> float:
    """Samples a second; bursts and a few gaps do not sway it."""
    span = max(len(t) // 4, 1)
    typical = np.median(t[span:] - t[:-span]) if len(t) > 1 else 0.0
    return float(span / typical) if typical > 0 else 0.0


@kernel
def _track(stamps: np.ndarray, state: np.ndarray, rate: float, final: bool) -> tuple[np.ndarray, np.ndarray]:
    """A running line fit of stamp on sample number. Returns times (NaN: dropped) and run starts."""
    times = np.empty(len(stamps))
    starts = np.zeros(len(stamps), np.bool_)
    for i in range(len(stamps)):
        period = state[_PERIOD]
        error = stamps[i] - (state[_TIME] + period)
        limit = max(0.75 * period, 4 * state[_JITTER])
        restart = state[_COUNT] == 0
        if not restart and abs(error) > limit:
            # A late chunk is caught up by the samples behind it; lost samples never are.
            ahead = int(min(abs(error) + LONGEST_CHUNK_S, LOOK_AHEAD_S) * rate) + 1
            restart = True
            for j in range(1, min(ahead + 1, len(stamps) - i)):
                if np.sign(error) * (stamps[i + j] - state[_TIME] - (j + 1) * period) <= limit:
                    restart = False
                    break
            if restart and i + ahead >= len(stamps) and not final:
                return times[:i], starts[:i]
        if restart:
            if stamps[i] <= state[_TIME]:
                times[i] = np.nan
                state[_COUNT] = 0
                continue
            starts[i] = True
            state[_TIME] = stamps[i]
            state[_COUNT] = 1
        else:
            error = min(max(error, -limit), limit)
            state[_COUNT] += 1
            n = min(state[_COUNT], MEMORY_S * rate)
            m = max(n, RATE_WINDOW_S * rate)  # the period is known already: a few stamps must not undo it
            gain = max(1 / n, 4 * n / (m * m))
            state[_TIME] += max(period + gain * error, 0.1 * period)
            state[_PERIOD] += 6 * min(n / m, 1.0) * error / (m * m)
            state[_JITTER] += (2 * abs(error) - state[_JITTER]) / m
        times[i] = state[_TIME]
    return times, starts


class SampleTimes(Portable):
    """Removes jitter and keeps gaps. `rate` is 0 until two seconds of stamps have been seen."""

    def __init__(self, declared_rate: float) -> None:
        self.declared_rate = declared_rate
        self.rate = 0.0
        self.dropped = 0
        self._state = np.array([-np.inf, 0.0, 0.0, 0.0])
        self._stamps = np.empty(0)
        self._values = np.empty((0, 0))

    def push(
        self, stamps: np.ndarray, values: np.ndarray, final: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns times, values, and which samples start an unbroken run."""
        if len(self._stamps):
            stamps, values = np.concatenate((self._stamps, stamps)), np.concatenate((self._values, values))
        if not self.rate:
            self._settle_rate(stamps, final)
        if self.rate:
            times, starts = _track(np.ascontiguousarray(stamps), self._state, self.rate, final)
        else:
            times, starts = np.empty(0), np.empty(0, bool)
        done = len(times)
        self._stamps, self._values = stamps[done:], values[done:]
        kept = ~np.isnan(times)
        if kept.all():
            return times, values[:done], starts
        self.dropped += done - int(kept.sum())
        return times[kept], values[:done][kept], starts[kept]

    def _settle_rate(self, stamps: np.ndarray, final: bool) -> None:
        elapsed = np.cumsum(np.minimum(np.diff(stamps), 0.25))  # gaps do not count towards the window
        late = np.flatnonzero(elapsed > RATE_WINDOW_S + 1e-5)
        if not len(late) and not final:
            return
        window = stamps[: late[0] + 1] if len(late) else stamps
        rate = measure_rate(window)
        if not rate:
            return
        # Stamps that lie on a line give the period exactly; jittered ones are left to the running fit.
        scatter = np.abs(np.diff(window) - 1 / rate)
        jitter = float(np.sort(scatter)[-min(4, len(scatter))])  # up to three gaps are not jitter
        as_declared = abs(rate / (self.declared_rate or np.inf) - 1) <= np.clip(8 * jitter, *RATE_TOLERANCE)
        self.rate = self.declared_rate if as_declared else rate
        self._state[_PERIOD] = 1 / (rate if jitter < 0.1 / rate else self.rate)
        self._state[_JITTER] = jitter / 2
