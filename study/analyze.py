"""One recording through the measures, as fast as the machine allows."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ..sim.formats.inputs import choose_tracks, recording_events
from ..sim.formats.recording import Recording
from ..stream.chunks import Opened, Samples
from ..stream.errors import require
from ..stream.frames import Frames
from ..stream.measure import BlockedMeasure, Measure
from ..stream.pipeline import Analysis, Pipeline
from .results import Outcome, build_summary


def analyze(
    recording: Recording,
    analysis: Analysis,
    progress: Callable[[float], None] = lambda _: None,
    kinds: list[type[Measure]] | None = None,
    over_time: bool = False,
) -> Outcome:
    """`progress` gets the share done. With `over_time`, the measures are also read along the way."""
    names = analysis.signal.eeg.stream, analysis.signal.motion.stream
    tracks = dict(choose_tracks(recording, *names))
    require(
        "eeg" in tracks and "motion" in tracks, "The recording ends before its EEG and motion streams begin."
    )
    pipeline = Pipeline(analysis, kinds)
    eeg_stream, done = None, 0
    history = (
        _History(pipeline, analysis.tables, tracks["motion"].end - tracks["motion"].start)
        if over_time
        else None
    )

    def measure(frames: Frames | None) -> None:
        pipeline.measure(frames)
        if history:
            history.follow()

    # The measures take one stretch on the other core while the next is read and filtered.
    with ThreadPoolExecutor(1) as other_core:
        measuring = other_core.submit(measure, None)
        for event in recording_events(recording, *names, seconds=history.step_s if history else 60.0):
            pipeline.features.push(event, ticks=False)
            if frames := pipeline.features.take_frames():
                measuring.result()
                measuring = other_core.submit(measure, frames)
            if isinstance(event, Opened) and event.role == "eeg":
                eeg_stream = event.stream
            elif isinstance(event, Samples) and event.stream == eeg_stream:
                done += len(event.t)
                progress(done / tracks["eeg"].samples)
        measuring.result()
    results = pipeline.finish()
    features = pipeline.features
    summary = build_summary(features.summary(), recording.notices + features.notices(), results)
    return Outcome(summary, results, features.origin, history.finish() if history else {})


class _History:
    """Reads quick measures some fifty times in a recording, slow ones a few times, and unplotted ones at the end."""

    def __init__(self, pipeline: Pipeline, tables: dict[str, Any], seconds: float) -> None:
        self.step_s = min(max(seconds / 50, 4.0), 60.0)
        self._measures = [
            measure
            for measure in pipeline.measures
            if type(measure.whole).output_names(tables[measure.whole.table])
        ]
        self._every = [self._interval(measure.whole, tables, seconds) for measure in self._measures]
        self._last = [np.nan] * len(self._measures)
        self._rows: dict[str, list[tuple[float, float]]] = {}

    def follow(self) -> None:
        for n, measure in enumerate(self._measures):
            if np.isnan(self._last[n]):
                self._last[n] = measure.time
            elif measure.time - self._last[n] >= 0.9 * self._every[n]:
                self._last[n] = measure.time
                self._keep(measure)

    def finish(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        for measure in self._measures:
            self._keep(measure)
        return {name: (np.array(rows)[:, 0], np.array(rows)[:, 1]) for name, rows in self._rows.items()}

    def _interval(self, measure: Measure, tables: dict[str, Any], seconds: float) -> float:
        if not measure.plots(tables[measure.table]):
            return np.inf
        return self.step_s if measure.refresh_s < 0.5 else max(seconds / 6, 30 * measure.refresh_s)

    def _keep(self, measure: BlockedMeasure) -> None:
        readout = measure.read()
        for name, value in readout.values.items():
            self._rows.setdefault(name, []).append((readout.t, value))
