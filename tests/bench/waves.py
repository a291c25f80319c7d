"""Travelling waves: recovery, false alarms and cost. The measure is fed directly."""

import functools
import time

import numpy as np
import scipy

from thetamap.formats.eeg.electrodes import montage_positions
from thetamap.sim.effects.base import Moment
from thetamap.sim.effects.wave import PlantedWave
from thetamap.stream.core.frames import Frames, Stretch
from thetamap.stream.core.measure import Scope
from thetamap.stream.core.probe import samples_of
from thetamap.stream.maths.surrogates import NullSettings
from thetamap.stream.measures.waves.measure import Waves, WaveSettings

from bench.common import table

RATE = 125.0
RUNS = 400
SMALL_CAP = ("Fp1", "Fp2", "Fz", "T7", "Cz", "T8", "P3", "P4", "Oz")


@functools.cache
def layout(name):
    """`probe 5` is 8 contacts 5 mm apart, `grid 4` is 4 × 4 at 10 mm; both lie askew. Or `cap`, or a montage."""
    kind, _, size = name.partition(" ")
    if kind == "cap":
        return np.array(montage_positions("biosemi64", SMALL_CAP)[1])
    if not size:
        return np.array(montage_positions(name)[1])
    axes = np.array([[1, 2, 2], [2, 1, -2]]) / 3
    if kind == "probe":
        return float(size) * np.arange(8)[:, None] * axes[0]
    return 10.0 * np.array(list(np.ndindex(int(size), int(size)))) @ axes


def labels_of(places):
    return [f"E{n + 1}" for n in range(len(places))]


def shaped(random, seconds, columns, gain, size_uv):
    """Gaussian noise `[sample, column]` whose amplitude spectrum is `gain(hz)`, as an analytic signal."""
    hz = np.fft.rfftfreq(int(seconds * RATE), 1 / RATE)
    weights = gain(hz) * size_uv / np.linalg.norm(gain(hz))
    spectrum = random.standard_normal((columns, 2 * len(hz))).view(complex) * weights
    return scipy.fft.ifft(spectrum, int(seconds * RATE), norm="forward").T


def background(random, seconds, places, shared_mm=0.0):
    """1/f noise of 10 µV, which electrodes within about `shared_mm` have in common."""
    noise = shaped(random, seconds, len(places), lambda hz: np.maximum(hz, 0.5) ** -0.5, 10.0).real
    if not shared_mm:
        return noise
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    return noise @ np.linalg.cholesky(np.exp(-distances / shared_mm)).T


def planted(seed, seconds, places, **wave):
    labels, t = labels_of(places), np.arange(int(seconds * RATE)) / RATE
    effect = PlantedWave(labels, RATE, seed, dict(zip(labels, places, strict=True)), **wave)
    return effect.signal(Moment(t, t, t, [])) + background(np.random.default_rng(seed), seconds, places)


def null(kind, seed, seconds, places):
    random = np.random.default_rng(seed)
    centre = random.uniform(4, 9)
    rhythm = shaped(random, seconds, 1, lambda hz: np.exp(-(((hz - centre) / 0.5) ** 2)), 15.0)
    along = (places - places.mean(axis=0)) @ random.standard_normal(3)
    gains = {
        "no lag": np.ones(len(places)),
        "random phase offsets": np.exp(2j * np.pi * random.uniform(size=len(places))),
        "no lag, shared noise": 1 + 0.5 * along / np.abs(along).max(),
        "a dipole, shared noise": np.sign(along),
    }[kind]
    shared_mm = np.ptp(places, axis=0).max() / 2 * ("shared" in kind)
    return (rhythm * gains).real + background(random, seconds, places, shared_mm)


def frames(x, t, labels):
    values = {samples_of(label).key: column for label, column in zip(labels, x.T, strict=True)}
    return Frames(0, *[t[-1:]] * 8, stretch=Stretch(t, RATE, values))


def measure_for(places, half_life_s=0.0, shuffles=199, **settings):
    places = tuple(map(tuple, places.tolist()))
    settings = WaveSettings(tuple(labels_of(places)), places, null=NullSettings(shuffles), **settings)
    return Waves(settings, Scope(0.0, half_life_s), {})


def fed(x, places, **settings):
    measure = measure_for(places, **settings)
    measure.push(frames(x, np.arange(len(x)) / RATE, labels_of(places)))
    return measure


def degrees_between(a, b):
    return np.degrees(np.arccos(np.clip(np.dot(a, b) / np.linalg.norm(a) / np.linalg.norm(b), -1, 1)))


def recovery():
    """Two minutes of a 7 Hz wave of 15 µV in 10 µV of 1/f noise, in random directions within the layout"""

    def row(name, speed, runs):
        places, results = layout(name), []
        for seed in range(1000 * speed, 1000 * speed + runs):
            direction = np.random.default_rng([seed, 1]).standard_normal(len(places)) @ (
                places - places.mean(0)
            )
            x = planted(seed, 120, places, direction=direction, speed_m_s=speed)
            wave = fed(x, places).summary()["waves"][0]
            low, high = wave["speed_range_m_s"]
            off = degrees_between(wave["direction"], direction)
            results.append((wave["speed_m_s"] / speed - 1, off, wave["travelling"], low <= speed <= high))
        error, off, found, covered = np.array(results).T
        errors = f"{error.mean():+.1%} ± {error.std():.1%}", f"{np.abs(error).max():.1%}"
        counts = (int(hits.sum()) for hits in (np.abs(error) <= 0.1, found, covered))
        return [name, speed, runs, *errors, f"{off.max():.1f}°", *counts]

    cases = {"probe 5": 30, "probe 10": 15, "grid 4": 8, "biosemi64": 4}
    header = ["layout", "m/s", "runs", "speed error", "worst", "worst direction", "within 10%", "p ≤ 0.05"]
    table([*header, "in its range"], (row(name, v, runs) for name, runs in cases.items() for v in (1, 3, 5)))


def false_alarms():
    """Forty seconds of a rhythm that does not travel; 199 shuffles"""

    def row(number, name, kind):
        places, seeds = layout(name), range(number * RUNS, (number + 1) * RUNS)
        runs = [fed(null(kind, seed, 40, places), places).summary()["waves"] for seed in seeds]
        shares = (np.mean([any(w[p] <= 0.05 for w in waves) for waves in runs]) for p in ("p", "p_shuffle"))
        fitted = sum(any(wave["channels"] for wave in waves) for waves in runs)
        return [name, kind, RUNS, fitted, *(f"{share:.1%}" for share in shares)]

    cases = [
        ("probe 5", "no lag"),
        ("probe 5", "random phase offsets"),
        ("probe 5", "a dipole, shared noise"),
        ("grid 3", "no lag, shared noise"),
        ("cap", "random phase offsets"),
    ]
    header = ["layout", "null", "runs", "with a cluster", "p ≤ 0.05", "by shuffles alone"]
    table(header, (row(number, *case) for number, case in enumerate(cases)))


def cost():
    """CPU time with 64 electrodes and a half-life, pushed and read once a second"""
    places = layout("biosemi64")
    x, measure, times = planted(0, 80, places), measure_for(places, 60.0, 9999), []
    for samples in np.arange(len(x)).reshape(80, -1):
        part, start = frames(x[samples], samples / RATE, labels_of(places)), time.process_time()
        measure.push(part)
        pushed = time.process_time()
        measure.read()
        times.append((pushed - start, time.process_time() - pushed))
    push, read = 1000 * np.array(times[40:]).T
    start = time.process_time()
    measure.summary()
    row = push.mean(), np.median(read), read.mean(), read.max(), 1000 * (time.process_time() - start)
    table(["push, ms", "read, median", "mean", "longest", "summary"], [[f"{ms:.1f}" for ms in row]])


BENCHMARKS = [recovery, false_alarms, cost]
