"""One recording through the measures, as fast as the machine allows."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ..formats.inputs import choose_tracks, recording_events
from ..formats.recording import Recording
from ..formats.xdf.session import Session
from ..reports.summary import Outcome, build_summary
from ..stream.core.chunks import Opened, Samples
from ..stream.core.errors import require
from ..stream.core.frames import Frames
from ..stream.core.measure import BlockedMeasure, Measure
from ..stream.core.probe import Probe
from ..stream.feedback_settings import FeedbackSettings
from ..stream.pipeline import Analysis
from ..stream.plugins import PluginMeasure
from ..stream.signals.features import Features
from ..stream.signals.selection import wanted_streams
from .guard import GuardedMeasure
from .history import ReadoutHistory


def all_frames(
    recording: Recording, analysis: Analysis, probes: list[Probe]
) -> tuple[Frames | None, Features]:
    """The whole recording through the signal chain, and that chain at its end."""
    signal, parts = analysis.signal, []
    features = Features(signal, probes)
    for event in itertools.chain(
        recording_events(recording, signal.eeg.stream, signal.motion.stream), [None]
    ):
        features.push(event, ticks=False) if event else features.finish()
        if frames := features.take_frames():
            parts.append(frames)
    return Frames.join(parts) if parts else None, features


def analyze(
    recording: Recording,
    analysis: Analysis,
    progress: Callable[[float], None] = lambda _: None,
    kinds: list[type[Measure]] | None = None,
    over_time: bool = False,
    feedback: FeedbackSettings | None = None,
    unblind: bool = False,
) -> Outcome:
    """`progress` gets the share done.

    With `over_time`, the measures are also read along the way, and shaped into feedback by these settings.
    """
    names = analysis.signal.eeg.stream, analysis.signal.motion.stream
    tracks = dict(choose_tracks(recording, *names))
    require(
        tracks.keys() >= wanted_streams(*names).keys(),
        "The recording ends before its EEG and motion streams begin.",
    )
    features, eeg_stream, done = analysis.features(kinds, late_ticks=over_time), None, 0
    measures: list[BlockedMeasure | GuardedMeasure] = [
        GuardedMeasure(kind, analysis) if issubclass(kind, PluginMeasure) else analysis.measure(kind)
        for kind in kinds or analysis.kinds()
    ]

    def measure_all(frames: Frames) -> None:
        for measure in measures:
            measure.push(frames)

    paced_by = tracks.get("motion", tracks["eeg"])
    seconds = paced_by.end - paced_by.start
    history = (
        ReadoutHistory(measures, analysis, seconds, feedback or FeedbackSettings()) if over_time else None
    )

    # The measures take one stretch on the other core while the next is read and filtered.
    with ThreadPoolExecutor(1) as other_core:
        measuring = other_core.submit(lambda: None)
        for event in itertools.chain(recording_events(recording, *names), [None]):
            features.push(event, ticks=False) if event else features.finish()
            if frames := features.take_frames():
                measuring.result()
                if history:
                    measuring = other_core.submit(
                        history.push, frames, features.take_ticks(), features.delay_s
                    )
                else:
                    measuring = other_core.submit(measure_all, frames)
            if isinstance(event, Opened) and event.role == "eeg":
                eeg_stream = event.stream
            elif isinstance(event, Samples) and event.stream == eeg_stream:
                done += len(event.t)
                progress(done / tracks["eeg"].samples)
        measuring.result()
    results = [measure.finish() for measure in measures]
    summary = build_summary(features.summary(), recording.notices + features.notices(), results)
    series, computed = history.finish() if history else ({}, None)
    sent, settings = (recording.outputs(), recording.settings) if isinstance(recording, Session) else ({}, {})
    return Outcome(summary, results, features.origin, series, computed, sent, settings, unblind)
