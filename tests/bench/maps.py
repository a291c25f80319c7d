"""The cost of the 1 cm map and of the live null."""

import time

import numpy as np

from thetamap.sim.walk import Walk
from thetamap.stream.maths.surrogates import NullSettings
from thetamap.stream.measures.stacc.displacement import (
    MapGeometry,
    RunningMap,
    displacement_map,
    displacement_maps,
)
from thetamap.stream.measures.stacc.null import MapNull

from bench.common import best_time, table
from support.reference import plain_sums


def walking(seconds):
    t = np.arange(0, seconds, 1 / 120)
    xy, velocity = Walk(0).at(t)
    kept = np.hypot(*velocity.T) > 0.2
    return t[kept], xy[kept], np.random.default_rng(0).normal(size=kept.sum())


def against_a_pair_loop():
    """displacement_map against a plain numba loop over all pairs, which does not even bin its sums"""
    samples = walking(5000)
    block, ten = ([column[:count] for column in samples] for count in (30_000, 300_000))
    plain_sums(*(column[:2000] for column in samples))
    displacement_map(*block)
    plain, ours = best_time(lambda: plain_sums(*block), 2), best_time(lambda: displacement_map(*block), 5)
    longer = best_time(lambda: displacement_map(*ten), 2)
    rows = [["plain loop, 30,000 samples", f"{plain:.2f} s", ""]]
    rows += [["displacement_map, 30,000", f"{ours:.3f} s", f"{plain / ours:.1f} times faster"]]
    alone = best_time(lambda: displacement_maps(*block[:2], block[2][None], MapGeometry(), threads=1), 3)
    rows += [["the same on one core", f"{alone:.3f} s", f"{plain / alone:.1f} times faster"]]
    rows += [["displacement_map, 300,000", f"{longer:.2f} s", f"{longer / ours:.1f} times as long"]]
    table(["work", "time", "ratio"], rows)


def _step_cost(push, read, start, samples):
    """The mean cost of a second of data and a read-out, over the minute from `start`."""
    t = samples[0]
    push(*(column[t < start] for column in samples), start)
    read()
    seconds = [
        [column[(t >= s) & (t < s + 1)] for column in samples] + [s + 1] for s in range(start, start + 60)
    ]
    began = time.perf_counter()
    for second in seconds:
        push(*second)
        read()
    return (time.perf_counter() - began) / 60 * 1000


def live_step():
    """A second of data and a read-out, after ten minutes and after two hours in the room"""
    samples, rows = walking(7260), []

    def running_map():
        running = RunningMap(MapGeometry())
        return lambda t, xy, w, now: running.push(t, xy, w), running.read

    def null(surrogates):
        test = MapNull(MapGeometry(), NullSettings(surrogates))
        return test.push, test.whole.log_statistics

    _step_cost(*null(19), 60, samples)
    works = {"1 cm map": running_map} | {
        f"null, {k} surrogates": lambda k=k: null(k) for k in (199, 499, 999)
    }
    for name, make in works.items():
        costs = [_step_cost(*make(), start, samples) for start in (600, 1800, 7200)]
        rows.append([name, *(f"{ms:.1f} ms" for ms in costs), f"{costs[-1] / costs[0]:.2f}"])
    table(["work", "after 10 min", "after 30 min", "after 2 h", "last over first"], rows)


BENCHMARKS = [against_a_pair_loop, live_step]
