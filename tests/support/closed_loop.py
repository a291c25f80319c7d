"""The loop from participant to feedback and back, in one process."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from thetamap.launch.settings import parse_launch, read_launch_file
from thetamap.sim.learner import Learner
from thetamap.stream.chunks import ClockOffset, Opened, Samples
from thetamap.stream.feedback import FIELDS, Donor, Shaper
from thetamap.stream.pipeline import Pipeline
from thetamap.stream.stacc import StaccMap, StaccTest
from thetamap.study.results import build_summary

from support.feeding import ROLES
from support.scenarios import NOTHING

TRAINING = read_launch_file(Path("training")) | {
    "stacc": {"map": {"cell_m": 0.05}, "null": {"surrogates": 99}}
}


def learner(seed):
    return Learner(replace(NOTHING, seed=seed, map_share=0.1))


def close_the_loop(participant, settings, seconds, donor=None, step_s=2.0, kinds=(StaccTest, StaccMap)):
    """Returns the summary, and the feedback that was sent, by field."""
    launch = parse_launch(settings)
    pipeline, rows = Pipeline(launch.analysis, list(kinds)), []
    shaper = Shaper(launch.feedback, launch.tables["arm"], launch.tables["protocol"])
    for stream, info in enumerate(participant.truth.streams()[:2]):
        pipeline.push(Opened(stream, ROLES[stream], info))
        pipeline.push(ClockOffset(stream, 0.0, 0.0))
    while participant.time < seconds:
        eeg, motion, _ = participant.step(step_s)
        pipeline.push(Samples(0, *eeg))
        feedback = shaper.push(pipeline.push(Samples(1, *motion)), donor)
        shaper.update(pipeline.measures[0].read())
        rows.append(np.column_stack((feedback.t, feedback.sent)))
        if isinstance(participant, Learner) and feedback.sent[-1, 1]:
            participant.see(feedback.sent[-1, 0])
    results = pipeline.finish()
    sent = dict(zip(("t", *FIELDS), np.vstack(rows).T, strict=True))
    return build_summary(pipeline.features.summary(), [], results), sent


def true_and_yoked(seed):
    """The same participant under its own feedback and under another's: each test block's strength, and the skill."""
    _, shown = close_the_loop(learner(seed + 1000), TRAINING, 600)
    donor = Donor(shown["t"], shown["level"], shown["block"].astype(int))
    outcome = []
    for arm in ({}, {"kind": "yoked", "recording": "donor"}):
        participant = learner(seed)
        summary, _ = close_the_loop(participant, TRAINING | {"arm": arm}, 780, donor)
        outcome.append((summary["blocks"][1]["stacc"]["strength"], participant.skill))
    return outcome
