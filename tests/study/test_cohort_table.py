import csv
import io
import math

import numpy as np
import pytest

from thetamap.stream.core.errors import InputError
from thetamap.stream.core.frames import Marker
from thetamap.study.cohort.side_tables import read_electrodes, read_trials
from thetamap.study.cohort.table import read_cohort

HEADER = ["participant", "recording", "score", "day", "arm", "trials"]
ROWS = [
    ["=1+1", "data/a b.xdf", "0.85", "1", "true", "data/a.csv"],
    ["Müller, J.", "data/b.xdf", "0.5", "2", "yoked", ""],
    ["P3", "data/c.xdf", "", "10", "", ""],
]


def saved(separator=",", cell=str, header=HEADER, before="", after="", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **options).writerows([header, *([*map(cell, row)] for row in ROWS)])
    return before + text.getvalue() + after


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "cohort.csv").write_bytes(text.encode(encoding))
    return read_cohort(tmp_path / "cohort.csv")[0]


SAVED_AS = {
    "Excel, UTF-8": (saved(), "utf-8-sig"),
    "Excel in German": (saved(";", lambda c: c.replace("0.", "0,")), "cp1252"),
    "Unicode text": (saved("\t"), "utf-16"),
    "all quoted, old Mac": (saved(quoting=csv.QUOTE_ALL, lineterminator="\r"), "utf-8"),
    "decimal commas in quotes": (saved(cell=lambda c: c.replace("0.", "0,")), "utf-8"),
    "a title and empty rows": (
        saved(before="participant list, 2026,,,,\n,,,,,\n", after=",,,,,\n\n"),
        "utf-8",
    ),
    "a separator line": (saved(";", before="sep=;\n"), "utf-8"),
    "typed by hand": (
        saved(cell=lambda c: f" {c} ", header=[f" {name.title()}" for name in HEADER]),
        "utf-8",
    ),
    "Windows paths": (saved(cell=lambda c: c.replace("/", "\\")), "utf-8"),
    "formatted": (
        saved(
            cell=lambda c: {"0.85": "85%", "0.5": "50%", "1": "1.0", "true": "TRUE", "=1+1": "'=1+1"}.get(
                c, c
            )
        ),
        "utf-8",
    ),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_the_table_means_the_same_however_it_was_saved(tmp_path, way):
    entries = read(tmp_path, *SAVED_AS[way])
    assert [(e.participant, e.source.path, e.day, e.arm, e.trials) for e in entries] == [
        ("=1+1", tmp_path / "data/a b.xdf", "1", "true", tmp_path / "data/a.csv"),
        ("Müller, J.", tmp_path / "data/b.xdf", "2", "yoked", None),
        ("P3", tmp_path / "data/c.xdf", "10", "", None),
    ]
    assert [entry.score for entry in entries] == pytest.approx([0.85, 0.5, math.nan], nan_ok=True)


def test_two_files_for_a_row(tmp_path):
    (entry,) = read(tmp_path, "participant;eeg;motion;motion offset\nA;a.edf;a.csv;1,5\n")
    source = entry.source
    assert (source.path, source.eeg, source.motion_offset) == (None, str(tmp_path / "a.edf"), 1.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("subject,recording\nA,a.xdf", "no header row with a column named participant"),
        ("participant,file\nA,a.xdf", "needs a column 'recording', or the columns 'eeg' and 'motion'"),
        ("participant,recording\n", "header but no rows"),
        ("participant,recording,score\nA,a.xdf,0,85", "line 2.*commas also mark the decimals"),
        ("participant,recording,score\nA,a.xdf,good", "line 2: 'good' in column 'score' is not a number"),
        ("participant,recording,score\nA,a.xdf,85%\nB,b.xdf,90", "line 3.*no % sign"),
        ("participant,recording\nA,a.xdf\n,b.xdf", "line 3: the participant is missing"),
        ("participant,recording\nP1,a.xdf\np1,b.xdf", "is 'p1' the same person as 'P1'"),
        ("participant,recording,score,Score\nA,a.xdf,1,2", "two columns named score"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_bids_folder_gives_sessions_runs_scores_and_trials(tmp_path):
    (tmp_path / "participants.tsv").write_text("participant_id\tscore\nsub-01\t0.9\nsub-02\tn/a\n")
    for subject, columns in (("01", "onset\terror\n1\t2\n"), ("02", "onset\ttrial_type\n1\tgo\n")):
        folder = tmp_path / f"sub-{subject}/ses-02/eeg"
        folder.mkdir(parents=True)
        (folder / f"sub-{subject}_ses-02_task-a_run-03_eeg.edf").touch()
        (folder / f"sub-{subject}_ses-02_task-a_run-03_events.tsv").write_text(columns)
    (first, second), _ = read_cohort(tmp_path)
    assert (first.participant, first.day, first.block, first.score) == ("sub-01", "2", "3", 0.9)
    assert first.trials.name.endswith("events.tsv") and second.trials is None and math.isnan(second.score)


@pytest.mark.parametrize(
    ("text", "prefix"),
    [
        ("onset;error\n10;0,5\n20;1,25", ""),
        ("time_s,accuracy\n8,-0.5\n18,-1.25", ""),
        ("marker,error\ncue a,0.5\ncue b,1.25", ""),
        ("error\n0,5\n1,25", "cue"),
    ],
)
def test_trials_find_their_onsets(tmp_path, text, prefix):
    (tmp_path / "trials.csv").write_text(text)
    trials = read_trials(tmp_path / "trials.csv")
    markers = [Marker(at, at, text) for at, text in ((110, "cue a"), (115, "step"), (120, "cue b"))]
    np.testing.assert_array_equal(trials.onsets({"eeg": 100, "motion": 102}, markers, prefix), [110, 120])
    np.testing.assert_array_equal(trials.error, [0.5, 1.25])


def test_rows_are_never_matched_to_another_number_of_markers(tmp_path):
    (tmp_path / "trials.csv").write_text("error\n1\n2")
    with pytest.raises(InputError, match="2 rows, and the recording 3 markers"):
        read_trials(tmp_path / "trials.csv").onsets({}, [Marker(n, n, "cue") for n in range(3)], "")


def test_electrodes_in_metres_are_refused(tmp_path):
    (tmp_path / "e.tsv").write_text("name\tx\ty\tz\nA1\t0.01\t0\t0\nA2\t0.02\t0\t0\n")
    with pytest.raises(InputError, match="millimetres"):
        read_electrodes(tmp_path / "e.tsv")
