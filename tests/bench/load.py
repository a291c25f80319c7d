"""How soon the loop starts, how much it can take, and how it is after two hours."""

import contextlib
import json
import subprocess
import time
import urllib.request

import numpy as np
import psutil

from thetamap.formats.xdf.session import open_session

from bench.common import best_time, new_lab, table
from bench.latency import HEADER, by_turns, contender, figures, running, spell
from bench.paced import PacedSource, Subscriber, over_lsl, over_zmq
from support.live import THETAMAP, free_port, wait_for


def _processes(run):
    return [psutil.Process(pid) for pid in (*run.described["nodes"].values(), run.process.pid)]


def _megabytes(run):
    return f"{sum(process.memory_full_info().pss for process in _processes(run)) / 1e6:,.0f} MB"


def _cpu_seconds(run):
    return sum(sum(process.cpu_times()[:2]) for process in _processes(run))


def _first_feedback_s():
    with new_lab() as lab:
        source, port = lab.keep(PacedSource()), free_port()
        subscriber = lab.keep(Subscriber(over_zmq(f"tcp://127.0.0.1:{port}")))
        source.flow(60)
        began = time.perf_counter()
        lab.run(*source.flags, tables={"outputs.zmq": f"port = {port}"})
        wait_for(lambda: subscriber.rows, "feedback")
        return time.perf_counter() - began


def start_up():
    """From the command to its first output, with the compiled code cached and the sources running"""
    helped = best_time(lambda: subprocess.run([*THETAMAP, "--help"], capture_output=True, check=True))
    starts = [_first_feedback_s() for _ in range(4)][1:]
    rows = [["`--help`", f"{helped:.2f} s"], ["first feedback", f"{min(starts):.1f} to {max(starts):.1f} s"]]
    table(["to", "time"], rows)


def headroom():
    """Twenty seconds in real time at each load, with the default measures and the recorder"""
    rows = []
    for channels, rate in ((72, 1024), (256, 4096), (512, 8192)):
        with running(channels, rate) as (source, run):
            cpu, began = _cpu_seconds(run), time.perf_counter()
            ms = spell(source, over_lsl(run.described["outputs"]["lsl"]), 20)
            cores, memory = (_cpu_seconds(run) - cpu) / (time.perf_counter() - began), _megabytes(run)
            lost = source.samples - run.stop()["input"]["eeg"]["samples"]
        rows.append([f"{channels} at {rate} Hz", lost, *figures(ms), f"{cores:.2f}", memory])
    table(["channels", "samples lost", *HEADER, "cores", "memory"], rows)


def _behind_s(run):
    """How far each measure's node is behind the feedback."""
    with urllib.request.urlopen(run.described["monitor_url"].split("?")[0] + "state") as answer:
        nodes = json.load(answer)["status"]["nodes"]
    return {
        name: nodes["feedback"]["feedback"]["time"] - node["time"]
        for name, node in nodes.items()
        if "time" in node
    }


def large_spaces():
    """After 15 hurried minutes in a hall and in a town, in real time"""
    rows = []
    for across in (30, 200):
        with running(8, 256, (across, across)) as (source, run):
            source.play(14 * 60, speed=20)
            source.play(15)
            cpu, began = _cpu_seconds(run), time.perf_counter()
            ms = spell(source, over_lsl(run.described["outputs"]["lsl"]), 15)
            behind, cores = _behind_s(run), (_cpu_seconds(run) - cpu) / (time.perf_counter() - began)
            lags = f"{behind['stacc']:.1f} s", f"{max(behind.values()):.1f} s"
            rows.append([f"{across} m", *figures(ms), *lags, f"{cores:.2f}", _megabytes(run)])
    table(["across", *HEADER, "the drive is behind by", "any measure", "cores", "memory"], rows)


def two_hours():
    """Two hours of data, hurried through between two spells in real time"""
    _before_and_after(118, 40)


def half_an_hour():
    """Half an hour in real time"""
    _before_and_after(30, 1)


def _before_and_after(minutes, speed):
    with running() as (source, run):

        def row(after):
            ms = spell(source, over_lsl(run.described["outputs"]["lsl"]), 20)
            return [after, *figures(ms), _megabytes(run)], [p.memory_full_info().pss for p in _processes(run)]

        first, before = row("1 min")
        source.play(minutes * 60, speed=speed)
        source.play(20)  # for the measures to catch up
        last, after = row(f"{minutes + 2} min")
        growth = zip([*run.described["nodes"], "supervisor"], np.subtract(after, before) / 1e6, strict=True)
        # The machine's own speed drifts, so the fair comparison is with a young run at the same time.
        by_turns(
            {"a new run": contender(running()), "this run": contender(contextlib.nullcontext((source, run)))}
        )
        source.play(40)  # the refreshes below must not span the times when it was frozen
        lost = source.samples - run.stop()["input"]["eeg"]["samples"]
        # The very last refresh also covers the frames that the end of the run released.
        refreshed = open_session(run.out / "session.xdf").outputs()["map"][0][-30:-1]
    table(["after", *HEADER, "memory"], [first, last])
    print("Growth in MB: " + ", ".join(f"{name} {megabytes:.0f}" for name, megabytes in growth))
    print(
        f"{lost} samples were lost. At the end the map was refreshed every {np.diff(refreshed).max():.2f} s.\n"
    )


BENCHMARKS = [start_up, headroom, large_spaces, two_hours, half_an_hour]
