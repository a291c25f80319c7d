"""What the summary says about the EEG and the motion that came in. Times count from `origin`."""

from typing import Any

from .eeg.chain import Eeg
from .motion.chain import Motion
from .steps.cleaning import Cleaner


def eeg_summary(eeg: Eeg, cleaner: Cleaner, origin: float) -> dict[str, Any]:
    return {
        **eeg.montage.labels,
        "reference": eeg.montage.reference,
        "rate_hz": round(eeg.times.rate, 2),
        "accelerometer": eeg.accelerometer,
        "noisy": [
            {"start_s": round(one.start - origin), "seconds": round(one.end - one.start)}
            | {"times_usual": one.ratio, "rejected": one.rejected}
            for one in cleaner.lasting_noise()
        ],
        **_account(eeg, eeg.times.dropped, origin),
    }


def motion_summary(motion: Motion, origin: float) -> dict[str, Any]:
    return {
        "channels": motion.tracker.labels,
        "units": motion.floor.units,
        "up_axis": motion.floor.up_axis,
        "handedness": motion.floor.handedness,
        "rate_hz": round(motion.rate, 2),
        "new_poses_hz": round(motion.poses.rate, 1),
        "has_height": motion.tracker.has_height,
        "jumps": [
            {"time_s": round(jump.start - origin, 3), "kind": "dash" if jump.is_dash else "jump"}
            for jump in motion.poses.lasting_jumps()
        ],
        **_account(motion, 0, origin),
    }


def input_warnings(eeg: Eeg, motion: Motion) -> list[str]:
    """The faults that can be judged only once both streams have ended."""
    found = []
    if not motion.floor.settled:
        found.append(
            f"The head is never seen in '{motion.name}': every position is empty or zero. So nothing was "
            "measured. To analyse the EEG alone, use --motion none."
        )
    for source in (one for one in (eeg, motion) if one.clock.dropped > one.samples):
        found.append(
            f"Most samples of '{source.name}' were left out, because their stamps lie before earlier ones. It is "
            "probably not stamped on LSL's clock."
        )
    if not eeg.first - motion.newest < 0 < eeg.newest - motion.first:
        found.append(
            "The EEG and the motion do not overlap in time, so nothing can be measured. The motion starts "
            f"{motion.first - eeg.first:+,.0f} s from the EEG. One of them is probably stamped on another clock."
        )
    return found


def _account(source: Eeg | Motion, also_dropped: int, origin: float) -> dict[str, Any]:
    return {
        "stream": source.name,
        "samples": source.samples,
        "dropped_samples": source.clock.dropped + also_dropped,
        "clock_resets": source.clock.resets,
        "gaps": [
            {"start_s": round(start - origin, 3), "seconds": round(end - start, 3)}
            for start, end in source.gaps
        ],
    }
