"""Runs each group analysis that the data allow, and notes why the others were left out."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...reports.summary import for_json
from ...sim.head import quietly
from ...stream.core.errors import InputError
from ...stream.maths.surrogates import ALPHA
from ...stream.signals.eeg.labels import plain_label
from .cohort import Cohort, Finding
from .papers import chen, crespo_garcia, feedback_trial, snider, white, zhang

FORMAT = 1
SECTIONS: dict[str, dict[str, Any]] = {
    "Spatial theta maps (Snider et al., 2013)": snider.ANALYSES,
    "Six-fold modulation and coherence (Chen et al.)": chen.ANALYSES,
    "Slow theta and memory (Crespo-García et al.)": crespo_garcia.ANALYSES,
    "Sources of navigation (White et al.)": white.ANALYSES,
    "Travelling waves (Zhang and Jacobs, 2015)": zhang.ANALYSES,
    "Feedback": feedback_trial.ANALYSES,
}
ALIKE = {"main": "channel", "reference": "reference"}


@dataclass(frozen=True)
class Study:
    """`findings` holds one for each analysis that ran, by its key in the summary."""

    cohort: Cohort
    findings: dict[str, Finding]
    summary: dict[str, Any]


def analyse_group(cohort: Cohort, notices: list[str]) -> Study:
    findings, results = {}, {}
    for key, (title, analysis) in (item for section in SECTIONS.values() for item in section.items()):
        try:
            with quietly():
                findings[key] = analysis(cohort)
        except (InputError, np.linalg.LinAlgError) as error:
            cohort.leave_out(title, str(error))
        results[key] = findings[key].summary if key in findings else None
    for key, names in (("swap", ("ratio", "p")), ("memory", ("rho", "p"))):  # programs can count on these
        results[key] = results[key] or dict.fromkeys(names)
    summary = {
        "format": FORMAT,
        "participants": len(cohort.by_person()),
        "recordings": len(cohort.records),
        **results,
        "left_out": [{"what": what, "why": why} for what, why in cohort.left_out],
        "warnings": _warnings(cohort) + _doubts(findings),
        "notices": notices,
    }
    return Study(cohort, findings, for_json(summary))


def _warnings(cohort: Cohort) -> list[str]:
    warnings = [f"{r.entry}: {text}" for r in cohort.records for text in r.extract.summary["warnings"]]
    for key, name in ALIKE.items():
        labels = (record.extract.summary["input"]["eeg"][key].split(",") for record in cohort.records)
        used = Counter(",".join(map(plain_label, own)) for own in labels)
        if len(used) > 1:
            counts = ", ".join(f"{value} in {count}" for value, count in used.most_common())
            warnings.append(f"The recordings differ in their {name}: {counts}. Set one with --{name}.")
    if uncleaned := sum(not record.extract.summary["steps"]["cleaned"] for record in cohort.records):
        warnings.append(
            f"Steps were not cleaned out of {uncleaned} of the {len(cohort.records)} recordings, as their settings "
            "say. To clean all of them, use --clean-steps."
        )
    if unscored := sorted(cohort.by_person().keys() - cohort.scores.keys()) if cohort.scores else ():
        warnings.append(f"Without a score, and so not in the tests of memory: {', '.join(unscored)}.")
    return warnings


def _doubts(findings: dict[str, Finding]) -> list[str]:
    def is_found(key: str) -> bool:
        return key in findings and findings[key].summary["p"] <= ALPHA

    doubts = {
        "The swap test is significant, but the maps' own nulls are not. EEG that changes with the way of walking "
        "can do that without any map.": is_found("swap") and not is_found("maps"),
        "The eye channel's maps beat their swaps too: eye movements may explain the maps.": is_found("swap")
        and is_found("swap_eog"),
    }
    return [text for text, holds in doubts.items() if holds]
