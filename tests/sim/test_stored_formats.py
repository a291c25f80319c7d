"""What a released thetamap stored must open, whole, in every later one. Never rewrite the files in stored/."""

from pathlib import Path

from thetamap.launch.settings import parse_launch
from thetamap.sim.formats.session import open_session
from thetamap.study.analyze import analyze

STORED = Path(__file__).with_name("stored")


def test_a_session_of_format_1():
    session = open_session(STORED / "session-format-1.xdf")
    launch = parse_launch(session.settings)
    used = analyze(session, launch.analysis).summary["input"]
    assert (used["eeg"]["samples"], used["motion"]["samples"], used["eeg"]["reference"]) == (
        384,
        360,
        "M1,M2",
    )
    assert launch.feedback.high == 12 and not session.notices
    assert len(session.outputs()["feedback"][1]["level"]) >= 360
