"""Which of the streams on offer, on the network or in a file, play which role."""

import unicodedata

from ..core.chunks import Role, StreamInfo
from ..core.errors import InputError, listing
from .motion.trackers import NO_MOTION, find_bodies

OUTPUT_TYPE = "Feedback"  # the type of thetamap's own streams
ROLE_NAMES = {"eeg": "EEG", "motion": "motion"}
EEG_TYPES = ("eeg", "ieeg", "seeg", "ecog", "lfp", "exg")
MOTION_TYPES = ("mocap", "motion", "position", "pose", "unity.transform")

# Several times what labs bring. Past them a header is more likely broken than real.
MOST_CHANNELS = 4096
HIGHEST_RATE = 100_000


def is_markers(info: StreamInfo) -> bool:
    return info.format == "string" or info.type.lower() in ("markers", "marker", "events")


def candidates(role: Role, offered: list[StreamInfo], wanted: str) -> list[StreamInfo]:
    """`wanted` is a name, a source id, `name@host` or `name#2`. Then the type decides, and then the channels."""
    signals = [info for info in offered if info.format != "string" and info.type != OUTPUT_TYPE]
    if not wanted:
        return _of_kind(role, signals)
    named = [
        info
        for info in signals
        if _composed(wanted)
        in map(_composed, (info.name, info.source_id, f"{info.name}@{info.host}", _numbered(info, offered)))
    ]
    return _of_kind(role, named) or named


def _composed(name: str) -> str:
    """macOS may store an accent apart from its letter."""
    return unicodedata.normalize("NFKC", name)


def _of_kind(role: Role, signals: list[StreamInfo]) -> list[StreamInfo]:
    if role == "eeg":
        return [info for info in signals if info.type.lower() in EEG_TYPES]
    typed = [info for info in signals if info.type.lower() in MOTION_TYPES]
    others = [info for info in signals if info.type.lower() not in (*EEG_TYPES, "gaze")]
    return (
        [info for info in typed if find_bodies(info)]
        or [info for info in typed if info.labels_guessed]
        or [info for info in others if find_bodies(info)]
        or typed
    )


def _numbered(info: StreamInfo, offered: list[StreamInfo]) -> str:
    namesakes = [other for other in offered if other.name == info.name]
    return f"{info.name}#{[other is info for other in namesakes].index(True) + 1}"


def _selector(role: Role, info: StreamInfo, offered: list[StreamInfo]) -> str:
    """The plainest words that choose this stream and no other."""
    ways = (way for way in (info.name, info.source_id, f"{info.name}@{info.host}") if way)
    unique = (way for way in ways if [other is info for other in candidates(role, offered, way)] == [True])
    return next(unique, _numbered(info, offered))


def choose(role: Role, offered: list[StreamInfo], wanted: str, where: str) -> StreamInfo:
    found = candidates(role, offered, wanted)
    if len(found) > 1:
        choices = " or ".join(f'--{role} "{_selector(role, info, offered)}"' for info in found[:8])
        raise InputError(
            f"{len(found)} streams {where} could be the {ROLE_NAMES[role]}: {listing(map(str, found))}. "
            f"Choose one with --{role}. In the same order, they are {choices}."
        )
    if not found:
        raise InputError(
            f"There is no {describe_wanted(role, wanted)} {where}. Streams there: {listing(map(str, offered))}. "
            f"Name the right one with --{role}.{' For the EEG alone, use --motion none.' * (role == 'motion')}"
        )
    return found[0]


def wanted_streams(eeg: str, motion: str) -> dict[Role, str]:
    return {"eeg": eeg} if motion == NO_MOTION else {"eeg": eeg, "motion": motion}


def describe_wanted(role: Role, wanted: str) -> str:
    return f"{ROLE_NAMES[role]} stream" + (f" '{wanted}'" if wanted else "")
