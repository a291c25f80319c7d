"""Puts the measures' results together, and writes them to the output folder."""

import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.recording import Recording
from ..formats.xdf.session import Session, Table
from ..stream.core.errors import InputError, require
from ..stream.core.measure import Result, Results
from ..stream.measures.steps.warnings import summary_warnings
from .feedback import describe_feedback, write_feedback

FORMAT = 1
RESULT_FILES = ("session.xdf", "summary.json", "stacc.npz", "field.npz", "feedback.csv")
DIGITS = 7  # sums taken in another order differ far below this, so live and offline summaries are the same


@dataclass
class Outcome:
    """`origin` is the stamp that times count from. `series` holds each output's stamps and values.

    `feedback` is what the recording would have given.
    """

    summary: dict[str, Any]
    results: list[Results]
    origin: float
    series: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    feedback: Table | None = None

    def add_feedback(self, recording: Recording, unblind: bool = False) -> None:
        """Puts into the summary the feedback that a run sent, or else the one that was worked out."""
        sent, blind = None, False
        if isinstance(recording, Session):
            sent, blind = (
                recording.outputs().get("feedback"),
                recording.settings.get("arm", {}).get("blind", False),
            )
        if table := sent or self.feedback:
            self.summary = for_json(
                describe_feedback(self.summary, table, self.origin, bool(sent), blind and not unblind)
            )

    def parts(self) -> list[tuple[dict[str, Any], list[Result]]]:
        """The whole run, then each block: its summary, and each measure's result."""
        blocks = [(block, _of_block(self.results, block["number"])) for block in self.summary["blocks"]]
        return [(self.summary, [result.whole for result in self.results]), *blocks]


def check_folder(folder: Path) -> None:
    for name in RESULT_FILES:
        require(
            not (folder / name).exists(),
            f"{folder} already holds {'a recording' if name.endswith('xdf') else 'results'} ({name}). "
            "Choose another --out folder: nothing is overwritten.",
        )
    require(folder.is_dir() or not folder.exists(), f"{folder} is a file. Name a folder with --out.")


def prepare_folder(folder: Path) -> None:
    check_folder(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder {folder} cannot be made: {error.strerror}. Choose another --out."
        ) from None
    require(os.access(folder, os.W_OK), f"{folder} cannot be written to. Choose another --out.")


def build_summary(signal: dict[str, Any], notices: list[str], results: list[Results]) -> dict[str, Any]:
    """`signal` is the summary of the signal chain."""
    summary = _merged([{"format": FORMAT}, *(result.whole.summary for result in results), signal])
    summary["blocks"] = [
        _merged([block, *(part.summary for part in _of_block(results, block["number"]))])
        for block in signal.get("blocks", [])
    ]
    summary["warnings"], summary["notices"] = (
        summary.pop("warnings", []) + summary_warnings(summary),
        notices + list(dict.fromkeys(summary.pop("notices", []))),
    )
    return for_json(summary)


def write_results(folder: Path, outcome: Outcome) -> None:
    try:
        for part, measures in outcome.parts():
            suffix = f"-block{part['number']}" if "number" in part else ""
            for stem, arrays in _merged([measure.arrays for measure in measures]).items():
                np.savez_compressed(folder / f"{stem}{suffix}.npz", format=FORMAT, **arrays)
        if outcome.feedback:
            write_feedback(folder / "feedback.csv", outcome.feedback, outcome.origin)
        write_json(folder / "summary.json", outcome.summary)
    except OSError as error:
        raise InputError(f"The results cannot be written to {folder}: {error.strerror}.") from None


def write_json(path: Path, content: dict[str, Any]) -> None:
    """A reader never sees half a file."""
    draft = path.with_name(path.name + ".part")
    draft.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    draft.replace(path)


def _of_block(results: list[Results], number: int) -> list[Result]:
    return [result.blocks[str(number)] for result in results if str(number) in result.blocks]


def _merged(parts: list[dict[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for key, value in (item for part in parts for item in part.items()):
        if isinstance(merged.get(key), dict):
            value = _merged([merged[key], value])
        elif isinstance(merged.get(key), list):
            value = merged[key] + value
        merged[key] = value
    return merged


def for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return float(f"{value:.{DIGITS}g}") if math.isfinite(value) else None
    return value
