"""STAcc written straight from its definition, pair by pair, to check the fast code against."""

import numba
import numpy as np


@numba.njit(cache=True)
def pair_loop(t, cx, cy, w, reach_x, reach_y):
    sums = np.zeros((2 * reach_x + 1, 2 * reach_y + 1, 6))
    for j in range(len(t)):
        for i in range(j):
            if t[j] - t[i] < 10 - 1e-6:
                break
            cell = sums[cx[j] - cx[i] + reach_x, cy[j] - cy[i] + reach_y]
            cell[0] += 1
            cell[1] += w[i]
            cell[2] += w[j]
            cell[3] += w[i] * w[i]
            cell[4] += w[j] * w[j]
            cell[5] += w[i] * w[j]
    return sums


def plain_sums(t, xy, w):
    cx, cy = np.floor(xy / 0.01).astype(np.int64).T.copy()
    return pair_loop(t, cx, cy, w, np.ptp(cx), np.ptp(cy))


def plain_map(t, xy, w):
    """{(dx, dy) in bins: (mean r, its standard error)}"""
    sums = plain_sums(t, xy, w)
    n, w1, w2, ww1, ww2, w12 = np.moveaxis(sums, 2, 0)
    with np.errstate(all="ignore"):
        var1, var2 = ww1 / n - (w1 / n) ** 2, ww2 / n - (w2 / n) ** 2
        r = (w12 / n - w1 * w2 / n**2) / np.sqrt(var1 * var2)
    defined = (n >= 3) & (np.minimum(var1, var2) > 1e-6 * np.mean(w**2))
    bin_x, bin_y = ((np.arange(size) - size // 2 + 5) // 10 for size in n.shape)
    bins = {}
    for bx in np.unique(bin_x):
        for by in np.unique(bin_y):
            inside = np.ix_(bin_x == bx, bin_y == by)
            values = r[inside][defined[inside]]
            if n[inside].sum() >= 1000 and len(values) >= 2:
                bins[bx, by] = values.mean(), values.std(ddof=1) / np.sqrt(len(values))
    return bins
