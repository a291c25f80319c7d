"""Seeded statistical runs, whose tables stand in docs/validation.md."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from thetamap.sim.formats.inputs import recording_events
from thetamap.sim.formats.session import open_session
from thetamap.sim.participant import synthetic_recording
from thetamap.stream.feedback import ArmSettings, FeedbackSettings, Shaper
from thetamap.stream.hexadirectional import Hexadirectional
from thetamap.stream.pipeline import Analysis, Pipeline
from thetamap.stream.stacc import StaccMap, StaccTest
from thetamap.study.analyze import analyze
from thetamap.study.power import QUICK_MEASURES, detections, in_parallel

from bench.common import table
from support.closed_loop import true_and_yoked
from support.live import thetamap
from support.scenarios import NOTHING, NULLS, planted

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


def _long_null(seed):
    return synthetic_recording(replace(NOTHING, seed=seed, speed_gain=0.5, blinks_per_minute=10), 1200)


def _watched(seed):
    pipeline, dipped = Pipeline(Analysis(), [StaccTest, Hexadirectional]), np.zeros(2, bool)
    for event in recording_events(_long_null(seed), seconds=15):
        if pipeline.push(event):
            dipped |= [
                m.read().values[p] <= 0.05 for m, p in zip(pipeline.measures, ("map_p", "hex_p"), strict=True)
            ]
    stacc, six = (result.whole.summary for result in pipeline.finish())
    return stacc["stacc"]["found"], six["hex"]["found"], *dipped


def watching():
    """Twenty-minute null runs, watched all through"""
    found, dipped = np.sum(list(in_parallel(_watched, range(10_000, 10_000 + RUNS))), axis=0).reshape(2, 2)
    tests = zip(("map", "six-fold"), found, dipped, strict=True)
    rows = [[name, RUNS, share(f, RUNS), share(d, RUNS)] for name, f, d in tests]
    table(["test", "runs", '"found" announced', "p ≤ 0.05 at some look, every 15 s"], rows)


def _level_by_minute(seed):
    analysis = Analysis()
    pipeline = Pipeline(analysis, [StaccTest])
    shaper, sums = Shaper(FeedbackSettings(), ArmSettings(), analysis.signal.protocol), np.zeros((2, 20))
    for event in recording_events(_long_null(seed), seconds=15):
        if ticks := pipeline.push(event):
            shaper.update(pipeline.measures[0].read())
            every_tenth = {name: value[::10] for name, value in vars(ticks).items() if name != "index"}
            feedback = shaper.push(replace(ticks, **every_tenth))
            minute = (feedback.t // 60).astype(int)
            sums += [np.bincount(minute, feedback.sent[:, 0], 20), np.bincount(minute, minlength=20)]
    return sums[0] / sums[1]


def drift():
    """The mean level with nothing planted, by time in the room"""
    levels, shown = (
        np.array(list(in_parallel(_level_by_minute, range(10_000, 10_080)))),
        (1, 2, 4, 7, 10, 15, 20),
    )
    table(
        ["minute", *shown],
        [[f"mean level of {len(levels)} runs", *(f"{levels[:, m - 1].mean():.3f}" for m in shown)]],
    )
    slopes = np.polyfit(np.arange(20), levels.T, 1)[0] * 20
    print(f"Change over 20 minutes: {slopes.mean():+.3f} ± {slopes.std() / np.sqrt(len(levels)):.3f} (SE)\n")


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


def _through_nodes(folder, name, seed, arm):
    (folder / "arm.toml").write_text((Path(__file__).parents[2] / "launch/training.toml").read_text() + arm)
    options = "--learn", "--no-browser", "--duration", 780, "--speed", 20, "--channels", 4, "--rate", 256
    thetamap("demo", "--config", folder / "arm.toml", *options, "--seed", seed, "--out", folder / name)
    assert open_session(folder / name / "session.xdf").outputs()["feedback"][1]["valid"].mean() > 0.5
    return json.loads((folder / name / "summary.json").read_text())["blocks"][-1]["stacc"]


def learning():
    """The learning participant's last block, after ten minutes of true or of yoked feedback"""
    (true_map, true_skill), (yoked_map, yoked_skill) = np.moveaxis(
        list(in_parallel(true_and_yoked, range(8))), 0, 2
    )
    row = [f"{m.mean():.3f}" for m in (true_map, yoked_map)] + [
        f"{s.mean():.2f}" for s in (true_skill, yoked_skill)
    ]
    header = [
        "pairs in one process",
        "true strength",
        "yoked strength",
        "true skill",
        "yoked skill",
        "true stronger",
    ]
    table(header, [[len(true_map), *row, (true_map > yoked_map).sum()]])


def learning_through_nodes():
    """The same through `thetamap demo --learn`: two participants, each yoked to the other"""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # These two try at the same times in 5 of 10 minutes. Where nearly all agree, yoked feedback is true too.
        true = {seed: _through_nodes(folder, f"true{seed}", seed, "") for seed in (3, 4)}
        for seed in true:
            arm = f'[arm]\nkind = "yoked"\nrecording = "true{7 - seed}/session.xdf"\n'
            yoked = _through_nodes(folder, f"yoked{seed}", seed, arm)
            rows.append([seed, *(f"{b['strength']:.3f} (z {b['z']:.1f})" for b in (true[seed], yoked))])
    table(["seed, through the nodes", "strength after true feedback", "after yoked feedback"], rows)


BENCHMARKS = [false_alarms, more_false_alarms, watching, drift, power, learning, learning_through_nodes]
