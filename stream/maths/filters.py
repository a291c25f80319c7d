"""Causal recursive filters that start afresh after a gap.

The sections are written out, and tested against scipy.signal, whose import would add a second to every start.
"""

from collections.abc import Iterable

import numpy as np

from ..core.jit import kernel
from ..core.state import Portable

NOTCH_WIDTH_HZ = 2.0
HARMONICS = 4


def high_pass(hz: float, rate: float, order: int = 2) -> np.ndarray:
    """Butterworth, of order 1 or 2. No sections for 0 Hz."""
    k = np.tan(np.pi * hz / rate)
    if order == 1:
        return np.array([[1, -1, 0, 1 + k, k - 1, 0]])[: bool(hz)] / (1 + k)
    return _second_order([1, -2, 1], k)[: bool(hz)]


def band_pass(low: float, high: float, rate: float) -> np.ndarray:
    """Butterworth, of order 2 at each edge. A high-pass alone where the rate does not reach `high`."""
    if high >= 0.45 * rate:
        return high_pass(low, rate)
    k = np.tan(np.pi * high / rate)
    return np.vstack((high_pass(low, rate), _second_order([k * k, 2 * k * k, k * k], k)))


def notches(mains: Iterable[float], rate: float) -> np.ndarray:
    lines = sorted({hz * k for hz in mains for k in range(1, HARMONICS + 1) if hz * k < 0.48 * rate})
    gain = 1 / (1 + np.tan(np.pi * NOTCH_WIDTH_HZ / rate))
    middles = (-2 * gain * np.cos(2 * np.pi * hz / rate) for hz in lines)
    return np.array([[gain, middle, gain, 1, middle, 2 * gain - 1] for middle in middles]).reshape(-1, 6)


def _second_order(numerator: list[float], k: float) -> np.ndarray:
    denominator = [1 + np.sqrt(2) * k + k * k, 2 * (k * k - 1), 1 - np.sqrt(2) * k + k * k]
    return np.array([[*numerator, *denominator]]) / denominator[0]


@kernel
def _run_sections(
    sections: np.ndarray, x: np.ndarray, starts: np.ndarray, state: np.ndarray, origin: np.ndarray
) -> np.ndarray:
    y = np.empty(x.shape)
    for c in range(x.shape[0]):
        for i in range(x.shape[1]):
            if starts[i] or not np.isfinite(origin[c]):
                state[c] = 0.0
                origin[c] = x[c, i]
            value = x[c, i] - origin[c]
            if not np.isfinite(value):
                origin[c] = np.nan
                y[c, i] = np.nan
                continue
            for s in range(len(sections)):
                out = sections[s, 0] * value + state[c, s, 0]
                state[c, s, 0] = sections[s, 1] * value - sections[s, 4] * out + state[c, s, 1]
                state[c, s, 1] = sections[s, 2] * value - sections[s, 5] * out
                value = out
            y[c, i] = value
    return y


class Cascade(Portable):
    """Second-order sections over `x[channel, sample]`.

    Each run is taken relative to its first sample, so an electrode offset of millivolts does not ring.
    A sample that is not finite gives NaN and starts a new run on its channel.
    """

    def __init__(self, sections: np.ndarray, channels: int) -> None:
        self._sections = np.ascontiguousarray(sections)
        self._state = np.zeros((channels, len(sections), 2))
        self._origin = np.full(channels, np.nan)

    def push(self, x: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return _run_sections(self._sections, np.ascontiguousarray(x), starts, self._state, self._origin)
