"""Feedback as the outside world gets it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from ...stream.core.chunks import Channel, StreamInfo
from ...stream.core.frames import Reason
from ...stream.feedback import Feedback
from ...stream.feedback_settings import WHOLE_NUMBERS
from ...stream.signals.selection import OUTPUT_TYPE

UNITS = {"hex_orientation_deg": "degrees", "theta_power": "microvolts^2", "speed": "meters/second"}


def output_info(name: str, fields: Sequence[str], rate: float = 0.0) -> StreamInfo:
    channels = tuple(Channel(field, OUTPUT_TYPE, UNITS.get(field, "")) for field in fields)
    return StreamInfo(name, OUTPUT_TYPE, rate, channels)


def payloads(feedback: Feedback, fields: Sequence[str], clock_shift: float) -> Iterator[dict[str, Any]]:
    """One for each row. A value that is not known is None, as JSON has no NaN."""
    for n, (time, row) in enumerate(zip(feedback.t.tolist(), feedback.sent.tolist(), strict=True)):
        payload: dict[str, Any] = {"seq": feedback.index + n, "time": time - clock_shift}
        for name, value in zip(fields, row, strict=True):
            payload[name] = (
                None if not math.isfinite(value) else int(value) if name in WHOLE_NUMBERS else value
            )
        payload["reason_text"] = Reason(payload["reason"]).text
        yield payload
