"""How soon the loop starts, how much it can take, and how it is after two hours."""

import subprocess
import time

import numpy as np
import psutil

from thetamap.sim.formats.session import open_session

from bench.common import best_time, new_lab, table
from bench.latency import HEADER, figures, running, spell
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


def two_hours():
    """Two hours of data, hurried through between spells in real time"""
    rows, played = [], 1
    with running() as (source, run):
        for minutes in (1, 10, 60, 120):
            if minutes > played:
                source.play((minutes - played) * 60, speed=30)
                source.play(10)  # the measures catch up
            played, ms = minutes, spell(source, over_lsl(run.described["outputs"]["lsl"]))
            rows.append([f"{minutes} min", *figures(ms), _megabytes(run)])
        lost = source.samples - run.stop()["input"]["eeg"]["samples"]
        refreshed = open_session(run.out / "session.xdf").outputs()["map"][0]
    table(["after", *HEADER, "memory"], rows)
    print(
        f"{lost} samples were lost. At the end the map was refreshed every {np.diff(refreshed[-12:]).max():.2f} s.\n"
    )


BENCHMARKS = [start_up, headroom, two_hours]
