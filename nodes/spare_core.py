"""Keeps one core free for the feedback's path. On a small computer, the slowest frames else wait for a core."""

import contextlib
import os
import sys
import time
from pathlib import Path

CHECK_S, RETRY_S = 0.5, 10.0
MOST_WAITING = 0.25  # the share of its time that a node may wait for a core
SCHEDULER_TIMES = Path("/proc/thread-self/schedstat")  # Linux only: nanoseconds run, then nanoseconds waited


class SpareCore:
    """The calling thread stays off the first core for as long as the other cores give it enough time."""

    def __init__(self, times: Path = SCHEDULER_TIMES) -> None:
        self._times, self._cores = times, set[int]()
        if sys.platform == "linux" and times.exists():
            self._cores = os.sched_getaffinity(0)
        self._checked, self._waited_s, self._shared_until = time.monotonic(), 0.0, 0.0

    def review(self, now: float) -> None:
        if len(self._cores) < 2 or now - self._checked < CHECK_S:
            return
        waited_s = int(self._times.read_text().split()[1]) / 1e9
        if waited_s - self._waited_s > MOST_WAITING * (now - self._checked):
            self._shared_until = now + RETRY_S
        self._checked, self._waited_s = now, waited_s
        self._run_on(self._cores if now < self._shared_until else self._cores - {min(self._cores)})

    def give_up(self) -> None:
        """For good, once no more feedback is due."""
        self._run_on(self._cores)
        self._cores = set()

    def _run_on(self, cores: set[int]) -> None:
        if sys.platform == "linux" and cores:
            with contextlib.suppress(OSError):  # a core may have been taken away since
                os.sched_setaffinity(0, cores)
