"""`thetamap analyze` on long recordings, as a user runs it."""

import os
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from thetamap.sim.participant import Participant
from thetamap.sim.simulate import write_participant
from thetamap.sim.walk import Walk

from bench.common import table
from support.live import THETAMAP, thetamap
from support.scenarios import NOTHING


def _analyze(path, out):
    began = time.perf_counter()
    process = subprocess.Popen([*THETAMAP, "analyze", path, "--out", out], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def large_spaces():
    """Four channels at 256 Hz, in a hall and in a town"""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for across in (30, 200):
            seconds = []
            for minutes in (3.5, 35):
                path = Path(name, f"{across}-{minutes}.xdf")
                walker = Participant(replace(NOTHING, map_share=0.1), Walk(0, (across, across)))
                write_participant(path, walker, 60 * minutes)
                taken, megabytes = _analyze(path, path.with_suffix(""))
                seconds.append(taken)
                rows.append(
                    [
                        f"{across} m",
                        f"{minutes:g} min",
                        f"{taken:.1f} s",
                        f"{taken / seconds[0]:.1f}",
                        f"{megabytes:.0f} MB",
                    ]
                )
    table(["across", "recording", "time", "times the shorter one's", "peak memory"], rows)


def long_recordings():
    """72 channels at 1024 Hz, with the default measures"""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for minutes in (1, 12, 120):  # the first only makes sure that the code is compiled
            path = Path(name, f"{minutes}.xdf")
            thetamap("simulate", "--out", path, "--duration", minutes * 60)
            seconds, megabytes = _analyze(path, Path(name, str(minutes)))
            speed = f"{minutes * 60 / seconds:.0f}"
            rows.append(
                [
                    f"{minutes} min",
                    f"{path.stat().st_size / 1e9:.1f} GB",
                    f"{seconds:.1f} s",
                    speed,
                    f"{megabytes:.0f} MB",
                ]
            )
    table(["recording", "file", "time", "times real time", "peak memory"], rows[1:])


BENCHMARKS = [long_recordings, large_spaces]
