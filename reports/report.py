"""report.html: one file that needs nothing else, with the tables beside it."""

from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.recording import Recording
from ..formats.xdf.session import Session
from ..stream.core.errors import InputError
from ..stream.pipeline import Analysis
from . import drawing
from .feedback import reasons_text
from .methods_text import methods
from .page import asset, closing_sections, html_list, html_table, opening, shown
from .summary import Outcome
from .tables import events, write_tables

Series = dict[str, tuple[np.ndarray, np.ndarray]]
MOST_POINTS = 1500
MOST_EVENTS = 200
LIBRARIES = ("thetamap", "numpy", "scipy", "numba", "pylsl", "pyzmq", "mne")
FROM_THE_LIVE_RUN = ("latency", "loop")
RESULTS = {
    "walking (s)": ("walking", "seconds", ".0f"),
    "rejected": ("rejected", "share", ".1%"),
    "tracking lost": ("rejected", "tracking_lost_share", ".1%"),
    "steps explained": ("steps", "share", ".0%"),
    "map strength": ("stacc", "strength", ".4f"),
    "map z": ("stacc", "z", ".2f"),
    "map p": ("stacc", "p", ".3f"),
    "map found": ("stacc", "found", ""),
    "field spacing (m)": ("field", "spacing_m", ".2f"),
    "field angle (°)": ("field", "orientation_deg", ".0f"),
    "gridness": ("field", "gridness", ".2f"),
    "six-fold z": ("hex", "z", ".2f"),
    "six-fold p": ("hex", "p", ".3f"),
    "orientation (°)": ("hex", "orientation_deg", ".1f"),
    "grid found": ("hex", "found", ""),
}


def write_report(
    folder: Path,
    outcome: Outcome,
    recording: Recording,
    analysis: Analysis,
    settings: dict[str, Any],
    unblind: bool = False,
) -> None:
    live = isinstance(recording, Session)
    # Feedback went out under the run's settings, whatever this analysis uses.
    if isinstance(recording, Session):
        settings = settings | {
            name: recording.settings.get(name, settings[name]) for name in ("feedback", "arm", "outputs")
        }
    series = _series(outcome, recording)
    if settings["arm"]["blind"] and not unblind:  # the level beside the measures would tell the arm
        settings = {name: table for name, table in settings.items() if name != "arm"}
        series.pop("level", None)
    try:
        write_tables(folder, outcome, series)
        page = "\n".join(_page(folder.absolute().name, outcome, analysis, settings, series, live))
        (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"The report cannot be written to {folder}: {error.strerror}.") from None


def _series(outcome: Outcome, recording: Recording) -> Series:
    series = dict(outcome.series)
    for source, (t, columns) in recording.outputs().items() if isinstance(recording, Session) else ():
        if source == "feedback":
            series["level"] = _level(t, columns)
        elif source in FROM_THE_LIVE_RUN or (not outcome.series and source != "computed"):
            series |= {name: (t, values) for name, values in columns.items()}
    if outcome.feedback and "level" not in series:
        series["level"] = _level(*outcome.feedback)
    return {name: (t - outcome.origin, values) for name, (t, values) in series.items()}


def _level(t: np.ndarray, columns: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    every = max(len(t) // (4 * MOST_POINTS), 1)
    return t[::every], np.where(columns["valid"] > 0, columns["level"], np.nan)[::every]


def _page(
    name: str, outcome: Outcome, analysis: Analysis, settings: dict[str, Any], series: Series, live: bool
) -> Iterator[str]:
    summary, parts = outcome.summary, [part for part in outcome.parts() if part[0].get("kind") != "rest"]
    titles = [
        f"Block {part['number']}: {part['name']}" if "number" in part else "The whole run"
        for part, _ in parts
    ]
    yield opening(f"thetamap report: {name}")
    yield from (f'<p class="alarm">{escape(warning)}</p>' for warning in summary["warnings"])
    rows = (
        [title, *(shown(part.get(a, {}).get(b), form) for a, b, form in RESULTS.values())]
        for title, (part, _) in zip(titles, parts, strict=True)
    )
    yield html_table(["", *RESULTS], rows)
    yield html_list(summary["notices"])
    yield from _feedback(titles, [part for part, _ in parts])
    yield from _steps(titles, [part for part, _ in parts])
    yield from (
        f'<h2>{escape(title)}</h2><div class="grid" id="figures-{n}"></div>' for n, title in enumerate(titles)
    )
    yield from _input_and_latency(summary, series)
    yield "<h2>Methods</h2><p>Made from the settings, by the items of the CRED-nf checklist. Fill in the brackets.</p>"
    yield from (
        f"<p><b>{escape(item)}.</b> {escape(text)}</p>" for item, text in methods(settings, summary, live)
    )
    yield closing_sections(LIBRARIES, settings)
    data = [
        _drawn(part, [f for m in measures for f in m.figures], summary, analysis, series)
        for part, measures in parts
    ]
    yield f'<script id="data" type="application/json">{drawing.to_json(data)}</script>'
    yield f"<script>{asset('figures.js')}</script><script>{asset('report.js')}</script></body></html>"


def _feedback(titles: list[str], parts: list[dict[str, Any]]) -> Iterator[str]:
    if "feedback" not in parts[0]:
        return
    yield "<h2>Feedback</h2>"
    if parts[0]["feedback"]["source"] == "simulated":
        yield "<p>No feedback was sent. This is what the recording would have given, as in feedback.csv.</p>"
    accounts = (
        (title, part["feedback"]) for title, part in zip(titles, parts, strict=True) if "feedback" in part
    )
    rows = (
        [
            title,
            f"{one['valid_share']:.1%}",
            shown(one["mean_level"], ".2f"),
            shown(one["rewards"], "d"),
            reasons_text(one),
        ]
        for title, one in accounts
    )
    yield html_table(["", "valid", "mean level", "rewards", "why the rest was not valid"], rows)


def _steps(titles: list[str], parts: list[dict[str, Any]]) -> Iterator[str]:
    def row(title: str, part: dict[str, Any]) -> list[str]:
        recorded, movement = (part.get("controls", {}).get(name, {}) for name in ("as_recorded", "movement"))
        z = part.get("stacc", {}).get("z"), recorded.get("z"), movement.get("z"), movement.get("similarity")
        return [title, *(shown(value, ".2f") for value in (*z, part.get("steps", {}).get("eeg_lag_s")))]

    yield (
        "<h2>Steps</h2><p>Steps shake the electrodes. On routes that are walked again, their artefact is locked to "
        "position and looks like a map. The first two columns show what cleaning changed. The next two show whether "
        "the head's movement alone gives a map, and whether that map resembles the result. A dash there means that "
        "the steps explained nothing. The EEG normally follows the head by 0 to 0.15 s.</p>"
    )
    header = [
        "",
        "map z",
        "map z as recorded",
        "z of movement alone",
        "similarity (r)",
        "EEG follows head by (s)",
    ]
    yield html_table(header, map(row, titles, parts))


def _drawn(
    part: dict[str, Any], figures: list[Any], summary: dict[str, Any], analysis: Analysis, series: Series
) -> dict[str, Any]:
    plots = drawing.all_plots(analysis)
    end = max((t[-1] for t, _ in series.values() if len(t) and np.isfinite(t[-1])), default=0.0)
    first, last = (part["start_s"], part["start_s"] + part["seconds"]) if "number" in part else (0.0, end)
    drawn = {}
    for name in {name for plot in plots for name in (*plot.lines, *(plot.band or ()))} & series.keys():
        t, values = series[name]
        inside = np.flatnonzero((t >= first) & (t <= last + 1e-3))
        inside = inside[:: max(len(inside) // MOST_POINTS, 1)]
        drawn[name] = t[inside], values[inside]
    blocks = [{"start": b["start_s"], "name": b["name"]} for b in summary["blocks"] if "number" not in part]
    return {
        "figures": figures,
        "plots": plots,
        "series": drawn,
        "span": (first, max(last, first + 1)),
        "blocks": blocks,
    }


def _input_and_latency(summary: dict[str, Any], series: Series) -> Iterator[str]:
    yield "<h2>Input, gaps and events</h2>"
    streams = (summary["input"][role] for role in ("eeg", "motion"))
    counts = (
        [
            s["stream"],
            s["rate_hz"],
            f"{s['samples']:,}",
            len(s["gaps"]),
            f"{sum(g['seconds'] for g in s['gaps']):.2f}",
            s["dropped_samples"],
            s["clock_resets"],
        ]
        for s in streams
    )
    yield html_table(
        ["stream", "rate (Hz)", "samples", "gaps", "in gaps (s)", "dropped", "clock resets"], counts
    )
    yield (
        "<p>Walking samples rejected: "
        + ", ".join(f"{k} {n:,}" for k, n in summary["rejected"]["samples"].items())
        + ".</p>"
    )
    if happened := events(summary):
        yield html_table(
            ["time (s)", "lasting (s)", "event"],
            ([shown(t, ".1f"), shown(s, ".1f"), text] for t, s, text in happened[:MOST_EVENTS]),
        )
        yield "<p>events.csv has the rest.</p>" * (len(happened) > MOST_EVENTS)
    yield "<h2>Latency</h2>"
    rows = [
        [f"filter delay of {name}", f"{1000 * seconds:.0f}", ""]
        for name, seconds in summary["delays_s"].items()
    ]
    measured = {
        "input to feedback": ("latency_ms", "latency_max_ms"),
        "input to the engine's answer": ("loop_latency_ms",) * 2,
    }
    for label, (typical, worst) in measured.items():
        figures = (
            [f"{np.median(series[typical][1]):.1f}", f"{series[worst][1].max():.1f}"]
            if typical in series
            else ["not measured", ""]
        )
        rows.append([label, *figures])
    yield html_table(["", "median (ms)", "maximum (ms)"], rows)
