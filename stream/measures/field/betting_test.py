"""The betting test of the map: does the field learnt so far predict each new segment of walking?"""

import numpy as np

from ...core.frames import Frames
from ...core.state import Portable
from ...maths.betting import BettingTest
from ...maths.segments import Segments
from .learner import FieldLearner


class FieldTest(Portable):
    """It learns a field of its own, so nothing from an earlier block enters its decision."""

    def __init__(self, alpha: float) -> None:
        self.found_at = np.nan
        self._is_on = alpha > 0
        self._learner, self._segments, self._test = FieldLearner(), Segments(5), BettingTest(alpha)

    def push(self, frames: Frames, w: np.ndarray, recorded: np.ndarray) -> None:
        """`recorded` is `w` before step cleaning."""
        if not self._is_on or np.isfinite(self.found_at):
            return
        samples = self._learner.push(frames, w, recorded)
        fit = samples.dt * samples.w * samples.template
        rows = np.array(
            [samples.t, fit.real, fit.imag, samples.dt * np.abs(samples.template) ** 2, samples.exceeds_steps]
        )
        for t, fits, shifted_fits, evidence, exceeds_steps in self._segments.push(rows, frames.t[-1]):
            if size := np.sqrt(evidence.sum()):
                self._test.bet(fits.sum() / size, shifted_fits.sum() / size)
            if self._test.has_won and exceeds_steps[-1]:
                self.found_at = float(t[-1])
                return
