"""A synthetic participant who learns from feedback, for rehearsing a protocol."""

import numpy as np

from .formats.recording import Piece
from .participant import STEP_S, Participant, Truth

ATTEMPT_S = 30.0
REACTION_S = 6.0  # the feedback on an attempt comes about this much later
EFFORT = (0.1, 1.8)  # scales the map while slack, and while trying
LEARNING_RATE = 0.7
SKILL_RANGE = (0.5, 3.0)


class Learner(Participant):
    """Tries or slacks at random, and gains skill as far as the level rises with trying and falls with slacking.

    Only feedback that depends on its own map teaches it. A high level as such does not, so a yoked arm differs
    from true feedback as it would for a person. This is a model for rehearsal, not a claim about people.
    """

    def __init__(self, truth: Truth) -> None:
        super().__init__(truth)
        self.skill = 1.0
        self._choices = np.random.default_rng([truth.seed, 7])
        self._tries: list[bool] = []
        self._levels: list[list[float]] = []
        self._judged = 1

    def see(self, level: float) -> None:
        """The level shown now. Call it for valid feedback only."""
        attempt = int((self.time - REACTION_S) // ATTEMPT_S)
        if 0 <= attempt < len(self._levels):
            self._levels[attempt].append(level)

    def step(self, seconds: float = STEP_S) -> list[Piece]:
        while len(self._tries) <= self.time // ATTEMPT_S:
            # In pairs, so that a block holds as much trying as slacking.
            self._tries.append(
                not self._tries[-1] if len(self._tries) % 2 else bool(self._choices.integers(2))
            )
            self._levels.append([])
        while self._judged < (self.time - REACTION_S) // ATTEMPT_S:
            self._learn(self._judged)
            self._judged += 1
        self.map_gain = self.skill * EFFORT[self._tries[-1]]
        return super().step(seconds)

    def _learn(self, attempt: int) -> None:
        if levels := self._levels[attempt]:
            rise = (levels[-1] - levels[0]) * (1 if self._tries[attempt] else -1)
            self.skill = float(np.clip(self.skill * np.exp(LEARNING_RATE * rise), *SKILL_RANGE))
