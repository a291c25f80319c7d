"""Numbered messages between nodes.

PUB and SUB lose the first messages, and drop more in silence when a queue fills. Here a publisher keeps a log,
and a subscriber says over the data path where in it to begin. A slow reader falls behind in the log and delays
nobody; a restarted one picks up where it was; one that falls off the end sees the gap in the numbers.
"""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import zmq

from ..sim.formats.wire import Malformed, decode, encode
from .network import Network

LOG_S = 120.0
LOG_BYTES = 256 << 20
NEWEST = -1  # as a place to begin: the last message sent
LARGEST_SEQ = 1 << 62


@dataclass(frozen=True)
class Message:
    """`time` is the newest input timestamp behind the body. A body of None ends the topic."""

    seq: int
    time: float
    body: Any


class Publisher:
    def __init__(self, network: Network, first_seq: int = 0, keep_s: float = LOG_S) -> None:
        self._keep_s = keep_s
        self.socket, self.address = network.listen(zmq.ROUTER)
        self.socket.router_mandatory = True
        self.seq = first_seq
        self.malformed = 0
        self._log: deque[tuple[float, list[bytes]]] = deque()
        self._log_bytes = 0
        self._cursors: dict[bytes, int] = {}

    def send(self, body: Any, newest: float) -> None:
        frames = encode([self.seq, newest, body])
        self._log.append((time.monotonic(), frames))
        self._log_bytes += sum(map(len, frames))
        self.seq += 1
        self._deliver()

    def serve(self) -> None:
        """Takes new subscribers, sends on to those who are behind, and trims the log."""
        while self.socket.poll(0):
            peer, *frames = self.socket.recv_multipart()
            try:
                self._subscribe(peer, *decode(frames))
            except (Malformed, TypeError):
                self.malformed += 1
        self._deliver()
        expired, unsent = time.monotonic() - self._keep_s, min(self._cursors.values(), default=self.seq)
        while len(self._log) > 1 and (
            self._log_bytes > LOG_BYTES or (self._log[0][0] < expired and self._oldest < unsent)
        ):
            self._log_bytes -= sum(map(len, self._log.popleft()[1]))

    @property
    def _oldest(self) -> int:
        return self.seq - len(self._log)

    def _subscribe(self, peer: bytes, seq: int) -> None:
        if not isinstance(seq, int):
            raise TypeError(seq)
        self._cursors[peer] = self.seq - 1 if seq == NEWEST else min(seq, self.seq)

    def _deliver(self) -> None:
        for peer, cursor in list(self._cursors.items()):
            cursor = max(cursor, self._oldest)
            try:
                while cursor < self.seq:
                    self.socket.send_multipart([peer, *self._log[cursor - self.seq][1]], zmq.NOBLOCK)
                    cursor += 1
            except zmq.Again:
                pass
            except zmq.ZMQError:  # the subscriber has gone
                del self._cursors[peer]
                continue
            self._cursors[peer] = cursor


class Subscriber:
    """Reads one publisher from sequence number `seq`, or from `NEWEST`."""

    def __init__(self, network: Network, address: str, seq: int) -> None:
        self.address = address
        self.socket = network.connect(zmq.DEALER, address)
        self.seq = seq
        self.malformed = 0
        self._heard = 0.0
        self.renew()

    def renew(self) -> None:
        """After a silence, asks again: a connection that broke and came back is a stranger to the publisher."""
        if (
            time.monotonic() - self._heard > 1.0
            and self.socket.poll(0, zmq.POLLOUT | zmq.POLLIN) == zmq.POLLOUT
        ):
            self.socket.send_multipart(encode([self.seq]))
            self._heard = time.monotonic()

    def receive(self, most: int = 500) -> Iterator[Message]:
        for _ in range(most):
            try:
                seq, newest, body = decode(self.socket.recv_multipart(zmq.NOBLOCK))
                if not isinstance(seq, int) or not 0 <= seq < LARGEST_SEQ:
                    raise Malformed(seq)
            except zmq.Again:
                return
            except (ValueError, TypeError):
                self.malformed += 1
                continue
            self._heard = time.monotonic()
            if seq >= self.seq:  # else a repeat, from asking again while messages were on their way
                self.seq = seq + 1
                yield Message(seq, newest, body)

    def close(self) -> None:
        self.socket.close()
