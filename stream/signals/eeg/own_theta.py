"""A person's own theta frequency, from the EEG of the baseline block."""

import numpy as np

from ...core.buffer import Buffer
from ...core.state import Portable
from ...maths.spectrum import SPECTRUM_HZ, find_peaks, morlet_spectrum

WINDOW_S = 2.0
FEWEST_WINDOWS = 10
LOWEST_PEAK = 0.1  # log10 above the background; by the paper's rule alone, noise has peaks too


class OwnTheta(Portable):
    def __init__(self, range_hz: tuple[float, float]) -> None:
        self._range_hz = range_hz
        self._waiting = Buffer(1)
        self._power = np.zeros(len(SPECTRUM_HZ))
        self._windows = 0

    def push(self, x: np.ndarray, rate: float) -> None:
        """Evenly spaced samples, NaN where rejected."""
        self._waiting.append(x[None])
        size = int(WINDOW_S * rate)
        while size and len(self._waiting) >= size:
            window = self._waiting[0][:size]
            if np.isfinite(window).all():
                self._power += morlet_spectrum(window, rate)
                self._windows += 1
            self._waiting.drop(size // 2)

    def frequency(self) -> float | None:
        """The highest peak in the range, if there is one."""
        peaks = find_peaks(self._power) if self._windows >= FEWEST_WINDOWS else []
        low, high = self._range_hz
        return next(
            (round(hz, 2) for hz, height in peaks if low <= hz <= high and height >= LOWEST_PEAK), None
        )
