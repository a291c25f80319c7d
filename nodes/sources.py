"""Finds LSL streams and reads them, through silences and restarts."""

import socket
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pylsl

from ..formats.header import parse_header
from ..stream.core.chunks import ClockOffset, Event, Opened, Samples, StreamInfo
from ..stream.core.clock import steps
from ..stream.core.errors import InputError
from ..stream.signals.selection import OUTPUT_TYPE

OFFSET_EVERY_S = 2.0
SILENT_S = 1.0  # liblsl itself says nothing of a dead outlet for 15 s or more
ANSWER_S = 2.0
HOST = socket.gethostname()
MEASURING_ERROR_S = 0.05  # a source on this computer has our clock, however a busy moment measures it
# A source that pushes every sample would else cost each node a message for each.
BETWEEN_PULLS_S = {"eeg": 0.006, "motion": 0.003, "markers": 0.003}
LSL_ERRORS = (pylsl.util.TimeoutError, pylsl.util.LostError)


class StreamDirectory:
    """The streams on the network, with their full headers, kept current by a thread."""

    def __init__(self) -> None:
        self.unreadable: dict[str, str] = {}
        self.changed = time.monotonic()
        self._found: dict[str, tuple[StreamInfo, Any]] = {}
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def streams(self) -> list[StreamInfo]:
        return [info for info, _ in self._found.values()]

    def connect(self, info: StreamInfo) -> Any:
        """An inlet, or None if the stream has gone."""
        handles = [handle for known, handle in self._found.values() if known is info]
        return pylsl.StreamInlet(handles[0], as_numpy=True) if handles else None

    def _watch(self) -> None:
        resolver = pylsl.ContinuousResolver(forget_after=2.0)
        while True:
            handles = {handle.uid(): handle for handle in resolver.results() if handle.type() != OUTPUT_TYPE}
            found = {uid: entry for uid, entry in self._found.items() if uid in handles}
            for uid in handles.keys() - found.keys() - self.unreadable.keys():
                try:
                    xml = pylsl.StreamInlet(handles[uid], 1, recover=False).info(ANSWER_S).as_xml()
                    found[uid] = parse_header(xml), handles[uid]
                except InputError as error:
                    self.unreadable[uid] = f"'{handles[uid].name()}' cannot be used. {error}"
                except LSL_ERRORS:
                    continue
            if found.keys() != self._found.keys():
                self.changed = time.monotonic()
            self._found = found
            time.sleep(0.05)


def same_layout(one: StreamInfo, other: StreamInfo) -> bool:
    return (one.name, one.type, one.format, one.rate, one.channels) == (
        other.name,
        other.type,
        other.format,
        other.rate,
        other.channels,
    )


class Source(threading.Thread):
    """Hands one stream's samples and clock offsets to `emit`. A restarted outlet goes on as the same stream."""

    def __init__(
        self,
        opened: Opened,
        directory: StreamDirectory,
        emit: Callable[[Event], None],
        clock_shift: float,
        late: bool,
    ) -> None:
        super().__init__(daemon=True)
        self.opened, self.info = opened, opened.info
        self.samples = 0
        self.newest = np.nan  # on the common clock
        self.backlog_s = 0.0
        self.heard = time.monotonic()
        self.failure: Exception | None = None
        self.stop = threading.Event()
        self._directory, self._emit, self._shift, self._late = directory, emit, clock_shift, late
        self._inlet: Any = None
        self._offset = self._next_offset = 0.0
        self._last_stamp = np.nan

    @property
    def is_silent(self) -> bool:
        return time.monotonic() - self.heard > SILENT_S

    def run(self) -> None:
        try:
            while not self.stop.is_set():
                self._poll(0.1)
            deadline = time.monotonic() + 5
            while self._poll(0.0) and time.monotonic() < deadline:
                pass
        except Exception as error:
            self.failure = error

    def _poll(self, timeout: float) -> bool:
        try:
            if self._inlet is not None and self._pull(timeout):
                return True
            if timeout and (self._inlet is None or self.is_silent):
                self._connect()
        except LSL_ERRORS:
            self._inlet = None
        return False

    def _connect(self) -> None:
        offered = [info for info in self._directory.streams if same_layout(info, self.info)]
        if self._inlet is not None and any(info is self.info for info in offered):
            return  # the outlet is still there, with nothing to say
        itself = [
            info for info in offered if info is self.info or (info.source_id == self.info.source_id != "")
        ]
        offered = itself[-1:] or [
            info for info in offered if self.opened.role != "markers" or info.host == self.info.host
        ]
        inlet = self._directory.connect(offered[0]) if len(offered) == 1 else None
        if inlet is None:
            self.stop.wait(0.05 if self._inlet is None else 0.0)
            return
        self.info, self._inlet = offered[0], inlet
        if self._late:  # the source is running: what it sends while its clock is measured must not be lost
            inlet.open_stream(ANSWER_S)
        self._measure_offset(ANSWER_S)
        inlet.open_stream(ANSWER_S)
        self._late = True

    def _pull(self, timeout: float) -> bool:
        most = max(1024, min(int(self.info.rate), (4 << 20) // len(self.info.channels)))
        if (
            not self.backlog_s
            and (early := self.heard + BETWEEN_PULLS_S[self.opened.role] - time.monotonic()) > 0
        ):
            time.sleep(early)
        values, t = self._inlet.pull_chunk(timeout, most, min_samples=1)
        if len(t):
            stepped = self.opened.role != "markers" and self.samples and len(steps(t, self._last_stamp))
            if stepped:  # maybe another clock
                self._measure_offset(ANSWER_S)
            if values.dtype == object:
                values = np.vectorize(lambda text: text.decode(errors="replace"), otypes=[object])(values)
            self._emit(Samples(self.opened.stream, t, values))
            self.samples += len(t)
            self._last_stamp, self.newest, self.heard = t[-1], t[-1] + self._offset, time.monotonic()
            self.backlog_s = (
                self._inlet.samples_available() / self.info.rate if len(t) == most and self.info.rate else 0.0
            )
        if time.monotonic() >= self._next_offset:
            self._measure_offset(0.0)
        return bool(len(t))

    def _measure_offset(self, timeout: float) -> None:
        self._next_offset = time.monotonic() + OFFSET_EVERY_S
        try:
            offset = self._inlet.time_correction(timeout)
        except LSL_ERRORS:
            return
        if self.info.host == HOST and abs(offset) < MEASURING_ERROR_S:
            offset = 0.0
        self._offset = offset + self._shift
        self._emit(ClockOffset(self.opened.stream, pylsl.local_clock() - offset, self._offset))
