"""The spatial displacement autocorrelation map, as Snider and colleagues (2013) define it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core.buffer import Buffer
from ...core.errors import require
from ...core.jit import kernel
from ...core.state import Portable
from ...maths.pair_sums import PairSums

SMALLEST_VARIANCE = 1e-6  # as a share of the mean w²; below it a variance is rounding
SETTLE_SAMPLES = 60_000


@dataclass(frozen=True)
class MapGeometry(Portable):
    cell_m: float = 0.01
    bin_m: float = 0.1
    lag_s: float = 10.0
    min_pairs: int = 1000
    reach_m: float = 10.0

    def __post_init__(self) -> None:
        require(
            0 < 2 * self.cell_m <= self.bin_m <= self.reach_m,
            "the sizes must be 2 * cell_m <= bin_m <= reach_m",
        )
        cells = self.bin_m / self.cell_m
        require(abs(cells - round(cells)) < 1e-6, "bin_m must be a whole multiple of cell_m")
        require(self.reach_m <= 3000 * self.cell_m, "reach_m can be 3,000 cells at most; make cell_m larger")
        require(self.reach_m <= 300 * self.bin_m, "reach_m can be 300 bins at most; make bin_m larger")
        require(self.lag_s > 0 and self.min_pairs > 0, "lag_s and min_pairs must be positive")


@dataclass(frozen=True)
class DisplacementMap(Portable):
    """`map[dx, dy]` holds mean correlations, NaN where there are too few pairs; `dx` and `dy` are in metres."""

    map: np.ndarray
    se: np.ndarray
    pairs: np.ndarray
    dx: np.ndarray
    dy: np.ndarray

    @property
    def strength(self) -> float:
        """The SD over the bins; NaN with fewer than two."""
        values = self.map[np.isfinite(self.map)]
        return float(values.std()) if len(values) > 1 else np.nan


@kernel
def _bin_correlations(sums: np.ndarray, cells_per_bin: int, smallest_variance: float) -> np.ndarray:
    """For each bin: its pairs, and the count, sum and sum of squares of its cells' defined correlations."""
    half = cells_per_bin // 2
    reach_x, reach_y = sums.shape[0] // 2, sums.shape[1] // 2
    bins_x, bins_y = (reach_x + half) // cells_per_bin, (reach_y + half) // cells_per_bin
    out = np.zeros((4, 2 * bins_x + 1, 2 * bins_y + 1))
    bin_of_y = (np.arange(sums.shape[1]) - reach_y + half) // cells_per_bin + bins_y
    for x in range(sums.shape[0]):
        bx = (x - reach_x + half) // cells_per_bin + bins_x
        for y in range(sums.shape[1]):
            n, w1, w2, ww1, ww2, w12 = sums[x, y]
            out[0, bx, bin_of_y[y]] += n
            spread1, spread2, least = n * ww1 - w1 * w1, n * ww2 - w2 * w2, smallest_variance * n * n
            if n >= 3 and spread1 > least and spread2 > least:
                r = (n * w12 - w1 * w2) / np.sqrt(spread1 * spread2)
                out[1, bx, bin_of_y[y]] += 1
                out[2, bx, bin_of_y[y]] += r
                out[3, bx, bin_of_y[y]] += r * r
    return out


class RunningMap(Portable):
    """Samples wait until the map is read, as many are cheaper to settle at once than one by one."""

    def __init__(self, geometry: MapGeometry) -> None:
        self._geometry = geometry
        self._cells_per_bin = round(geometry.bin_m / geometry.cell_m)
        # The outermost bins are whole: the reach ends at their outer edge.
        self._bins = round(geometry.reach_m / geometry.bin_m)
        self._sums = PairSums(geometry.lag_s, self._bins * self._cells_per_bin + self._cells_per_bin // 2)
        self._waiting = Buffer(4)
        self._samples = 0
        self._squares = 0.0
        self._map: DisplacementMap | None = None

    def push(self, t: np.ndarray, xy: np.ndarray, w: np.ndarray) -> None:
        """Finite walking samples, in time order."""
        if len(t):
            self._waiting.append(np.vstack((t, np.floor(xy.T / self._geometry.cell_m), w)))
            self._map = None
        while len(self._waiting) >= SETTLE_SAMPLES:
            self._settle()

    def read(self) -> DisplacementMap:
        if self._map is None:
            self._settle()
            self._map = self._bin()
        return self._map

    def _settle(self) -> None:
        rows = self._waiting.rows[:, :SETTLE_SAMPLES]
        self._sums.add(rows[0], rows[1:3], rows[3])
        self._samples += rows.shape[1]
        self._squares += float(np.sum(rows[3] ** 2))
        self._waiting.drop(rows.shape[1])

    def _bin(self) -> DisplacementMap:
        smallest = SMALLEST_VARIANCE * self._squares / max(self._samples, 1)
        totals = _bin_correlations(self._sums.sums, self._cells_per_bin, smallest)
        x, y = (np.arange(size) - size // 2 for size in totals.shape[1:])
        defined = (totals[0] >= self._geometry.min_pairs) & (totals[1] >= 2)
        defined &= (np.abs(x) <= self._bins)[:, None] & (np.abs(y) <= self._bins)
        keep_x, keep_y = (
            np.abs(a) <= np.abs(a[defined.any(axis=k)]).max(initial=0) for a, k in ((x, 1), (y, 0))
        )
        pairs, count, total, squares = np.where(defined, totals, np.nan)[:, keep_x][:, :, keep_y]
        mean = total / count
        se = np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1))
        dx, dy = (np.round(a * self._geometry.bin_m, 9) for a in (x[keep_x], y[keep_y]))
        return DisplacementMap(mean, se, np.nan_to_num(pairs).astype(np.int64), dx, dy)


def displacement_map(
    t: ArrayLike, xy: ArrayLike, w: ArrayLike, geometry: MapGeometry | None = None
) -> DisplacementMap:
    """The STAcc map of walking samples: times in seconds, `xy[sample, 2]` in metres, and coefficients `w`.

    Samples with a missing value are left out.
    """
    t, xy, w = (np.asarray(column, np.float64) for column in (t, xy, w))
    require(
        t.ndim == 1 and w.shape == t.shape and xy.shape == (len(t), 2),
        f"t, xy and w must have the shapes (n,), (n, 2) and (n,), not {t.shape}, {xy.shape} and {w.shape}.",
    )
    kept = np.isfinite(t) & np.isfinite(xy).all(axis=1) & np.isfinite(w)
    require((np.diff(t[kept]) >= 0).all(), "The samples must be in time order.")
    running = RunningMap(geometry or MapGeometry())
    running.push(t[kept], xy[kept], w[kept])
    return running.read()
