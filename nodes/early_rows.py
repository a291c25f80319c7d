"""Feedback for a motion frame as soon as it arrives, from the newest values, without waiting for the signal chain."""

import numpy as np

from ..stream.core.frames import Ticks

OLDEST_VALUES_S = 0.1  # if the signal chain is further behind, feedback waits for it
SAME_FRAME_S = 0.002  # the two ways correct a stamp with clock offsets of slightly different age


class EarlyRows:
    """Passes on one tick for each frame: the real one, or else a stand-in that was sent before the real one came."""

    def __init__(self, next_index: int) -> None:
        self._newest: Ticks | None = None
        self._next_real, self._next_index = -1, next_index
        self._stand_ins = 0  # whose real ticks are still to come
        self._sent_until = -np.inf

    def arrived(self, before: float, times: list[float]) -> Ticks | None:
        """Only frames that follow straight on from the last row get one, so that none is skipped or sent twice."""
        newest, slack = self._newest, min(SAME_FRAME_S, 0.4 * (times[0] - before))
        if not (newest and abs(before - self._sent_until) <= slack):
            return None
        if (
            times != sorted(times)
            or not self._sent_until < times[0] <= times[-1] <= newest.t[-1] + OLDEST_VALUES_S
        ):
            return None
        held = (
            column[-1:].repeat(len(times))
            for column in (newest.speed, newest.theta_power, newest.reason, newest.block)
        )
        self._stand_ins += len(times)
        return self._numbered(np.array(times), *held)

    def computed(self, ticks: Ticks) -> Ticks | None:
        repeated = max(self._next_real - ticks.index, 0)  # by a features node that was restarted
        if repeated >= len(ticks.t):
            return None
        self._newest, self._next_real = ticks, ticks.index + len(ticks.t)
        sent = min(self._stand_ins, int((ticks.t[repeated:] <= self._sent_until + SAME_FRAME_S).sum()))
        self._stand_ins -= sent
        if (first := repeated + sent) == len(ticks.t):
            return None
        self._stand_ins = 0  # any that are left stood for samples that the signal chain dropped
        return self._numbered(
            *(c[first:] for c in (ticks.t, ticks.speed, ticks.theta_power, ticks.reason, ticks.block))
        )

    def _numbered(self, t: np.ndarray, *columns: np.ndarray) -> Ticks:
        self._next_index += len(t)
        self._sent_until = float(t[-1])
        return Ticks(self._next_index - len(t), t, *columns)
