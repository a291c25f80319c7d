"""Electrodes that share a rhythm, and the phase of each, after Zhang and Jacobs (2015)."""

import itertools
from dataclasses import dataclass

import numpy as np

FEWEST_ELECTRODES = 4
WIDTH_HZ = 2.0
STEP_HZ = 0.5
LOCKED = 0.6
RAYLEIGH_P = 1e-20

Peaks = list[list[tuple[float, float]]]  # each electrode's frequencies and heights, highest first


@dataclass(frozen=True)
class Cluster:
    electrodes: np.ndarray
    hz: np.ndarray
    heights: np.ndarray


def peaks_between(peaks: Peaks, low: float, high: float) -> Cluster:
    """Each electrode's highest peak in the range."""
    inside = ([(n, *peak) for peak in own if low <= peak[0] <= high] for n, own in enumerate(peaks))
    electrodes, hz, heights = np.array([own[0] for own in inside if own]).reshape(-1, 3).T
    return Cluster(electrodes.astype(int), hz, heights)


def find_clusters(peaks: Peaks, range_hz: tuple[float, float]) -> list[Cluster]:
    """Of each run of windows that hold enough electrodes, the fullest."""
    low, high = range_hz
    starts = np.arange(low, high - WIDTH_HZ + STEP_HZ - 1e-9, STEP_HZ)
    windows = [peaks_between(peaks, start, min(start + WIDTH_HZ, high)) for start in starts]
    runs = itertools.groupby(windows, lambda window: len(window.electrodes) >= FEWEST_ELECTRODES)
    return [max(run, key=lambda w: (len(w.electrodes), w.heights.sum())) for enough, run in runs if enough]


def relative_phases(coherency: np.ndarray) -> np.ndarray:
    """From the leading eigenvector: unlike a circular mean, it survives phases that go all round the circle."""
    leading = np.linalg.eigh(coherency)[1][:, -1]
    return np.angle(leading * leading[np.abs(leading).argmax()].conj())


def locked(coherency: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Which electrodes keep their phase to the sum of the others, once those are brought into step."""
    turns = np.exp(1j * relative_phases(coherency))
    aligned = turns.conj()[:, None] * coherency * turns
    with_others = aligned.sum(axis=1) - aligned.diagonal()
    power_of_others = aligned.sum().real - 2 * with_others.real - aligned.diagonal().real
    length = np.abs(with_others) / np.sqrt(np.maximum(power_of_others, 1))
    return (length > LOCKED) | (seconds * length**2 > -np.log(RAYLEIGH_P))
