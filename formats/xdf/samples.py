"""Decodes the sample chunks of one XDF stream. Only whole, undamaged samples come out."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ...stream.core.chunks import StreamInfo
from ..recording import Piece
from .index import ZEROS_FOLLOW, read_length
from .write import row_type

PIECE_BYTES = 4 << 20
ZEROED_BYTES = 16


class SampleReader:
    """Collects chunks with `add` until they are taken, as a live recording has a chunk for every few samples."""

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self.lost = 0
        self.waiting_bytes = 0
        self._row = None if info.format == "string" else row_type(info)
        self._period = 1 / info.rate if info.rate else 0.0
        self._last = 0.0
        self._stamped: list[bytes] = []
        self._pieces: list[Piece] = []

    def add(self, file: BinaryIO, start: int, stop: int, count: int, suspect: int) -> Iterator[Piece]:
        """Yields what has been collected whenever that is a few megabytes."""
        row = self._row
        if row is not None and not suspect and stop - start == count * row.itemsize:
            step = max(PIECE_BYTES // row.itemsize, 1) * row.itemsize
            for at in range(start, stop, step):
                file.seek(at)
                data = file.read(min(step, stop - at))
                self._stamped.append(data)
                self.waiting_bytes += len(data)
                if self.waiting_bytes >= PIECE_BYTES:
                    yield from self.take()
            return
        self._decode_stamped()
        file.seek(start)
        data = file.read(stop - start)
        # Zeros that go on into the next chunk may have begun in this one.
        self._decode_each(data.rstrip(b"\0") if suspect == ZEROS_FOLLOW else data, count, bool(suspect))
        self.waiting_bytes += stop - start
        if self.waiting_bytes >= PIECE_BYTES:
            yield from self.take()

    def take(self) -> Iterator[Piece]:
        self._decode_stamped()
        pieces, self._pieces, self.waiting_bytes = self._pieces, [], 0
        if pieces:
            yield np.concatenate([t for t, _ in pieces]), np.concatenate([values for _, values in pieces])

    def _decode_stamped(self) -> None:
        data, self._stamped = b"".join(self._stamped), []
        if not data:
            return
        rows = np.frombuffer(data, self._row)
        whole = rows["stamped"] == 8
        if not whole.all():
            ends_in_zero = np.frombuffer(data, np.uint8)[rows.itemsize - 1 :: rows.itemsize] == 0
            whole[:-1] &= whole[1:] | ~ends_in_zero[:-1]  # the row in which the zeros begin
            self.lost += int((~whole).sum())
            rows = rows[whole]
        self._keep(rows["t"], rows["values"])

    def _decode_each(self, data: bytes, count: int, suspect: bool) -> None:
        """Text, or numbers whose stamps may be left out and follow from the rate."""
        size = self._row.itemsize - 9 if self._row is not None else 0
        stamps: list[float] = []
        spans: list[tuple[int, int]] = []
        texts: list[list[str]] = []
        at, stamp = 0, self._last
        while len(stamps) < count and at < len(data) and data[at] in (0, 8):
            first = at + 1 + data[at]
            row, stop = ([], first + size) if size else self._texts(data, first)
            if stop > len(data):
                break
            stamp = struct.unpack_from("<d", data, at + 1)[0] if data[at] else stamp + self._period
            stamps.append(stamp)
            spans.append((first, stop))
            texts.append(row)
            at = stop
        kept = len(stamps)
        ran_out = at + 9 + size > len(data) or not size
        if (kept < count or at != len(data)) and not (suspect and kept < count and ran_out):
            # Zeros read as unstamped samples, so the count went wrong where they began.
            zeros = data.find(bytes(ZEROED_BYTES))
            kept = sum(stop <= zeros for _, stop in spans) if zeros >= 0 else kept
        self.lost += count - kept
        if self._row is None:
            values = np.array(texts[:kept], object)
        else:
            values = np.frombuffer(b"".join(data[a:b] for a, b in spans[:kept]), self._row["values"].base)
        self._keep(np.array(stamps[:kept]), values.reshape(kept, len(self.info.channels)))

    def _texts(self, data: bytes, at: int) -> tuple[list[str], int]:
        row = []
        for _ in self.info.channels:
            sized = read_length(data, at)
            if sized is None:
                return [], len(data) + 1
            at = sized[1] + sized[0]
            row.append(data[sized[1] : at].decode(errors="replace"))
        return row, at

    def _keep(self, t: np.ndarray, values: np.ndarray) -> None:
        if len(t):
            self._pieces.append((t, values))
            self._last = float(t[-1])
