"""One recording through the measures, as fast as the machine allows."""

from collections.abc import Callable
from typing import Any

from ..sim.formats.inputs import choose_tracks, recording_events
from ..sim.formats.recording import Recording
from ..stream.chunks import Opened, Samples
from ..stream.errors import require
from ..stream.measure import Measure, Results
from ..stream.pipeline import Analysis, Pipeline
from .results import build_summary


def analyze(
    recording: Recording,
    analysis: Analysis,
    progress: Callable[[float], None] = lambda _: None,
    kinds: list[type[Measure]] | None = None,
) -> tuple[dict[str, Any], list[Results]]:
    """The summary, and the results behind it. `progress` gets the share done."""
    names = analysis.signal.eeg.stream, analysis.signal.motion.stream
    tracks = dict(choose_tracks(recording, *names))
    require(
        "eeg" in tracks and "motion" in tracks, "The recording ends before its EEG and motion streams begin."
    )
    pipeline = Pipeline(analysis, kinds)
    eeg_stream, done = None, 0
    for event in recording_events(recording, *names):
        pipeline.push(event, ticks=False)
        if isinstance(event, Opened) and event.role == "eeg":
            eeg_stream = event.stream
        elif isinstance(event, Samples) and event.stream == eeg_stream:
            done += len(event.t)
            progress(done / tracks["eeg"].samples)
    results = pipeline.finish()
    features = pipeline.features
    return build_summary(features.summary(), recording.notices + features.notices(), results), results
