import os
import sys
import time

import pytest

from thetamap.nodes.system import RETRY_S, SpareCore

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux says how long a thread waits")


def test_a_node_leaves_a_core_free_until_it_runs_short_of_time(tmp_path):
    cores, times = os.sched_getaffinity(0), tmp_path / "schedstat"
    fewer = cores - {min(cores)} or cores
    times.write_text("0 0 0")
    spare, began = SpareCore(times), time.monotonic()

    def cores_at(seconds, waited_s):
        times.write_text(f"0 {int(waited_s * 1e9)} 0")
        spare.review(began + seconds)
        return os.sched_getaffinity(0)

    try:
        assert cores_at(1, 0.1) == fewer
        assert cores_at(2, 0.6) == cores
        assert cores_at(3, 0.6) == cores
        assert cores_at(3 + RETRY_S, 0.6) == fewer
    finally:
        spare.give_up()
    assert cores_at(4 + RETRY_S, 0.6) == cores


def test_a_system_that_does_not_tell_waiting_times_keeps_every_core(tmp_path):
    cores = os.sched_getaffinity(0)
    SpareCore(tmp_path / "absent").review(time.monotonic() + 1)
    assert os.sched_getaffinity(0) == cores
