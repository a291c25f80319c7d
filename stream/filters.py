"""Causal recursive filters that start afresh after a gap."""

from collections.abc import Iterable

import numpy as np
import scipy  # loads scipy.signal on first use, which takes a second and which few processes need

from .jit import kernel
from .state import Portable

NOTCH_WIDTH_HZ = 2.0
HARMONICS = 4


def high_pass(hz: float, rate: float, order: int = 2) -> np.ndarray:
    return _butterworth(hz, "highpass", rate, order) if hz else np.empty((0, 6))


def band_pass(low: float, high: float, rate: float) -> np.ndarray:
    """A high-pass alone where the rate does not reach `high`."""
    if high >= 0.45 * rate:
        return high_pass(low, rate)
    return _butterworth([low, high], "bandpass", rate)


def notches(mains: Iterable[float], rate: float) -> np.ndarray:
    lines = sorted({hz * k for hz in mains for k in range(1, HARMONICS + 1) if hz * k < 0.48 * rate})
    return np.array(
        [np.concatenate(scipy.signal.iirnotch(hz, hz / NOTCH_WIDTH_HZ, rate)) for hz in lines]
    ).reshape(-1, 6)


def _butterworth(edges: float | list[float], kind: str, rate: float, order: int = 2) -> np.ndarray:
    return scipy.signal.butter(order, edges, kind, fs=rate, output="sos")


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
