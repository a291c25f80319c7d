"""When a result may come from the steps. One set of rules serves the live alarms and the summary."""

import math
from collections.abc import Mapping
from typing import Any

from ...maths.surrogates import ALPHA

NOTABLE_SHARE = 0.05
SMALL_BESIDE_STEPS = 0.02  # twice what the test allows for: cleaning can leave this much of a real artefact
SHORT_WALK_S = 90.0
SLOW_TRACK_HZ = 14.0

# Each value's live name, and its place in the summary.
IN_SUMMARY = {
    "walking_s": "walking.seconds",
    "step_share": "steps.share",
    "eeg_lag_s": "steps.eeg_lag_s",
    "clocks_disagree": "steps.clocks_disagree",
    "map_p": "stacc.p",
    "map_over_steps": "stacc.over_steps",
    "movement_p": "controls.movement.p",
    "hex_p": "hex.p",
    "published_p": "hex.published.p",
}


def result_warnings(values: Mapping[str, float], cleaned: bool) -> list[str]:
    """`values` are by their live names. The texts hold no numbers, so that a run says each of them once."""
    value = {name: values.get(name, math.nan) for name in IN_SUMMARY}
    if not value["step_share"] >= NOTABLE_SHARE:
        return []
    found, has_map = [], value["map_p"] <= ALPHA
    live_six_fold, published = value["hex_p"] <= ALPHA, value["published_p"] <= ALPHA
    significant = has_map or live_six_fold or published
    if significant and not cleaned:
        found.append("Steps shake the EEG and were not cleaned out, so the result may come from the steps.")
    elif significant and value["walking_s"] < SHORT_WALK_S:
        found.append(
            "Steps shake the EEG, and there is too little walking to clean them out well, so the result may come "
            "from the steps."
        )
    elif has_map and value["map_over_steps"] < SMALL_BESIDE_STEPS and value["movement_p"] <= ALPHA:
        found.append(
            "The map may come from the steps. They fall on the same spots again and again, and the map is small "
            "enough to be what cleaning left of them. More varied routes would settle it."
        )
    elif published and not value["hex_p"] <= 2 * ALPHA:
        found.append(
            "The published six-fold result may come from the steps. It does not adjust for speed, with which their "
            "artefact grows, and the test that does adjust finds nothing."
        )
    return found


def input_warnings(values: Mapping[str, float], poses_hz: float, live: bool) -> list[str]:
    found = []
    if values.get("clocks_disagree") == 1:
        lag = values["eeg_lag_s"]
        when = f"{abs(lag):.2f} s {'after' if lag > 0 else 'before'}" if not live else "at another time than"
        mend = (
            "Check how both streams are stamped."
            if live
            else (
                f"Check how the two were aligned: the positions' times seem to need {lag - 0.05:+.2f} s. For two "
                "files, add that to --motion-offset."
            )
        )
        found.append(
            f"The clocks of the EEG and the tracker seem to disagree: the steps show in the EEG {when} the head "
            f"makes them. Steps cannot be cleaned out well like this, and any result may come from them. {mend}"
        )
    if poses_hz < SLOW_TRACK_HZ and values.get("step_share", 0.0) >= NOTABLE_SHARE:
        found.append(
            "The track has too few positions a second to clean the steps out well, so any result may come from "
            "the steps. Record the head at 30 Hz or more."
        )
    return found


def summary_warnings(summary: dict[str, Any]) -> list[str]:
    """For the whole run, then for each block whose own result is in doubt."""
    if not summary.get("input"):
        return []
    values, cleaned = _values(summary), summary["steps"]["cleaned"]
    whole = result_warnings(values, cleaned)
    found = input_warnings(values, summary["input"]["motion"]["new_poses_hz"], live=False) + whole
    for block in summary["blocks"]:
        own = result_warnings(_values(block), cleaned)
        found += [f"Block {block['number']}: {text}" for text in own if text not in whole]
    return found


def may_come_from_steps(summary: dict[str, Any], unless_about: str) -> bool:
    """By the whole run's warnings, leaving out those that are about the other kind of result."""
    return any(
        "steps" in text.lower() and not text.startswith(("Block", unless_about))
        for text in summary["warnings"]
    )


def _values(summary: dict[str, Any]) -> dict[str, float]:
    values = {}
    for name, place in IN_SUMMARY.items():
        value: Any = summary
        for key in place.split("."):
            value = (value or {}).get(key)
        values[name] = math.nan if value is None else float(value)
    return values
