"""The fields of a feedback message, and the settings that shape them."""

from dataclasses import dataclass
from typing import Literal

from .core.errors import require
from .core.state import Portable

# The order is that of the LSL channels. Later fields come after a launch file's `extra` ones, so that none moves.
FIRST_FIELDS = (
    *("level", "valid", "map_strength", "map_z", "hex_z", "hex_orientation_deg", "theta_power", "speed"),
    *("reason", "block", "reward", "map_found", "grid_found"),
)
LATER_FIELDS = ("map_now",)
FIELDS = (*FIRST_FIELDS, *LATER_FIELDS)
WHOLE_NUMBERS = ("valid", "reason", "block", "reward", "map_found", "grid_found")
FROM_TICKS = ("theta_power", "speed")
FEWEST_BASELINE_S = 5.0


@dataclass(frozen=True)
class FeedbackSettings(Portable):
    """`low` and `high` are the values of `drive` at level 0 and 1; with `baseline`, in its SDs."""

    drive: str = "map_now"
    baseline: bool = False
    baseline_s: float = 30.0
    low: float | None = None
    high: float | None = None
    smoothing_s: float = 1.0
    half_life_s: float = 0.0
    reward_level: float = 0.75
    reward_hold_s: float = 1.0
    reward_every_s: float = 5.0
    extra: tuple[str, ...] = ()
    rewards_per_minute: float = 0.0  # with a target, `reward_level` is only where the threshold starts

    def __post_init__(self) -> None:
        require(self.bottom != self.top, "low and high must differ")
        times = self.smoothing_s, self.half_life_s, self.reward_hold_s, self.reward_every_s
        require(min(times) >= 0, "times cannot be negative")
        require(not 0 < self.half_life_s < 10, "half_life_s must be 0 (never forget), or 10 or more")
        most = 60 / max(self.reward_every_s, self.reward_hold_s, 0.1)
        require(
            0 <= self.rewards_per_minute < most,
            f"rewards_per_minute must lie between 0 (off) and {most:g}, which is all that reward_every_s allows",
        )
        require(self.baseline_s >= FEWEST_BASELINE_S, f"baseline_s must be {FEWEST_BASELINE_S:g} or more")
        require(
            self.baseline or self.high is not None or self.drive.endswith("_z") or self.drive == "map_now",
            f"{self.drive} is not a z score, so set baseline = true, or give low and high in its own unit",
        )

    @property
    def bottom(self) -> float:
        return self._usual_span[0] if self.low is None else self.low

    @property
    def top(self) -> float:
        return self._usual_span[1] if self.high is None else self.high

    @property
    def _usual_span(self) -> tuple[float, float]:
        """Without a baseline, no effect gives a level of 0.25 whichever z score drives it."""
        return (-2.0, 2.0) if self.baseline else (-1.25, 3.75) if self.drive == "map_now" else (-2.0, 6.0)

    @property
    def fields(self) -> tuple[str, ...]:
        adaptive = ["reward_level"] * bool(self.rewards_per_minute)
        return tuple(dict.fromkeys((*FIRST_FIELDS, *self.extra, *LATER_FIELDS, *adaptive)))


@dataclass(frozen=True)
class ArmSettings(Portable):
    kind: Literal["true", "yoked", "surrogate", "delayed"] = "true"
    recording: str = ""
    delay_s: float = 60.0
    blind: bool = False
    file: str = ""

    def __post_init__(self) -> None:
        require(
            self.kind != "yoked" or self.recording, "a yoked arm needs recording, another run's session.xdf"
        )
        require(self.delay_s > 0, "delay_s must be positive")
