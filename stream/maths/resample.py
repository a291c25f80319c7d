"""Changes a signal's sampling rate as it arrives."""

import numpy as np

from ..core.state import Portable

HALF_WIDTH = 6  # of the kernel, in samples of the lower rate


class Resampler(Portable):
    """Windowed-sinc interpolation of one unbroken run. The kernel's half-width is lost at each end."""

    def __init__(self, rate_in: float, rate_out: float) -> None:
        self._rate_in, self._rate_out = rate_in, rate_out
        self._lower = min(rate_in, rate_out)
        self._reach = int(np.ceil(HALF_WIDTH * rate_in / self._lower))
        self._t, self._values = np.empty(0), np.empty((0, 0))
        self._dropped = 0  # input samples before those that are kept
        self.made = 0

    def push(self, t: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if len(self._t):
            t, values = np.concatenate((self._t, t)), np.concatenate((self._values, values))
        step = self._rate_in / self._rate_out
        # Each output's place among the input samples.
        places = self._reach + step * np.arange(self.made, (self._dropped + len(t)) / step)
        places = places[places < self._dropped + len(t) - self._reach - 1]
        whole = np.floor(places).astype(int)
        share, whole = places - whole, whole - self._dropped
        base, total, weights = values[whole], np.zeros((len(places), values.shape[1])), np.zeros(len(places))
        for offset in range(1 - self._reach, self._reach + 1):
            distance = (offset - share) * self._lower / self._rate_in
            weight = np.sinc(distance) * np.cos(np.pi / 2 * np.clip(distance / HALF_WIDTH, -1, 1)) ** 2
            # As differences, so that a flat channel stays exactly flat.
            total += weight[:, None] * (values[whole + offset] - base)
            weights += weight
        times = t[whole] + share * (t[whole + 1] - t[whole])
        self.made += len(places)
        stale = min(max(int(step * self.made) - self._dropped, 0), len(t))
        self._t, self._values, self._dropped = t[stale:], values[stale:], self._dropped + stale
        return times, (base + total / weights[:, None]).astype(np.result_type(values, np.float32))
