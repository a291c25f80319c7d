"""1/f noise and planted bouts, fed straight to MODAL."""

import numpy as np

from thetamap.stream.core.frames import Frames, Stretch
from thetamap.stream.core.measure import Scope
from thetamap.stream.core.probe import samples_of
from thetamap.stream.measures.oscillations import ModalSettings, Oscillations
from thetamap.stream.pipeline import default_tables

RATE = 250.0


def noise(seed, seconds, exponent=1):
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=round(seconds * RATE)))
    x = np.fft.irfft(white / np.maximum(np.arange(len(white)) / seconds, 0.5) ** (exponent / 2))
    return 10 * x / x.std()


def bouts_in_noise(seed, centre_hz, seconds=180):
    """The signal, where it has bouts, and their frequency. Each bout lasts 2 s, at a frequency of its own."""
    random, slot = np.random.default_rng([seed, 1]), (np.arange(seconds * RATE) // (2 * RATE)).astype(int)
    is_on = (random.uniform(size=slot[-1] + 1) < 0.6)[slot] & (slot % 2 == 1)
    hz = (centre_hz * random.uniform(0.92, 1.08, slot[-1] + 1))[slot]
    return noise(seed, seconds) + 14 * is_on * np.sin(2 * np.pi * np.cumsum(hz) / RATE), is_on, hz


def modal_of(x, cuts=()):
    t = np.arange(len(x)) / RATE
    zero = np.zeros(len(t[::5]))
    stretch = Stretch(t[:-4], RATE, {samples_of("main").key: x[:-4]})
    frames = Frames(
        0, t[::5], zero + 5 / RATE, np.c_[zero, zero], zero, zero, zero > 0, zero, zero, {}, stretch
    )
    measure = Oscillations(ModalSettings(), Scope(), default_tables())
    for first, stop in zip([0, *cuts], [*cuts, None], strict=True):
        measure.push(frames.part(first, stop))
    return measure.summary()["modal"], measure.arrays()["modal"]
