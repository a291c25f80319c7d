"""A synthetic participant who learns from feedback, for rehearsing a protocol."""

import numpy as np

from ..formats.recording import Piece
from .participant import STEP_S, Participant, Truth

ATTEMPT_S = (10.0, 30.0)
REACTION_S = 5.0  # the feedback in this first part of an attempt still belongs to the one before
EFFORT = (0.1, 1.8)  # scales the map while slack, and while trying
LEARNING_RATE = 0.15
SKILL_RANGE = (0.5, 3.0)


class Learner(Participant):
    """Tries and slacks in turn, for random times, and gains skill as far as the level is higher while it tries.

    It sees the level and nothing else. A high level as such teaches it nothing, so a yoked arm differs from true
    feedback as it would for a person. This is a model for rehearsal, not a claim about people.
    """

    def __init__(self, truth: Truth) -> None:
        super().__init__(truth)
        self.skill = 1.0
        self._choices = np.random.default_rng([truth.seed, 7])
        self._is_trying = bool(self._choices.integers(2))
        self._start, self._end = 0.0, self._choices.uniform(0, ATTEMPT_S[1])
        self._levels: list[float] = []
        self._level_before = np.nan

    def see(self, level: float) -> None:
        """The level shown now."""
        if self.time - self._start >= REACTION_S:
            self._levels.append(level)

    def step(self, seconds: float = STEP_S) -> list[Piece]:
        if self.time >= self._end:
            self._learn()
            self._is_trying = not self._is_trying
            self._start, self._end = self._end, self._end + self._choices.uniform(*ATTEMPT_S)
        self.map_gain = self.skill * EFFORT[self._is_trying]
        return super().step(seconds)

    def _learn(self) -> None:
        level, self._levels = float(np.mean(self._levels)) if self._levels else np.nan, []
        gain = (level - self._level_before) * (1 if self._is_trying else -1)
        self.skill = float(np.clip(self.skill * np.exp(LEARNING_RATE * np.nan_to_num(gain)), *SKILL_RANGE))
        self._level_before = level
