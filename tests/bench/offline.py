"""`thetamap analyze` on long recordings, as a user runs it."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

from bench.common import table
from support.live import THETAMAP, thetamap


def _analyze(path, out):
    began = time.perf_counter()
    process = subprocess.Popen([*THETAMAP, "analyze", path, "--out", out], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / 1024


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


BENCHMARKS = [long_recordings]
