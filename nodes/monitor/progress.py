"""How far the protocol has come, in words, for the page and the terminal."""

import math
from typing import Any

from ..spec import RunSpec


def clock(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(max(seconds, 0)), 60)
    return f"{minutes}:{rest:02d}"


def protocol_progress(spec: RunSpec, nodes: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """`nodes` holds each node's status. The texts are empty in a run without blocks."""
    protocol, sent = spec.analysis.signal.protocol, nodes["feedback"].get("feedback", {})
    starts, number = nodes["features"].get("block_starts", []), sent.get("block", 0)
    progress = {"now": "", "next": "", "finished": False}
    if not (protocol.blocks and sent):
        return progress
    if not number and len(starts) == len(protocol.blocks):
        return {"now": "Protocol finished", "next": "Stop the run to get the report.", "finished": True}
    following = (
        f"Next: {protocol.label(number + 1)}" if number < len(protocol.blocks) else "This is the last block."
    )
    if not (block := protocol.block(number)):
        return progress | {"now": f"Waiting for the marker '{protocol.start_marker}'", "next": following}
    if block.seconds:
        elapsed = sent["time"] + spec.clock_shift - starts[number - 1] if len(starts) >= number else 0.0
        end = f"{clock(block.seconds - elapsed)} left"
    else:
        end = f"until the marker '{block.until_marker}'" if block.until_marker else "until you go on"
    return progress | {"now": f"{protocol.label(number)}: {end}", "next": following}
