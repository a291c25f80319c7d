"""Seeded statistical runs, whose tables stand in docs/methods/validation.md."""

import numpy as np

from thetamap.stream.measures.hex.measure import Hexadirectional
from thetamap.stream.measures.stacc.measure import StaccMap, StaccTest
from thetamap.stream.pipeline import Analysis
from thetamap.study.analyze import analyze
from thetamap.study.power import QUICK_MEASURES, detections, in_parallel

from bench.common import table
from support.scenarios import NULLS, planted

RUNS = 400


def share(hits, runs):
    return f"{hits / runs:.1%}"


def alarms(summaries, measure):
    chance, z = detections(summaries, measure), np.array([s[measure]["z"] for s in summaries], float)
    return share(chance.hits, chance.runs), f"{np.nanmean(z):.2f} ± {np.nanstd(z):.2f}"


def _null(case):
    return analyze(NULLS[case[0]](case[1], 240), Analysis(), kinds=QUICK_MEASURES).summary


def false_alarms():
    """Four-minute runs with no map and no six-fold effect"""

    def row(number, scenario):
        summaries = list(in_parallel(_null, [(scenario, number * RUNS + n) for n in range(RUNS)]))
        return [scenario, RUNS, *alarms(summaries, "stacc"), *alarms(summaries, "hex")]

    rows = (row(*numbered) for numbered in enumerate(NULLS))
    table(["null", "runs", "map p ≤ 0.05", "map z", "six-fold p ≤ 0.05", "six-fold z"], rows)


def more_false_alarms():
    """Twice as many fresh seeds for the null that came nearest the limit, as 400 runs leave ±1.1%"""
    scenario = "uneven headings, 4-fold effect"
    summaries = list(in_parallel(_null, [(scenario, 50_000 + n) for n in range(2 * RUNS)]))
    row = [scenario, len(summaries), *alarms(summaries, "stacc"), *alarms(summaries, "hex")]
    table(["null", "runs", "map p ≤ 0.05", "map z", "six-fold p ≤ 0.05", "six-fold z"], [row])


def _mapped(case):
    seed, map_share, waves = case
    return analyze(
        planted(seed, 240, map_share=map_share, map_waves=waves), Analysis(), kinds=[StaccTest, StaccMap]
    ).summary


def _tuned(seed):
    return analyze(planted(seed, 420, hex_depth=0.15), Analysis(), kinds=[Hexadirectional]).summary


def power():
    """Planted effects, with blinks and speed-dependent theta"""
    rows, runs, limit = [], 100, None
    for map_share, waves in ((0, 3), (0.02, 3), (0.05, 3), (0.02, 12)):
        summaries = list(in_parallel(_mapped, [(20_000 + n, map_share, waves) for n in range(runs)]))
        strength = np.array([summary["stacc"]["strength"] for summary in summaries])
        limit = limit or np.quantile(strength, 0.95)
        planted_map = f"{map_share:.0%}, {waves} waves" if map_share else "none"
        raw = f"{strength.mean():.4f} ± {strength.std():.4f}", share((strength > limit).sum(), runs)
        rows.append([planted_map, runs, *alarms(summaries, "stacc"), *raw])
    table(
        ["map after 4 min", "runs", "p ≤ 0.05", "z", "raw strength", "raw strength above 95% of no map"], rows
    )
    summaries = list(in_parallel(_tuned, range(30_000, 30_000 + runs)))
    table(["six-fold after 7 min", "runs", "p ≤ 0.05", "z"], [["±15%", runs, *alarms(summaries, "hex")]])


BENCHMARKS = [false_alarms, more_false_alarms, power]
