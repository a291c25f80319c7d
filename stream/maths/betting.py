"""A test that stays valid however long a run lasts, and however often someone looks at it."""

import numpy as np

from ..core.state import Portable

STAKES = np.array([0.15, 0.3, 0.6, 1.2])
RESERVE_BETS = 30.0


class BettingTest(Portable):
    """Bets that each score is positive. Without an effect, either sign is as likely, so the bet is fair.

    Wealth starts at 1, and a fair game reaches 1 / alpha with a chance of alpha at most (Ville's inequality).
    Part of the wealth joins the game later, so an effect that begins after an hour can still be found.
    """

    def __init__(self, alpha: float) -> None:
        self._goal = 1 / alpha if alpha else np.inf
        self._wealth = np.zeros(len(STAKES))
        self._reserve = 1.0
        self._bets = 0
        self._squares = 0.0

    @property
    def has_won(self) -> bool:
        return bool(self._wealth.mean() + self._reserve >= self._goal)

    def bet(self, score: float, noise: float) -> None:
        """`noise` is a score of the same size that no effect can raise. The earlier ones set the scale."""
        if self._bets >= 3 and self._squares:
            reserve = 0.7 * RESERVE_BETS / (RESERVE_BETS + self._bets)
            stakes = STAKES * np.clip(score / np.sqrt(self._squares / self._bets), -4, 4)
            grown = (self._wealth + self._reserve - reserve) * (1 + np.tanh(stakes))
            self._wealth, self._reserve = np.minimum(grown, 1e6), reserve
        self._bets += 1
        self._squares += noise**2
