"""Haar, Morlet and band kernels, and a bank that evaluates them at the times of motion frames."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .chunks import TIME_SLACK
from .jit import kernel
from .state import Portable

MORLET_SIGMAS = 5
SAMPLES_HZ = 250.0


@dataclass(frozen=True)
class Probe(Portable):
    """A value that a measure wants from the EEG at each motion frame.

    `channel` is "main", "eog", "neighbour" or a label. `haar` and `morlet` (the real part) are signed
    coefficients, averaged over `average_s`; `power` is Morlet power; `band` is Hilbert power of a
    zero-phase band-pass from `hz` to `high_hz`; `signal` is the channel itself. A `screened` value is NaN
    where the EEG is rejected. `samples` is the channel at about 250 Hz instead of at the frames: see
    `Frames.stretch`. A label that begins with "?" may be absent from the stream.

    `steps` says what becomes of the step artefact: it is `kept`, `removed` (unless cleaning is off), or the `only`
    thing that the value holds. `samples` always keep it. Without `high_pass`, a wavelet sees the EEG from before
    that filter.
    """

    kind: Literal["haar", "morlet", "power", "band", "signal", "samples"]
    hz: float
    channel: str = "main"
    high_hz: float = 0.0
    cycles: float = 6.0
    average_s: float = 0.01
    screened: bool = True
    follows_theta: bool = False  # `hz` gives way to the person's own theta frequency, once that is known
    steps: Literal["kept", "removed", "only"] = "kept"
    high_pass: bool = True

    @property
    def is_power(self) -> bool:
        return self.kind in ("power", "band")

    @property
    def key(self) -> str:
        return "/".join(item if isinstance(item, str) else f"{item:g}" for item in vars(self).values())

    @property
    def delay_s(self) -> float:
        """Half the kernel's length: how long after a moment its value can be known."""
        if self.kind in ("signal", "samples"):
            return 0.0 if self.kind == "signal" else 0.05
        if self.kind == "haar":
            return 0.5 / self.hz
        if self.kind == "band":
            return 1.5 / self.hz
        return MORLET_SIGMAS * self.cycles / (2 * np.pi * self.hz)

    @property
    def core_s(self) -> float:
        """The half-width that holds nearly all of the kernel's weight."""
        return self.delay_s if self.kind == "haar" else self.delay_s / 2

    def taps(self, rate: float) -> np.ndarray:
        if self.kind == "signal":
            return np.ones(1)
        if self.kind == "samples":
            return anti_alias(decimation(rate))
        if self.kind == "haar":
            return haar(self.hz, rate)
        if self.kind == "band":
            return analytic_band(self.hz, self.high_hz, rate, self.delay_s)
        taps = morlet(self.hz, rate, self.cycles)
        return taps.real if self.kind == "morlet" else taps


# Taps are in time order: the output is their dot product with the window, oldest sample first.


def samples_of(channel: str, screened: bool = True) -> Probe:
    return Probe("samples", 0.0, channel, average_s=0.0, screened=screened)


def decimation(rate: float) -> int:
    return max(round(rate / SAMPLES_HZ), 1)


def before_high_pass(taps: np.ndarray, hz: float, rate: float) -> np.ndarray:
    """Taps that undo the first-order high-pass as well. That needs an integral, which ends as they sum to 0."""
    later = np.cumsum(taps[::-1])[::-1] - taps
    return taps + np.tan(np.pi * hz / rate) * (taps + 2 * later)


def anti_alias(every: int) -> np.ndarray:
    """Short, so that the band stays full: autoregressive models cannot be fitted to a band with a hole in it."""
    taps = np.sinc(np.arange(-3 * every + 1, 3 * every) / every) * np.hamming(6 * every - 1)
    return taps / taps.sum() if every > 1 else np.ones(1)


def haar(hz: float, rate: float) -> np.ndarray:
    half = max(round(rate / (2 * hz)), 1)
    return np.repeat([-1 / half, 1 / half], half)


def morlet(hz: float, rate: float, cycles: float = 6.0) -> np.ndarray:
    """Zero-mean, and scaled so that a sine at `hz` gives its amplitude."""
    sigma = cycles / (2 * np.pi * hz)
    half = int(np.ceil(MORLET_SIGMAS * sigma * rate)) - 1
    t = np.arange(-half, half + 1) / rate
    bell = np.exp(-0.5 * (t / sigma) ** 2)
    return 2 * bell * (np.exp(-2j * np.pi * hz * t) - np.exp(-0.5 * cycles**2)) / bell.sum()


def analytic_band(low: float, high: float, rate: float, half_length_s: float) -> np.ndarray:
    """A band-pass and its Hilbert transform in one Hamming-windowed kernel."""
    half = int(half_length_s * rate)
    t = np.arange(-half, half + 1) / rate
    low_pass = np.sinc((high - low) * t) * np.hamming(len(t))
    return 2 * low_pass * np.exp(-1j * np.pi * (low + high) * t) / low_pass.sum()


def short_delay_band(low: float, high: float, rate: float, delay_s: float) -> np.ndarray:
    """Smetanin's cFIR: the least-squares fit to a one-sided band-pass that lags by `delay_s`.

    On an even frequency grid the fit is the ideal response's inverse transform, cut to the taps there are.
    """
    lag = np.arange(int((delay_s + 0.4) * rate))[::-1] / rate
    taps = np.sinc((high - low) * (lag - delay_s)) * np.exp(1j * np.pi * (low + high) * (lag - delay_s))
    taps -= taps.mean()  # slow drift is far larger than theta, and must not leak in
    return 2 * taps / abs(taps @ np.exp(-1j * np.pi * (low + high) * lag))


@kernel(fastmath={"reassoc", "contract"})
def _windows_around(
    t: np.ndarray,
    run: np.ndarray,
    x: np.ndarray,
    taps: np.ndarray,
    times: np.ndarray,
    half_average: float,
    period: float,
) -> np.ndarray:
    """For each time and each row of taps, the mean output of the windows centred within `half_average`."""
    length = taps.shape[1]
    before, after = (length - 1) // 2, length // 2
    shift = (after - before) * period / 2  # an even kernel's centre lies between two samples
    out = np.full((len(taps), len(times)), np.nan)
    for f in range(len(times)):
        at = times[f] - shift
        first = np.searchsorted(t, at - half_average - TIME_SLACK)
        stop = np.searchsorted(t, at + half_average + TIME_SLACK)
        if first == stop:
            first = np.searchsorted(t, at - period / 2 - TIME_SLACK)
            stop = first + 1
        if first < before or stop + after > len(t) or run[first - before] != run[stop - 1 + after]:
            continue
        if t[first] > at + half_average + period:
            continue
        for row in range(len(taps)):
            total = 0.0
            for centre in range(first, stop):
                window, weights = x[centre - before : centre + after + 1], taps[row]
                for i in range(length):
                    total += window[i] * weights[i]
            out[row, f] = total / (stop - first)
    return out


class Kernel(Portable):
    """Taps that are evaluated only where a value is needed, which at 120 frames a second is cheap."""

    def __init__(self, taps: np.ndarray, rate: float, average_s: float = 0.0) -> None:
        self._taps = np.array([taps.real, taps.imag] if np.iscomplexobj(taps) else [taps])
        self._period = 1 / rate
        self._half_average = average_s / 2
        self.half_length_s = (len(taps) - 1) / (2 * rate)

    def at(self, times: np.ndarray, t: np.ndarray, run: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Outputs centred on `times`, from samples `x` at `t`. NaN where a window leaves its `run`."""
        out = _windows_around(t, run, x, self._taps, times, self._half_average, self._period)
        return out[0] if len(out) == 1 else out[0] + 1j * out[1]
