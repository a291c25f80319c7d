"""Tidy CSV tables: one observation a row."""

import csv
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.tables.spreadsheet import as_text
from .summary import FORMAT, Outcome

NOT_RESULTS = ("format", "blocks", "events", "notices", "warnings", "number")


def write_csv(path: Path, header: list[str], rows: Iterable[Iterable[Any]]) -> None:
    """With a byte-order mark, without which Excel garbles anything but ASCII."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([header, *([_cell(value) for value in row] for row in rows)])


def write_tables(folder: Path, outcome: Outcome, series: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
    """Block 0 is the whole run. `series` has times that count from the first motion frame."""
    results, bins = [[0, "format", FORMAT]], []
    for part, measures in outcome.parts():
        block = part.get("number", 0)
        results += [
            [block, *item] for item in flattened({k: v for k, v in part.items() if k not in NOT_RESULTS})
        ]
        for saved in (measure.arrays["stacc"] for measure in measures if "stacc" in measure.arrays):
            for x, y in np.argwhere(np.isfinite(saved["map"])):
                bins.append(
                    [block, saved["dx"][x], saved["dy"][y], *(saved[n][x, y] for n in ("map", "se", "pairs"))]
                )
    write_csv(folder / "results.csv", ["block", "measure", "value"], results)
    write_csv(folder / "map.csv", ["block", "dx_m", "dy_m", "r", "se", "pairs"], bins)
    over_time = (
        [round(t, 3), name, value]
        for name, both in series.items()
        for t, value in zip(*(a.tolist() for a in both), strict=True)
    )
    write_csv(folder / "series.csv", ["time_s", "measure", "value"], over_time)
    write_csv(folder / "events.csv", ["time_s", "seconds", "event"], events(outcome.summary))


def events(summary: dict[str, Any]) -> list[list[Any]]:
    rows = [[event["time_s"], None, event["text"].removeprefix("log ")] for event in summary["events"]]
    rows += [
        [block["start_s"], block["seconds"], f"block {block['number']}: {block['name']}"]
        for block in summary["blocks"]
    ]
    rows += [
        [change["time_s"], None, f"reward threshold set to {change['reward_level']:g}"]
        for change in summary.get("feedback", {}).get("thresholds", ())
    ]
    for role, name in (("eeg", "EEG"), ("motion", "motion")):
        rows += [
            [gap["start_s"], gap["seconds"], f"gap in the {name}"] for gap in summary["input"][role]["gaps"]
        ]
    return sorted(rows, key=lambda row: row[0] or 0)


def flattened(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from flattened(item, f"{name}.{key}".lstrip("."))
    else:
        yield name, value


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    if isinstance(value, float):
        return f"{value:.7g}" if math.isfinite(value) else ""
    return value
