"""Figures as JSON, and the script and style that draw them in the monitor and in the report."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..stream.core.figures import Figure, Plot
from ..stream.pipeline import Analysis

FOLDER = Path(__file__).with_name("pages")
LEVEL = Plot(
    "Feedback level",
    {"level": "level"},
    span=(0, 1),
    note="Gaps: not valid, so held",
    rank=3,
    shown_blind=True,
)
LATENCY = Plot(
    "Latency",
    {"latency_ms": "input to feedback", "loop_latency_ms": "input to the engine's answer"},
    "ms",
    span=(0, 10),
    rank=11,
    shown_blind=True,
)


def all_plots(analysis: Analysis) -> list[Plot]:
    return [
        LEVEL,
        LATENCY,
        *(plot for kind in analysis.kinds() for plot in kind.plots(analysis.tables[kind.table])),
    ]


def to_json(value: Any) -> str:
    """Safe inside a script element, whatever text it holds."""
    return json.dumps(_plain(value), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _plain(value: Any) -> Any:
    if isinstance(value, Figure | Plot):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        finite = np.isfinite(value)
        largest = np.abs(value[finite]).max(initial=0)
        digits = max(3 - math.floor(math.log10(largest)), 2) if largest else 0  # more than a screen can show
        rounded = np.round(np.where(finite, value, 0), digits).astype(object)
        rounded[~finite] = None
        return rounded.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
