"""Spectra and cross-spectra of many electrodes, summed window by window."""

import numpy as np

from ...core.state import Portable
from ...maths.spectrum import CYCLES, SPECTRUM_HZ, morlet_spectrum
from .clusters import FEWEST_ELECTRODES

WINDOW_S = 2.0  # windows overlap by half, so each stands for one second
MOMENTS_S = np.arange(0.55, 1.5, 0.1)
FEWEST_WINDOWS = 20.0
SHORTEST_HALF_LIFE_S = 10.0
GROUPS = 12
GROUP_WINDOWS = 2
_SIGNS = 1 - 2 * (np.arange(2 ** (GROUPS - 1))[:, None] >> np.arange(GROUPS) & 1)


def phase_frequencies(range_hz: tuple[float, float]) -> np.ndarray:
    """A cluster's frequency is known only later, so phases are kept at every frequency that it could be near."""
    first, last = (np.abs(np.log(SPECTRUM_HZ / hz)).argmin() for hz in range_hz)
    return SPECTRUM_HZ[first : last + 1]


class WaveWindow:
    """What `x[electrode, sample]` adds to the sums. An electrode that is flat or has a NaN adds nothing."""

    def __init__(self, x: np.ndarray, rate: float, hz: np.ndarray) -> None:
        self.usable = np.ptp(x, axis=1) > 0
        x = np.where(self.usable[:, None], x, 0.0)
        x -= x.mean(axis=1, keepdims=True)
        self.power = morlet_spectrum(x, rate)
        # Even bipolar pairs along one shaft, which nearly cancel, leave one channel's worth.
        self.cancels = self.usable.sum() >= FEWEST_ELECTRODES and (
            np.diff(x.sum(axis=0)).var() < 0.01 * np.diff(x[self.usable]).var()
        )
        bins = np.fft.rfftfreq(x.shape[1], 1 / rate)
        bins = bins[bins < 2 * hz[-1]]
        spectrum = np.fft.rfft(x * np.hanning(x.shape[1]))[:, : len(bins)]
        bands = np.exp(-0.5 * ((bins - hz[:, None]) * CYCLES / hz[:, None]) ** 2)
        z = spectrum @ (bands[:, :, None] * np.exp(2j * np.pi * bins[:, None] * MOMENTS_S))
        # Every window weighs the same, so that a burst cannot take over; within it, weak moments count for less.
        z /= np.linalg.norm(z, axis=2, keepdims=True) + 1e-300
        first, second = np.triu_indices(len(x), 1)
        self.cross = (z @ z.conj().transpose(0, 2, 1))[:, first, second]


class WaveSums(Portable):
    """Pairs are those of the upper triangle. With a `half_life_s`, older windows fade."""

    def __init__(self, electrodes: int, hz: np.ndarray, half_life_s: float = 0.0) -> None:
        pairs = electrodes * (electrodes - 1) // 2
        self._hz = hz.copy()
        self._half_life_s = half_life_s and max(half_life_s, SHORTEST_HALF_LIFE_S)
        self._power = np.zeros((electrodes, len(SPECTRUM_HZ)))
        self._cross = np.zeros((len(hz), pairs), complex)
        self._lags = np.zeros((GROUPS, len(hz), pairs), np.float32)  # the imaginary part, by group of windows
        self._together = np.zeros((electrodes, electrodes))
        self._time = np.nan
        self._used = 0
        self._cancelled = 0
        self.windows = 0

    @property
    def seconds(self) -> np.ndarray:
        return self._together.diagonal()

    @property
    def is_average_referenced(self) -> bool:
        return self._cancelled > self._used / 4

    def add(self, window: WaveWindow, time: float) -> None:
        if self._half_life_s and self.windows:
            kept = float(0.5 ** ((time - self._time) / self._half_life_s))
            for sums in (self._power, self._cross, self._lags, self._together):
                sums *= kept
        self._power += window.power
        self._cross += window.cross
        self._lags[self._used // GROUP_WINDOWS % GROUPS] += window.cross.imag
        self._together += np.outer(window.usable, window.usable)
        self._used += bool(window.usable.any())
        self._cancelled += bool(window.cancels)
        self._time = time
        self.windows += 1

    def spectra(self) -> np.ndarray:
        """NaN for an electrode with too little data."""
        fewest = min(FEWEST_WINDOWS, self._half_life_s / 2 or np.inf)
        enough = (self.seconds >= fewest) & (self._used >= FEWEST_WINDOWS)
        return self._power / np.where(enough, self.seconds, np.nan)[:, None]

    def coherency(self, hz: float, electrodes: np.ndarray) -> np.ndarray:
        """Its angle is positive where the row's electrode leads the column's."""
        upper = np.zeros(self._together.shape, complex)
        upper[np.triu_indices(len(upper), 1)] = self._cross[self._nearest(hz)]
        mean = (upper + upper.conj().T) / np.maximum(self._together, 1) + np.eye(len(upper))
        return mean[np.ix_(electrodes, electrodes)]

    def lag_p(self, hz: float, electrodes: np.ndarray) -> float:
        """The chance of lags that agree so well between the groups of windows, if there are no true lags.

        Without them, a group is as likely to have run backwards, which flips the sign of its imaginary part.
        """
        inside = np.isin(np.triu_indices(len(self._together), 1), electrodes).all(axis=0)
        lags = self._lags[:, self._nearest(hz), inside].astype(float)
        series = ((_SIGNS @ (lags @ lags.T)) * _SIGNS).sum(axis=1)
        return float(np.mean(series >= series[0] * (1 - 1e-9) - 1e-12))

    def _nearest(self, hz: float) -> int:
        return int(np.abs(np.log(self._hz / hz)).argmin())
