"""Numbered messages between nodes.

PUB and SUB lose the first messages, and drop more in silence when a queue fills. Here a publisher keeps a log,
and a subscriber says over the data path where in it to begin. A slow reader falls behind in the log and delays
nobody; a restarted one picks up where it was; one that falls off the end sees the gap in the numbers.
"""

import math
import time
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import zmq

from ..formats.wire import Malformed, decode, encode
from .network import Network

LOG_S = 120.0  # by the wall clock or by the data's, whichever runs out first
RESTART_S = 6.0  # however fast a replay goes, a restarted reader must find its place
LOG_BYTES = 256 << 20
NEWEST = -1  # as a place to begin: the last message sent
LARGEST_SEQ = 1 << 62
# As plain numbers: arithmetic on pyzmq's enums costs more than a send.
_AT_ONCE, _MORE, _EVENTS, _READABLE = int(zmq.NOBLOCK), int(zmq.SNDMORE), int(zmq.EVENTS), int(zmq.POLLIN)


class Message(NamedTuple):
    """`time` is the newest input timestamp behind the body. A body of None ends the topic."""

    seq: int
    time: float
    body: Any


class Publisher:
    """An urgent subscriber gets each message at once. The others get theirs in batches, from `serve`."""

    def __init__(self, network: Network, first_seq: int = 0, keep_s: float = LOG_S) -> None:
        self._keep_s = keep_s
        self.socket, self.address = network.listen(zmq.ROUTER)
        self.socket.router_mandatory = True
        self.seq = first_seq
        self.malformed = 0
        self._log: deque[tuple[float, float, bytes]] = deque()
        self._log_bytes = 0
        self._newest = -math.inf
        self._cursors: dict[bytes, int] = {}
        self._urgent: tuple[bytes, ...] = ()

    def send(self, body: Any, newest: float) -> None:
        data = encode([self.seq, float(newest), body])
        self._newest = max(self._newest, newest)  # a NaN leaves it as it is
        self._log.append((time.monotonic(), self._newest, data))
        self._log_bytes += len(data)
        self.seq += 1
        for peer in self._urgent:
            self._deliver(peer)

    def serve(self) -> None:
        """Takes new subscribers, sends on to those who are behind, and trims the log."""
        while int(self.socket.get(_EVENTS)) & _READABLE:
            peer, data, *_ = self.socket.recv_multipart()
            try:
                self._subscribe(peer, *decode(data))
            except (Malformed, TypeError):
                self.malformed += 1
        for peer in list(self._cursors):
            self._deliver(peer)
        now, unsent = time.monotonic(), min(self._cursors.values(), default=self.seq)
        while len(self._log) > 1:
            made, newest, data = self._log[0]
            is_old = now - made > (
                RESTART_S if self._newest - newest > self._keep_s > RESTART_S else self._keep_s
            )
            if self._log_bytes <= LOG_BYTES and not (is_old and self.seq - len(self._log) < unsent):
                break
            self._log_bytes -= len(data)
            self._log.popleft()

    def _subscribe(self, peer: bytes, seq: int, urgent: bool) -> None:
        if not isinstance(seq, int):
            raise TypeError(seq)
        self._cursors[peer] = self.seq - 1 if seq == NEWEST else min(seq, self.seq)
        if urgent and peer not in self._urgent:
            self._urgent += (peer,)

    def _deliver(self, peer: bytes) -> None:
        cursor = max(self._cursors[peer], self.seq - len(self._log))
        try:
            while cursor < self.seq:
                self.socket.send(peer, _AT_ONCE | _MORE)
                self.socket.send(self._log[cursor - self.seq][2], _AT_ONCE)
                cursor += 1
        except zmq.Again:
            pass
        except zmq.ZMQError:  # the subscriber has gone
            del self._cursors[peer]
            self._urgent = tuple(other for other in self._urgent if other != peer)
            return
        self._cursors[peer] = cursor


class Subscriber:
    """Reads one publisher from sequence number `seq`, or from `NEWEST`."""

    def __init__(self, network: Network, address: str, seq: int, urgent: bool = True) -> None:
        self.address, self._urgent = address, urgent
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
            self.socket.send(encode([self.seq, self._urgent]))
            self._heard = time.monotonic()

    def receive(self, most: int = 500) -> Iterator[Message]:
        for _ in range(most):
            try:
                seq, newest, body = decode(self.socket.recv(_AT_ONCE))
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
