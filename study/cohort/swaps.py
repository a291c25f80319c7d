"""Maps of one person's EEG on another's path."""

from dataclasses import dataclass, replace

import numpy as np

from ...stream.displacement import MapGeometry, displacement_map
from ...stream.frames import Frames
from ...stream.pipeline import Analysis
from ...stream.state import Portable

SIGNALS = ("main", "eog")
SIZE_EDGES = np.r_[0, np.geomspace(1e-4, 1, 400)]  # of a bin's |r|, in steps of 2.3%


@dataclass(frozen=True)
class Walk(Portable):
    """The samples of a recording's own map. `clean_s` is the clean EEG before each; `w[signal, sample]`."""

    t: np.ndarray
    xy: np.ndarray
    clean_s: np.ndarray
    w: np.ndarray


@dataclass(frozen=True)
class EegDonor(Portable):
    """A recording's coefficients with the rejected stretches cut out, so that a swap has every sample of the path."""

    clean_s: np.ndarray
    w: np.ndarray

    def at(self, clean_s: np.ndarray) -> np.ndarray:
        """One that ends sooner starts again."""
        return self.w[:, np.searchsorted(self.clean_s, clean_s % self.clean_s[-1])]


def walk_and_donor(frames: Frames, analysis: Analysis) -> tuple[Walk, EegDonor]:
    probe = analysis.tables["stacc"].probe
    w = np.array([frames[replace(probe, channel=name)] for name in SIGNALS], np.float32)
    clean = np.isfinite(w[0])
    # Frames may come in bursts, which must not make a donor repeat some values and skip others.
    clean_s = np.cumsum(clean) * frames.dt.mean()
    used = clean & frames.walking
    walk = Walk(frames.t[used], frames.xy[used], clean_s[used] - frames.dt.mean() / 2, w[:, used])
    return walk, EegDonor(clean_s[clean], w[:, clean])


def swap_maps(walk: Walk, donors: list[tuple[EegDonor | None, int]], geometry: MapGeometry) -> np.ndarray:
    """For each donor and signal, a row: the map's strength, then the share of its bins up to each of SIZE_EDGES.

    A donor of None gives the path's own map.
    """
    rows = np.full((len(donors), len(SIZE_EDGES)), np.nan, np.float32)
    for row, (donor, signal) in zip(rows, donors, strict=True):
        w = donor.at(walk.clean_s) if donor else walk.w
        result = displacement_map(walk.t, walk.xy, w[signal], geometry)
        if np.isfinite(result.strength):
            counts = np.histogram(np.minimum(np.abs(result.map[np.isfinite(result.map)]), 1), SIZE_EDGES)[0]
            row[:] = result.strength, *np.cumsum(counts) / counts.sum()
    return rows
