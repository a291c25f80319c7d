"""The measures there are, and the whole analysis in one process."""

from dataclasses import dataclass, field
from typing import Any

from .core.chunks import Event
from .core.frames import Frames, Ticks
from .core.measure import BlockedMeasure, Measure, Results
from .core.probe import Probe
from .core.state import Portable
from .measures.band_power import BandPower
from .measures.controls import Controls
from .measures.coupling.measure import Coupling
from .measures.field.measure import Field
from .measures.hex.measure import Hexadirectional
from .measures.hex.published import PublishedHex
from .measures.oscillations import Oscillations
from .measures.overview import Overview
from .measures.slow_theta import SlowTheta
from .measures.stacc.measure import StaccMap, StaccTest, Walking
from .measures.steps.measure import StepControls
from .measures.waves.measure import Waves
from .plugins import Plugin
from .signals.features import Features, SignalSettings

# The built-in measures. A lab's own are plug-ins.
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
    Oscillations,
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
        built_in = [kind for kind in MEASURES if kind.is_on(self.tables[kind.table])]
        return built_in + [plugin.kind for plugin in self.plugins]

    @property
    def plugins(self) -> list[Plugin]:
        return [table for table in self.tables.values() if isinstance(table, Plugin)]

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
