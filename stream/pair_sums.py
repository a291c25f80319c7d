"""The six histograms of STAcc: n, w1, w2, w1², w2² and w1·w2 for each displacement between two samples."""

import numpy as np
import scipy

from .chunks import TIME_SLACK
from .jit import kernel
from .state import Portable

# A set of samples is an array with these rows. Samples older than the lag are merged by cell, with t = -inf.
T, X, Y, N, W, WW = range(6)
# For each histogram, the rows of the first and of the second sample whose product it sums.
FACTORS = ((N, N), (W, N), (N, W), (WW, N), (N, WW), (W, W))
PAIRS_PER_FFT_CELL = 12  # one round of transforms costs about as much as looping over this many pairs a cell


@kernel
def _loop(first: np.ndarray, second: np.ndarray, start: int, stops: np.ndarray, sums: np.ndarray) -> None:
    """Pairs `first[start:stops[j]]` with each `second[j]`."""
    reach_x, reach_y = sums.shape[0] // 2, sums.shape[1] // 2
    tile = 128  # a short stretch of path against another touches few cells, which stay in the cache
    for tile_start in range(start, stops[-1], tile):
        for j in range(np.searchsorted(stops, tile_start, "right"), second.shape[1]):
            x2, y2, n2, w2, ww2 = (
                second[X, j] + reach_x,
                second[Y, j] + reach_y,
                second[N, j],
                second[W, j],
                second[WW, j],
            )
            for i in range(tile_start, min(tile_start + tile, stops[j])):
                dx, dy = x2 - first[X, i], y2 - first[Y, i]
                if 0 <= dx < sums.shape[0] and 0 <= dy < sums.shape[1]:
                    cell = sums[np.uint32(dx), np.uint32(dy)]
                    n1, w1 = first[N, i], first[W, i]
                    cell[0] += n1 * n2
                    cell[1] += w1 * n2
                    cell[2] += n1 * w2
                    cell[3] += first[WW, i] * n2
                    cell[4] += n1 * ww2
                    cell[5] += w1 * w2


@kernel
def _grids(samples: np.ndarray, low: np.ndarray, size: np.ndarray) -> np.ndarray:
    grids = np.zeros((3, size[0], size[1]))
    for i in range(samples.shape[1]):
        for row in range(3):
            grids[row, int(samples[X, i] - low[0]), int(samples[Y, i] - low[1])] += samples[N + row, i]
    return grids


@kernel(fastmath={"contract"})
def _multiply_add(first: np.ndarray, second: np.ndarray, products: np.ndarray) -> None:
    for k, (a, b) in enumerate(FACTORS):
        for x in range(products.shape[1]):
            for y in range(products.shape[2]):
                products[k, x, y] += np.conj(first[a - N, x, y]) * second[b - N, x, y]


@kernel
def _add_wrapped(
    sums: np.ndarray, wrapped: np.ndarray, lowest: np.ndarray, highest: np.ndarray, shift: np.ndarray
) -> None:
    reach_x, reach_y = sums.shape[0] // 2, sums.shape[1] // 2
    for dx in range(max(lowest[0], -reach_x), min(highest[0], reach_x) + 1):
        x = (dx - shift[0]) % wrapped.shape[1]
        for dy in range(max(lowest[1], -reach_y), min(highest[1], reach_y) + 1):
            y = dy - shift[1]
            count = np.rint(wrapped[0, x, y])
            if count:  # elsewhere the transforms leave only rounding
                sums[dx + reach_x, dy + reach_y, 0] += count
                for k in range(1, 6):
                    sums[dx + reach_x, dy + reach_y, k] += wrapped[k, x, y]


def _bounds(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cells = samples[X : Y + 1]
    return cells.min(axis=1).astype(np.int64), cells.max(axis=1).astype(np.int64)


def _within(samples: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return (samples[X] >= low[0]) & (samples[X] <= high[0]) & (samples[Y] >= low[1]) & (samples[Y] <= high[1])


def _merge_by_cell(merged: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """`merged` stays sorted by cell; complex numbers sort by their real, then their imaginary part."""
    cells, slot = np.unique(samples[X] + 1j * samples[Y], return_inverse=True)
    sums = np.array([np.bincount(slot, samples[row]) for row in (N, W, WW)])
    keys = merged[X] + 1j * merged[Y]
    at = np.searchsorted(keys, cells)
    known = keys[np.minimum(at, len(keys) - 1)] == cells if len(keys) else np.zeros(len(cells), bool)
    merged[N:, at[known]] += sums[:, known]
    new = np.vstack((np.full(len(cells), -np.inf), cells.real, cells.imag, sums))
    return np.insert(merged, at[~known], new[:, ~known], axis=1)


class PairSums(Portable):
    """`sums[dx, dy, 6]`, with zero displacement in the middle, growing up to `reach` cells either way.

    Cells are whole numbers, so the sums between two stretches of time are exactly cross-correlations of their
    per-cell grids. An FFT settles distant pairs at a cost set by the room alone; near pairs take a loop.
    """

    def __init__(self, lag_s: float, reach: int) -> None:
        self.sums = np.zeros((1, 1, 6))
        self._lag_s = lag_s - TIME_SLACK
        self._reach = reach
        self._merged = np.empty((6, 0))
        self._recent = np.empty((6, 0))

    def add(self, t: np.ndarray, cells: np.ndarray, w: np.ndarray) -> None:
        """Samples in time order, none older than those added before. `cells[2, sample]` are whole numbers."""
        if not len(t):
            return
        new = np.vstack((t, cells, np.ones(len(t)), w, w * w))
        timed = np.hstack((self._recent, new))
        earlier = np.hstack((self._merged, timed))
        # Samples far apart are taken separately, so that a stray one does not stretch the grids.
        while new.shape[1]:
            corner = new[X : Y + 1, 0]
            together = _within(new, corner - self._reach, corner + self._reach)
            second, new = new.compress(together, axis=1), new.compress(~together, axis=1)
            low, high = _bounds(second)
            self._add_pairs(
                earlier.compress(_within(earlier, low - self._reach, high + self._reach), axis=1), second
            )
        old = int(np.searchsorted(timed[T], t[-1] - self._lag_s, "right"))
        if old:
            self._merged = _merge_by_cell(self._merged, timed[:, :old])
        self._recent = timed[:, old:].copy()

    def _add_pairs(self, first: np.ndarray, second: np.ndarray) -> None:
        stops = np.searchsorted(first[T], second[T] - self._lag_s, "right")
        if not stops[-1]:
            return
        first = np.ascontiguousarray(first[:, : stops[-1]])
        (low1, high1), (low2, high2) = _bounds(first), _bounds(second)
        lowest, highest = low2 - high1, high2 - low1
        self._grow(np.maximum(-lowest, highest))
        shape = [scipy.fft.next_fast_len(int(size), real=True) for size in highest - lowest + 1]
        worth_an_fft = PAIRS_PER_FFT_CELL * shape[0] * shape[1]
        stretch = int(np.sqrt(2 * worth_an_fft))  # its near pairs then cost as much as its transforms
        products, past, transformed = None, 0, 0
        for start in range(0, len(stops), stretch):
            part, part_stops = second[:, start : start + stretch].copy(), stops[start : start + stretch]
            distant = int(part_stops[0])
            if distant * part.shape[1] < worth_an_fft or max(shape) > 3 * self._reach:
                distant = 0
            else:
                past = past + _spectra(first[:, transformed:distant], low1, high1, shape)
                transformed = distant
                if products is None:
                    products = np.zeros((6, *np.shape(past)[1:]), complex)
                _multiply_add(past, _spectra(part, low2, high2, shape), products)
            _loop(first, part, distant, part_stops, self.sums)
        if products is not None:
            wrapped = scipy.fft.irfft(scipy.fft.ifft(products, axis=1, overwrite_x=True), shape[1], axis=2)
            _add_wrapped(self.sums, wrapped, lowest, highest, low2 - low1)

    def _grow(self, needed: np.ndarray) -> None:
        extra = np.minimum((needed + 31) // 32 * 32, self._reach) - np.array(self.sums.shape[:2]) // 2
        if (extra > 0).any():
            self.sums = np.pad(self.sums, [*((max(n, 0),) * 2 for n in extra), (0, 0)])


def _spectra(samples: np.ndarray, low: np.ndarray, high: np.ndarray, shape: list[int]) -> np.ndarray:
    """Axis by axis, so that the rows of padding are never transformed."""
    grids = _grids(np.ascontiguousarray(samples), low, high - low + 1)
    return scipy.fft.fft(scipy.fft.rfft(grids, shape[1], axis=2), shape[0], axis=1, overwrite_x=True)
