"""The measures there are, and the whole analysis in one process."""

from dataclasses import dataclass, field
from typing import Any

from .band_power import BandPower
from .chunks import Event
from .controls import Controls
from .coupling import Coupling
from .features import Features, SignalSettings
from .field import Field
from .frames import Frames, Ticks
from .hex_published import PublishedHex
from .hexadirectional import Hexadirectional
from .measure import BlockedMeasure, Measure, Results
from .overview import Overview
from .slow_theta import SlowTheta
from .stacc import StaccMap, StaccTest, Walking
from .state import Portable
from .step_controls import StepControls
from .wavelets import Probe
from .waves import Waves

# To add a measure, add its class here.
MEASURES: list[type[Measure]] = [
    Walking,
    Overview,
    StaccMap,
    StaccTest,
    Field,
    Hexadirectional,
    PublishedHex,
    Controls,
    StepControls,
    SlowTheta,
    BandPower,
    Coupling,
    Waves,
]


def default_tables() -> dict[str, Any]:
    return {kind.table: kind.Settings() for kind in MEASURES}


@dataclass(frozen=True)
class Analysis(Portable):
    """All settings that bear on a result. `tables` holds each measure's, by its table's name."""

    signal: SignalSettings = field(default_factory=SignalSettings)
    tables: dict[str, Any] = field(default_factory=default_tables)
    half_life_s: float = 0.0

    def kinds(self) -> list[type[Measure]]:
        return [kind for kind in MEASURES if kind.is_on(self.tables[kind.table])]

    def probes(self, kinds: list[type[Measure]] | None = None) -> list[Probe]:
        probes = [
            p for kind in kinds or self.kinds() for p in kind.probes(self.tables[kind.table], self.tables)
        ]
        return list({probe.key: probe for probe in probes}.values())

    def features(self, kinds: list[type[Measure]] | None = None, late_ticks: bool = False) -> Features:
        return Features(self.signal, self.probes(kinds), late_ticks)

    def measure(self, kind: type[Measure]) -> BlockedMeasure:
        return BlockedMeasure(kind, self.tables, self.signal.protocol, self.half_life_s)


class Pipeline:
    """What the nodes do between them, without sockets. `kinds` narrows it to some of the measures."""

    def __init__(
        self, analysis: Analysis, kinds: list[type[Measure]] | None = None, late_ticks: bool = False
    ) -> None:
        self.features = analysis.features(kinds, late_ticks)
        self.measures = [analysis.measure(kind) for kind in kinds or analysis.kinds()]

    def push(self, event: Event) -> Ticks | None:
        made = self.features.push(event)
        self.measure(self.features.take_frames())
        return made

    def finish(self) -> list[Results]:
        self.features.finish()
        self.measure(self.features.take_frames())
        return [measure.finish() for measure in self.measures]

    def measure(self, frames: Frames | None) -> None:
        if frames is not None:
            for measure in self.measures:
                measure.push(frames)
