"""The launch file's [study] table."""

from dataclasses import dataclass
from typing import Literal

from ...stream.core.errors import require
from ...stream.core.state import Portable


@dataclass(frozen=True)
class StudySettings(Portable):
    """`swaps = "matching"` takes one recording of each other person for a path, in place of all of them."""

    swaps: Literal["all", "matching"] = "all"
    sweep: bool = True
    montage: str = ""
    forward_file: str = ""
    radius_mm: float = 15.0
    seed_mm: tuple[float, ...] = ()
    outcome: Literal["field.predicted", "stacc.z", "stacc.strength", "hex.z", "hex.beta"] = "field.predicted"
    permutations: int = 2000
    seed: int = 0

    def __post_init__(self) -> None:
        require(not (self.montage and self.forward_file), "give montage or forward_file, not both")
        require(1 <= self.radius_mm <= 100, "radius_mm must lie between 1 and 100")
        require(len(self.seed_mm) in (0, 3), "seed_mm must be [x, y, z]")
        require(100 <= self.permutations <= 100_000, "permutations must lie between 100 and 100,000")
        require(self.seed >= 0, "seed cannot be negative")
