"""What the benchmarks share. Run them from the checkout: `python tests/bench NAME...`"""

import contextlib
import itertools
import tempfile
import time
from pathlib import Path

from support.live import Lab


@contextlib.contextmanager
def new_lab():
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Lab(Path(folder))) as lab:
        yield lab


def table(header, rows):
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print(flush=True)


def best_time(work, repeats=3):
    """The quickest of a few runs, which is the one that other programs disturbed least."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
