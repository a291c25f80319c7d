"""A lab's own measures. Only the process that runs one imports its code; all others work from its description."""

import copy
import functools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .core.figures import Figure, Plot
from .core.frames import Frames
from .core.measure import Measure, Result, Results, Scope
from .core.probe import Probe
from .core.state import Portable

NODE_PREFIX = "plugin-"
# For each source that this process has imported: makes the measure from its settings, its scope and the other tables.
IMPORTED: dict[str, Callable[[dict[str, Any], Scope, dict[str, Any]], Measure]] = {}


@dataclass(frozen=True)
class Plugin(Portable):
    """Stands among an analysis's tables, in the place of the measure's own settings."""

    source: str
    name: str
    table: str
    settings: dict[str, Any]
    outputs: tuple[str, ...]
    probes: tuple[Probe, ...]
    plots: tuple[Plot, ...]
    refresh_s: float
    first_value_s: float
    carries_over: bool
    checkpoints: bool

    @property
    def kind(self) -> type[Measure]:
        names = ("name", "table", "refresh_s", "first_value_s", "carries_over", "checkpoints")
        return _adapter(**{name: getattr(self, name) for name in names})


class PluginMeasure(Measure):
    """Keeps a plug-in from changing the frames, the outputs or the results of any other measure."""

    def __init__(self, settings: Plugin, scope: Scope, tables: dict[str, Any]) -> None:
        self._outputs = settings.outputs
        self._measure = IMPORTED[settings.source](settings.settings, scope, tables)

    @classmethod
    def output_names(cls, settings: Plugin) -> tuple[str, ...]:
        return settings.outputs

    @classmethod
    def probes(cls, settings: Plugin, tables: dict[str, Any]) -> list[Probe]:
        return list(settings.probes)

    @classmethod
    def plots(cls, settings: Plugin) -> list[Plot]:
        return list(settings.plots)

    def carry_over(self, earlier: Any) -> None:
        self._measure.carry_over(earlier._measure)

    def push(self, frames: Frames) -> None:
        self._measure.push(copy.deepcopy(frames))

    def flush(self) -> None:
        self._measure.flush()

    def read(self) -> dict[str, float]:
        values = self._measure.read()
        return {name: math.nan if values[name] is None else float(values[name]) for name in self._outputs}

    def summary(self) -> dict[str, Any]:
        summary = _plain(self._measure.summary() or {self.name: self.read()})
        texts = {key: list(map(str, summary.pop(key))) for key in ("warnings", "notices") if key in summary}
        return texts | (summary if summary.keys() == {self.name} else {self.name: summary})

    def figures(self) -> list[Figure]:
        return [replace(figure, data=_plain(figure.data)) for figure in self._measure.figures()]

    def arrays(self) -> dict[str, dict[str, np.ndarray]]:
        """All go into one file, named after the measure."""
        found = {name: np.asarray(a) for part in self._measure.arrays().values() for name, a in part.items()}
        return {self.name: found} if found else {}


def failure_warning(name: str, cause: str) -> str:
    return f"The plug-in '{name}' was left out, because it failed: {cause}. All other results are complete."


def failed_results(name: str, cause: str) -> Results:
    return Results(Result({name: None, "warnings": [failure_warning(name, cause)]}, {}, []), {}, 0)


@functools.cache
def _adapter(name: str, **attributes: Any) -> type[Measure]:
    attributes |= {"name": name, "node": NODE_PREFIX + name, "__module__": __name__}
    return type(f"PluginMeasure_{name}", (PluginMeasure,), attributes)


def _plain(value: Any) -> Any:
    """Raises here, inside the plug-in's own call, on anything that a report could not hold."""
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))
