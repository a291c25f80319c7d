"""Each figure as a vector file for a journal, and its numbers as a table."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..stream.core.figures import Figure, Plot
from ..stream.pipeline import Analysis
from .summary import Outcome, Series

FOLDER = "report-figures"
# Text stays text, in fonts that journals accept, so that it can be edited.
VECTOR_STYLE: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "thetamap"}
IMAGE_DPI = 600  # for maps, which are pixels within the vector file

Columns = dict[str, Any]


@dataclass(frozen=True)
class ReportSettings:
    figures: Literal["svg", "pdf", "none"] = "svg"


def file_stem(title: str, taken: set[str]) -> str:
    """Safe on every system, whatever a plug-in calls its figure. It is added to `taken`."""
    stem = "-".join(re.findall("[a-z0-9]+", title.lower()))[:80] or "figure"
    while stem in taken or re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem):
        stem += "-2"
    taken.add(stem)
    return stem


def as_bytes(page: Any, kind: str) -> bytes:
    """`page` is a matplotlib figure."""
    import matplotlib

    with matplotlib.rc_context(VECTOR_STYLE):
        page.savefig(file := io.BytesIO(), format=kind, dpi=IMAGE_DPI)
    return file.getvalue()


def figure_files(outcome: Outcome, analysis: Analysis, kind: str) -> Iterator[tuple[str, bytes, Columns]]:
    """The name, the file and the data of each figure in the report that has something to show."""
    from .static_figures import draw_alone, has_data

    taken: set[str] = set()
    for part, _ in outcome.parts():
        number = part.get("number", 0)
        panels, series = outcome.panels(analysis, number)
        for panel in (one for one in panels if part.get("kind") != "rest" and has_data(one, series)):
            stem = file_stem(f"block{number} " * bool(number) + panel.title, taken)
            try:
                picture, columns = as_bytes(draw_alone(panel, series), kind), _columns(panel, series)
            except (ValueError, TypeError, LookupError) as error:  # a plug-in's figure may hold anything
                failed = Figure(panel.title, "bars", note=f"It could not be drawn: {error}")
                picture, columns = as_bytes(draw_alone(failed, series), kind), {}
            yield stem, picture, columns


def long_table(name: str, lines: Iterable[tuple[Any, Columns]]) -> Columns:
    """One table of several with the same columns. The column `name` tells them apart."""
    tables = [{name: [label] * len(next(iter(columns.values()))), **columns} for label, columns in lines]
    return {key: [value for table in tables for value in table[key]] for key in (tables[0] if tables else ())}


def _columns(panel: Figure | Plot, series: Series) -> Columns:
    if isinstance(panel, Plot):
        names = [name for name in (*panel.lines, *(panel.band or ())) if name in series]
        return long_table("measure", ((n, {"time_s": series[n][0], "value": series[n][1]}) for n in names))
    data = panel.data
    if panel.kind == "traces":
        return long_table(
            "line", ((name, {"x": data["t"], "value": line}) for name, line in data["lines"].items())
        )
    values = np.asarray(data["values"], float)
    if panel.kind == "heatmap":
        x, y = np.nonzero(np.isfinite(values))
        return {"x": np.asarray(data["x"])[x], "y": np.asarray(data["y"])[y], "value": values[x, y]}
    if panel.kind == "polar":
        return {"heading_deg": (np.arange(len(values)) + 0.5) * 360 / len(values), "value": values}
    if panel.kind == "bars":
        return {"label": data["labels"], "value": values}
    return {"x_m": data["x"], "y_m": data["y"], "value": values}
