"""What users stored with a release opens, whole, and gives the same numbers. Only the commands are used."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from support.live import LslListener, Run, ZmqListener, thetamap, wait_for

STORED = Path(__file__).with_name("format-1")
MESSAGE = json.loads((STORED / "interface.json").read_text())["message"]
FIELDS = [name for name in MESSAGE if name not in ("seq", "time", "reason_text")]


@pytest.fixture
def runs(lab):
    with zipfile.ZipFile(STORED / "runs.zip") as archive:
        archive.extractall(lab.folder)
    return lab.folder


def assert_holds(now, stored, place="summary"):
    """Keys may be added, and so may warnings and notices."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"warnings", "notices"}:
            assert_holds(now[key], stored[key], f"{place}.{key}")
    elif isinstance(stored, list):
        for n, pair in enumerate(zip(now, stored, strict=True)):
            assert_holds(*pair, f"{place}.{n}")
    else:
        assert now == (pytest.approx(stored, rel=1e-4, abs=1e-5) if isinstance(stored, float) else stored), (
            place
        )


def streams(path):
    loaded = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)[0]
    return {stream["info"]["name"][0]: stream for stream in loaded}


def test_a_finished_run_gives_its_stored_results(lab, runs):
    thetamap("analyze", runs / "finished", "--out", runs / "again")
    stored, again = (json.loads((runs / name / "summary.json").read_text()) for name in ("finished", "again"))
    assert_holds(again, stored)
    assert any("--clean-steps" in notice for notice in again["notices"])
    cleaned = lab.analyze(runs / "finished", "--clean-steps")
    assert cleaned["controls"]["as_recorded"]["z"] == stored["stacc"]["z"] != cleaned["stacc"]["z"]
    with np.load(runs / "finished/stacc.npz") as before, np.load(runs / "again/stacc.npz") as now:
        for name in before:
            np.testing.assert_allclose(now[name], before[name], atol=1e-6)
    before, now = (
        {tuple(row.split(",")[:2]) for row in (runs / name / "results.csv").read_text("utf-8").splitlines()}
        for name in ("finished", "again")
    )
    assert before <= now


def test_an_interrupted_run_gives_what_the_release_made_of_it(lab, runs):
    stored = json.loads((STORED / "interrupted-summary.json").read_text())
    assert_holds(lab.analyze(runs / "interrupted"), stored)


def test_a_short_demo_opens(lab):
    used = lab.analyze(STORED / "short-demo.xdf")["input"]
    assert [used["eeg"]["samples"], used["motion"]["samples"], used["eeg"]["reference"]] == [
        384,
        360,
        "M1,M2",
    ]


def test_an_interrupted_run_resumes_with_its_rewards_and_one_whole_recording(lab, runs):
    out, stored = runs / "interrupted", json.loads((STORED / "interrupted-summary.json").read_text())
    run = lab.keep(Run(lab.folder, "run", "--resume", out, out=out))
    listener = lab.keep(ZmqListener(run.described))
    lab.start("replay", runs / "finished", "--speed", 6).ends()  # faster, the map may go stale
    wait_for(lambda: any(row["valid"] for row in listener.rows), "valid feedback")
    live = run.stop()
    assert listener.rows[0]["reward"] > 3
    assert live["input"]["eeg"]["samples"] == stored["input"]["eeg"]["samples"] + 13_000
    assert "restart" not in run.text and live == lab.analyze(out)
    feedback = streams(out / "session.xdf")["thetamap"]
    assert len(feedback["time_stamps"]) > stored["input"]["motion"]["samples"] + 3000
    rewards = feedback["time_series"][:, FIELDS.index("reward")]
    assert rewards[-1] == listener.rows[-1]["reward"] and set(feedback["time_series"][:, 1]) == {0, 1}


def test_a_launch_file_drives_the_same_messages_and_a_stored_run_can_be_yoked_to(lab, runs):
    launch = runs / "yoked.toml"
    yoked = '[arm]\nkind = "yoked"\nrecording = "finished/session.xdf"\n'
    launch.write_text((STORED / "lab.toml").read_text() + yoked)
    run = lab.keep(Run(lab.folder, "run", launch, "--out", runs / "new", out=runs / "new"))
    assert_holds(list(run.described)[:6], list(json.loads((runs / "finished/run.json").read_text())))
    lsl, zeromq = lab.keep(LslListener(run.described)), lab.keep(ZmqListener(run.described))
    lab.start("replay", runs / "finished", "--speed", 6).ends()  # faster, the map may go stale
    wait_for(lambda: any(row["valid"] for row in zeromq.rows), "valid feedback")
    run.stop()
    assert lsl.info.get_channel_labels()[: len(FIELDS)] == FIELDS
    assert set(zeromq.rows[-1]) >= set(MESSAGE)
    assert "Feedback was driven by map_z" in (run.out / "report.html").read_text("utf-8")


def test_spatial_filters_are_applied(lab):
    cap = "--duration", 20, "--channels", 16, "--rate", 128
    thetamap("simulate", "--out", lab.folder / "cap.xdf", *cap)
    launch = lab.folder / "filters.toml"
    launch.write_text(f"[eeg]\nfilters_file = '{STORED / 'filters.json'}'\nchannel = 'parietal'\n")
    summary = lab.analyze(lab.folder / "cap.xdf", "--config", launch)
    assert (summary["input"]["eeg"]["main"], summary["input"]["eeg"]["reference"]) == (
        "IC1",
        "spatial filter",
    )
    assert summary["walking"]["seconds"] > 3
