"""Coupling: false alarms of each test, and recovery of a planted lag and direction."""

import functools

import numpy as np
from scipy import signal

from thetamap.formats.eeg.read import read_eeg_file
from thetamap.sim.walk import Walk
from thetamap.stream.core.frames import Frames, Stretch
from thetamap.stream.core.measure import Scope
from thetamap.stream.core.probe import samples_of
from thetamap.stream.maths.surrogates import NullSettings
from thetamap.stream.measures.coupling.measure import Coupling, CouplingSettings

from bench.common import table
from support.feeding import arrays
from support.scenarios import REAL_EEG, RECORDINGS

RATE, SECONDS = 250.0, 120
NULL_RUNS, PLANTED_RUNS = 400, 20
TESTS = ("icoh", "plv", "dpli", "dpli_slow", "lag", "granger_ab", "granger_ba", "granger_net")


def frames_with(a, b, speed=1.0, rate=RATE):
    """One motion frame for each sample."""
    t = np.arange(len(a)) / rate
    speed, zero = speed + 0 * t, np.zeros(len(t))
    stretch = Stretch(t, rate, {samples_of("A").key: a, samples_of("B").key: b})
    return Frames(
        0, t, zero + 1 / rate, np.zeros((len(t), 2)), speed, zero, speed > 0.2, zero, zero, {}, stretch
    )


def measured(frames, half_life_s=0.0, **settings):
    measure = Coupling(CouplingSettings((("A", "B"),), **settings), Scope(0.0, half_life_s), {})
    measure.push(frames)
    return measure


def source(random, gain, lag_ms=0.0, seconds=SECONDS):
    """Noise of unit variance with this amplitude spectrum, and the same a little later."""
    size = int(seconds * RATE)
    hz = np.fft.rfftfreq(size, 1 / RATE)
    spectrum = np.fft.rfft(random.standard_normal(size)) * gain(hz)
    pair = np.fft.irfft([spectrum, spectrum * np.exp(-2j * np.pi * hz * lag_ms / 1000)])
    return pair / pair[0].std()


def band(low, high):
    return lambda hz: (hz >= low) & (hz <= high)


def pink(hz):
    return np.maximum(hz, 0.5) ** -0.5


def noise(random, gain=pink, seconds=SECONDS):
    return np.array([source(random, gain, seconds=seconds)[0] for _ in "ab"])


def sine(hz, lag_ms, seconds=SECONDS):
    t = np.arange(int(seconds * RATE)) / RATE
    return np.sqrt(2) * np.sin(2 * np.pi * hz * np.array([t, t - lag_ms / 1000]))


def resonant(random, lag_ms):
    sections = signal.butter(4, (4, 9), "bandpass", fs=RATE, output="sos")
    pair = signal.sosfilt(sections, source(random, np.ones_like, lag_ms))
    return pair / pair.std()


@functools.cache
def _speed(seed):
    t = np.arange(0, SECONDS, 0.1)
    return np.interp(np.arange(SECONDS * RATE) / RATE, t, np.hypot(*Walk(seed).at(t)[1].T))


def _waxing(random):
    """Unrelated rhythms whose size rises and falls together."""
    return (noise(random) + noise(random, band(4, 9))) * np.exp(0.5 * source(random, band(0.02, 0.5))[0])


@functools.cache
def _recorded():
    track = read_eeg_file(RECORDINGS / REAL_EEG[0]).tracks[0]
    return signal.resample_poly(arrays(track)[1].T, int(RATE), round(track.info.rate), axis=1)


def _real(random):
    """Two channels of seated EEG, blinks and all, taken at least 20 s apart."""
    eeg = _recorded()
    size, apart = eeg.shape[1], int(20 * RATE)
    starts = random.integers(size) + np.array([[0], [random.integers(apart, size - apart)]])
    return eeg[random.integers(len(eeg), size=(2, 1)), (starts + np.arange(int(SECONDS * RATE))) % size]


# The pair, whether the walk has stops, and the tests whose null hypothesis is false.
NULLS = {
    "unrelated theta, waxing together": (_waxing, True, ()),
    "unrelated rhythms 1 Hz wide, non-stop": (lambda r: noise(r) + noise(r, band(6.5, 7.5)), False, ()),
    "zero-lag source, unequal noise": (
        lambda r: source(r, band(4, 9)) + noise(r) * [[0.5], [2]],
        True,
        ("plv",),
    ),
    "real EEG, shifted in time": (_real, True, ()),
}
PLANTED = {
    "4-9 Hz, pink noise": lambda r: source(r, band(4, 9), 20) + noise(r),
    "4-9 Hz, white noise": lambda r: resonant(r, 20) + noise(r, np.ones_like),
    "4-9 Hz, almost no noise": lambda r: resonant(r, 20) + 0.01 * noise(r, np.ones_like),
    "4-9 Hz, noisy sender": lambda r: resonant(r, 20) + noise(r) * [[1.5], [0.2]],
    "4-5 Hz": lambda r: source(r, band(4, 5), 20) + noise(r),
    "white source": lambda r: source(r, np.ones_like, 20) + 0.5 * noise(r, np.ones_like),
    "pink source": lambda r: source(r, pink, 20) + 0.5 * noise(r),
    "7 Hz sine": lambda r: sine(7, 20) + noise(r, np.ones_like),
    "5.4 Hz sine": lambda r: sine(5.4, 20) + noise(r),
    "8.6 Hz sine, noisy sender": lambda r: sine(8.6, 20) + noise(r, np.ones_like) * [[2], [0.5]],
}


def _run(pair, speed, **settings):
    return measured(frames_with(*pair, speed), **settings).summary()["coupling"][0]


def false_alarms():
    """Share of two-minute null runs with p ≤ 0.05, at 199 surrogates"""
    _alarms(range(NULL_RUNS), list(NULLS))


def more_false_alarms():
    """Five times as many fresh seeds for the null that came out highest"""
    _alarms(range(NULL_RUNS, 6 * NULL_RUNS), ["unrelated rhythms 1 Hz wide, non-stop"])


def _alarms(seeds, names):
    def row(number, name, make, stops, untrue):
        runs = [
            _run(
                make(np.random.default_rng([number, n])),
                _speed(n) if stops else 1.0,
                null=NullSettings(199, n),
            )
            for n in seeds
        ]
        shares = (np.mean([run[f"{test}_p"] <= 0.05 for run in runs]) for test in columns)
        cells = (
            f"({s:.0%})" if test in untrue else f"{s:.2%}" for test, s in zip(columns, shares, strict=True)
        )
        return [name, len(runs), *cells]

    columns = (*TESTS, "granger_ab_unguarded", "granger_ba_unguarded")
    nulls = [(n, item) for n, item in enumerate(NULLS.items()) if item[0] in names]
    table(["null", "runs", *columns], (row(n, name, *null) for n, (name, null) in nulls))


def recovery():
    """A lag of 20 ms in two-minute walks with stops"""

    def row(name, make):
        runs = [
            _run(make(np.random.default_rng(n)), _speed(n), null=NullSettings(199))
            for n in range(PLANTED_RUNS)
        ]
        lags, errors = (np.array([run[key] for run in runs]) for key in ("lag_ms", "lag_error_ms"))
        found = (sum(run[f"granger_{way}_p"] <= 0.05 for run in runs) for way in ("ab", "ba", "ba_unguarded"))
        spread = f"{lags.mean():.2f} ± {lags.std(ddof=1):.2f}"
        return [name, len(runs), spread, f"{errors.mean():.2f}", f"{np.abs(lags - 20).max():.2f}", *found]

    header = ["signal", "runs", "lag ms", "stated error", "worst", "A to B", "B to A", "B to A unguarded"]
    table(header, (row(*planted) for planted in PLANTED.items()))


BENCHMARKS = [false_alarms, more_false_alarms, recovery]
