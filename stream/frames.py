"""What the signal chain hands on: frames for the measures and ticks for the feedback."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from .state import Portable
from .wavelets import Probe


class Reason(IntEnum):
    """Why feedback is not valid. The numbers are sent to VR engines, so they never change."""

    NONE = 0
    WARMING_UP = 1
    TOO_LITTLE_DATA = 2
    EEG_STALE = 3
    MOTION_STALE = 4
    TRACKING_LOST = 5
    ARTEFACT = 6
    BAD_ELECTRODE = 7
    MEASURE_STALE = 8
    NO_FEEDBACK_BLOCK = 9
    PAUSED = 10

    @property
    def text(self) -> str:
        return "" if self is Reason.NONE else self.name.lower().replace("_", " ").replace("eeg", "EEG")


@dataclass(frozen=True)
class Frames(Portable):
    """Motion frames with the EEG's values aligned to them, about a second behind the input.

    `index` counts the frames before these. `speed` and `heading` (radians) are NaN where tracking is lost,
    and a probe's values where the EEG is missing or rejected. `block` is 0 outside the protocol's blocks.
    """

    index: int
    t: np.ndarray
    dt: np.ndarray
    xy: np.ndarray
    speed: np.ndarray
    heading: np.ndarray
    walking: np.ndarray
    fault: np.ndarray
    block: np.ndarray
    values: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, probe: Probe) -> np.ndarray:
        values = self.values.get(probe.key)
        return np.full(len(self), np.nan) if values is None else values

    def part(self, first: int, stop: int | None = None) -> "Frames":
        columns = {
            name: column[first:stop] for name, column in vars(self).items() if isinstance(column, np.ndarray)
        }
        values = {key: column[first:stop] for key, column in self.values.items()}
        return Frames(index=self.index + first, values=values, **columns)

    @staticmethod
    def join(parts: list["Frames"]) -> "Frames":
        """The parts must follow on from each other."""
        if len(parts) == 1:
            return parts[0]
        names = [name for name, column in vars(parts[0]).items() if isinstance(column, np.ndarray)]
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        values = {key: np.concatenate([part.values[key] for part in parts]) for key in parts[0].values}
        return Frames(index=parts[0].index, values=values, **columns)


@dataclass(frozen=True)
class Ticks(Portable):
    """One row for each motion frame, as soon as it arrives. `index` counts the ticks before these."""

    index: int
    t: np.ndarray
    speed: np.ndarray
    theta_power: np.ndarray
    reason: np.ndarray
    block: np.ndarray
