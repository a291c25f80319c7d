"""MODAL on noise, and on planted bouts."""

import numpy as np

from bench.common import table
from support.rhythms import RATE, bouts_in_noise, modal_of, noise


def modal(runs=100):
    """Bands found in 1/f noise, and planted bouts of 7.3 Hz"""
    rows = []
    for seconds, exponent in ((30, 1), (120, 1), (120, 2), (900, 1)):
        found = [modal_of(noise(seed, seconds, exponent))[0]["channels"]["main"] for seed in range(runs)]
        rows.append([seconds, exponent, runs, sum(not bands for bands in found)])
    table(["seconds", "exponent", "runs", "without a band"], rows)
    scores = []
    for seed in range(20):
        x, is_on, hz = bouts_in_noise(seed, 7.3)
        arrays = modal_of(x)[1]
        at, found = np.rint(arrays["time_s"] * RATE).astype(int), arrays["hz_0_0"]
        hit = np.isfinite(found)
        scores.append(
            [hit[is_on[at]].mean(), hit[~is_on[at]].mean(), np.nanmedian(np.abs(found - hz[at])[is_on[at]])]
        )
    table(
        ["time in bouts found", "other time taken for bouts", "error (Hz)"],
        [np.mean(scores, axis=0).round(3)],
    )


BENCHMARKS = [modal]
