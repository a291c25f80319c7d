"""Shapes a measure into the level that the VR scene shows, and swaps it for a control arm's."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .buffer import Buffer
from .errors import require
from .frames import Reason, Ticks
from .measure import Readout
from .protocol import ProtocolSettings
from .state import Portable

# The order is that of the LSL channels, so new fields go last.
FIELDS = (
    *("level", "valid", "map_strength", "map_z", "hex_z", "hex_orientation_deg", "theta_power", "speed"),
    *("reason", "block", "reward", "map_found", "grid_found"),
)
WHOLE_NUMBERS = ("valid", "reason", "block", "reward", "map_found", "grid_found")
FROM_TICKS = ("theta_power", "speed")
SHOWN_WHEN_BLIND = ("level", "valid", "speed", "reason", "block", "reward")
ABOUT_SIGNAL = (
    "walking_s",
    "rejected_share",
    "tracking_lost_share",
    "step_share",
    "eeg_lag_s",
    "clocks_disagree",
)
MEASURE_STALE_S = 20.0
FEWEST_BASELINE_S = 5.0


@dataclass(frozen=True)
class FeedbackSettings(Portable):
    """`low` and `high` are the values of `drive` at level 0 and 1; with `baseline`, in its SDs."""

    drive: str = "map_z"
    baseline: bool = False
    baseline_s: float = 30.0
    low: float = -2.0
    high: float | None = None
    smoothing_s: float = 1.0
    half_life_s: float = 0.0
    reward_level: float = 0.75
    reward_hold_s: float = 1.0
    reward_every_s: float = 5.0
    extra: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require(self.low != self.top, "low and high must differ")
        times = self.smoothing_s, self.half_life_s, self.reward_hold_s, self.reward_every_s
        require(min(times) >= 0, "times cannot be negative")
        require(not 0 < self.half_life_s < 10, "half_life_s must be 0 (never forget), or 10 or more")
        require(self.baseline_s >= FEWEST_BASELINE_S, f"baseline_s must be {FEWEST_BASELINE_S:g} or more")
        require(
            self.baseline or self.high is not None or self.drive.endswith("_z"),
            f"{self.drive} is not a z score, so set baseline = true, or give low and high in its own unit",
        )

    @property
    def top(self) -> float:
        return self.high if self.high is not None else 2.0 if self.baseline else 6.0

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*FIELDS, *self.extra)))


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


@dataclass(frozen=True)
class Donor(Portable):
    """The level that another participant was shown."""

    t: np.ndarray
    level: np.ndarray
    block: np.ndarray


@dataclass(frozen=True)
class Feedback(Portable):
    """Rows of the settings' `fields`: what was `sent`, and what true, unblinded feedback would have been."""

    index: int
    t: np.ndarray
    sent: np.ndarray
    computed: np.ndarray


class Scale(Portable):
    """From a measure's values to a smooth level, which holds still while it gets none."""

    def __init__(self, settings: FeedbackSettings) -> None:
        self._settings = settings
        self._seconds = self._mean = self._squares = 0.0
        self.level = self._clip(0.0)  # what no effect gives

    @property
    def baseline_s(self) -> float:
        return self._seconds

    @property
    def is_ready(self) -> bool:
        return not self._settings.baseline or (self._seconds >= FEWEST_BASELINE_S and self._squares > 0)

    def learn(self, value: float, dt: float) -> None:
        if dt:
            self._seconds += dt
            step = value - self._mean
            self._mean += step * dt / self._seconds
            self._squares += step * (value - self._mean) * dt

    def follow(self, value: float, kept: float) -> None:
        if self._settings.baseline:
            value = (value - self._mean) / math.sqrt(self._squares / self._seconds)
        self.level = kept * self.level + (1 - kept) * self._clip(value)

    def _clip(self, value: float) -> float:
        return min(max((value - self._settings.low) / (self._settings.top - self._settings.low), 0.0), 1.0)


class Rewards(Portable):
    """A count, so that a reader who misses a message misses no reward."""

    def __init__(self, settings: FeedbackSettings) -> None:
        self._settings = settings
        self._held_s = 0.0
        self._last = -math.inf
        self.count = 0

    def follow(self, level: float, time: float, dt: float) -> None:
        settings, above = self._settings, level >= self._settings.reward_level
        self._held_s = self._held_s + dt if above else 0.0
        if above and self._held_s >= settings.reward_hold_s and time - self._last >= settings.reward_every_s:
            self.count, self._last, self._held_s = self.count + 1, time, 0.0


class Shaper(Portable):
    """Gives one row of feedback for each tick, from the newest readout of each measure."""

    def __init__(
        self, settings: FeedbackSettings, arm: ArmSettings, protocol: ProtocolSettings, untuned_until: int = 0
    ) -> None:
        """Blocks up to `untuned_until` come before theta has the person's own frequency, and teach no baseline."""
        self._untuned_until = untuned_until
        self._settings, self._arm, self._protocol = settings, arm, protocol
        self._fields = list(settings.fields)
        self._hidden = [arm.blind and name not in SHOWN_WHEN_BLIND for name in self._fields]
        self._values: dict[str, float] = {}
        self._drive_time, self._drive_block = math.nan, 0
        self._true, self._surrogate = Scale(settings), Scale(settings)
        self._true_rewards, self._sent_rewards = Rewards(settings), Rewards(settings)
        self._history = Buffer(2)
        self._sent = self._neutral = self._true.level
        self._carry = 0.0
        self._was_valid = False
        self._block, self._block_start, self._maps_from = 0, math.nan, 0
        self._ticks = self._rows = 0
        self.time = math.nan

    def update(self, readout: Readout) -> None:
        self._values |= readout.values
        if self._settings.drive in readout.values:
            self._drive_time, self._drive_block = readout.t, readout.block

    def push(self, ticks: Ticks, donor: Donor | None = None) -> Feedback | None:
        """Ticks seen before, as a restarted sender repeats them, are passed over."""
        seen = max(self._ticks - ticks.index, 0)
        if seen >= len(ticks.t):
            return None
        self._ticks = ticks.index + len(ticks.t)
        columns = (ticks.t, ticks.speed, ticks.theta_power, ticks.reason, ticks.block)
        new = zip(*(column[seen:].tolist() for column in columns), strict=True)
        rows = [self._step(donor, *tick) for tick in new]
        return self._feedback(ticks.t[seen:], rows)

    def shown(self) -> dict[str, float]:
        """The newest value of every output that the operator may see."""
        return {
            name: value for name, value in self._values.items() if not self._arm.blind or name in ABOUT_SIGNAL
        }

    def skip_rows(self) -> None:
        """After a restart from a checkpoint, so that no row number is used twice."""
        self._rows += 10_000

    def stale(self) -> Feedback:
        """A row for when no motion frames come."""
        self._values |= dict.fromkeys(FROM_TICKS, math.nan)
        self._was_valid = False
        return self._feedback(np.array([self.time]), [self._row(Reason.MOTION_STALE)])

    def _step(
        self, donor: Donor | None, time: float, speed: float, power: float, reason: int, block: int
    ) -> list[float]:
        settings = self._settings
        dt = min(time - self.time, 0.15) if time > self.time else 0.0
        self.time = time
        if block != self._block or math.isnan(self._block_start):
            self._block, self._block_start = block, time
            self._maps_from = block if self._protocol.starts_afresh(block) else self._maps_from
        self._values["speed"], self._values["theta_power"] = speed, power
        value = self._values.get(settings.drive, math.nan)
        if settings.drive == "theta_power" and settings.baseline:
            value = math.log(value) if value > 0 else math.nan
        surrogate = self._values.get(f"{settings.drive}_surrogate", value)
        current = self._protocol.block(block)
        reason = reason or self._drive_fault(value + surrogate)
        first_seconds = (
            not self._protocol.blocks and settings.baseline and self._true.baseline_s < settings.baseline_s
        )
        if not reason and (
            first_seconds or (current and current.kind == "baseline" and block > self._untuned_until)
        ):
            self._true.learn(value, dt)
            self._surrogate.learn(surrogate, dt)
        if self._protocol.blocks and not (current and current.kind == "feedback"):
            reason = reason if reason and reason != Reason.TOO_LITTLE_DATA else Reason.NO_FEEDBACK_BLOCK
        elif first_seconds or not (self._true.is_ready and self._surrogate.is_ready):
            reason = reason or Reason.TOO_LITTLE_DATA
        if not reason:
            kept = math.exp(-dt / settings.smoothing_s) if settings.smoothing_s else 0.0
            self._true.follow(value, kept)
            self._surrogate.follow(surrogate, kept)
            self._send(self._arm_level(donor), kept)
            self._true_rewards.follow(self._true.level, time, dt)
            self._sent_rewards.follow(self._sent, time, dt)
        self._was_valid = not reason
        return self._row(reason)

    def _drive_fault(self, value: float) -> int:
        if self._settings.drive not in FROM_TICKS:
            if self.time - self._drive_time > MEASURE_STALE_S:
                return Reason.MEASURE_STALE
            if self._drive_block < self._maps_from:  # still the map from before this block's reset
                return Reason.TOO_LITTLE_DATA
        return Reason.NONE if math.isfinite(value) else Reason.TOO_LITTLE_DATA

    def _arm_level(self, donor: Donor | None) -> float:
        if self._arm.kind == "surrogate":
            return self._surrogate.level
        if self._arm.kind == "delayed":
            self._history.append(np.array([[self.time], [self._true.level]]))
            due = int(np.searchsorted(self._history[0], self.time - self._arm.delay_s + 1e-6))
            self._history.drop(due - 1)
            return float(self._history[1][0]) if due else self._neutral
        if self._arm.kind == "yoked" and donor:
            return _donor_level(donor, self._block, self.time - self._block_start)
        return self._true.level

    def _send(self, level: float, kept: float) -> None:
        # A control arm's source moves on while the level is held. A jump afterwards would give the arm away.
        if not self._was_valid and self._arm.kind in ("yoked", "delayed"):
            self._carry = self._sent - level
        self._carry *= kept
        self._sent = min(max(level + self._carry, 0.0), 1.0)

    def _row(self, reason: int) -> list[float]:
        self._values |= {"valid": not reason, "reason": int(reason), "block": self._block}
        self._values |= {"level": self._true.level, "reward": self._true_rewards.count}
        return [
            *(self._values.get(name, math.nan) for name in self._fields),
            self._sent,
            self._sent_rewards.count,
        ]

    def _feedback(self, t: np.ndarray, rows: list[list[float]]) -> Feedback:
        table = np.array(rows, float)
        computed = table[:, :-2]
        sent = np.where(self._hidden, np.nan, computed) if self._arm.blind else computed.copy()
        sent[:, FIELDS.index("level")], sent[:, FIELDS.index("reward")] = table[:, -2], table[:, -1]
        self._rows += len(t)
        return Feedback(self._rows - len(t), t, sent, computed)


def _donor_level(donor: Donor, block: int, elapsed: float) -> float:
    """At the same time into the same block. A donor who ended sooner is played backwards, then forwards again."""
    first, stop = np.searchsorted(donor.block, [block, block + 1])
    t, level = (donor.t[first:stop], donor.level[first:stop]) if stop > first else (donor.t, donor.level)
    span = t[-1] - t[0]
    at = span - abs(elapsed % (2 * span) - span) if span else 0.0
    return float(level[min(np.searchsorted(t, t[0] + at - 1e-6), len(t) - 1)])
