"""A node that passes feedback on through asyncio code."""

import asyncio
import queue
import threading
from collections import deque
from typing import Any

from ..stream.feedback import Feedback
from .bus import NEWEST, Message
from .node import Link, Node
from .payload import payloads
from .spec import Spec

FRESH_ROWS = 60  # a reader further behind than this gets only the newest


class Relay(Node):
    """`serve` runs on an event loop in its own thread, and calls `started` once it can be reached."""

    def __init__(self, link: Link, spec: Spec, restarted: bool) -> None:
        super().__init__(link, spec, restarted)
        self.inputs = {"feedback": NEWEST}
        self.fresh: deque[dict[str, Any]] = deque(maxlen=FRESH_ROWS)
        self.arrived = asyncio.Event()
        self.started = threading.Event()
        self._to_tell: queue.SimpleQueue[tuple[str, dict[str, Any]]] = queue.SimpleQueue()
        self._failure: Exception | None = None
        self._loop = asyncio.SelectorEventLoop()  # Windows' default loop cannot watch paho's socket
        threading.Thread(target=self._run_loop, daemon=True).start()
        self.started.wait()
        self.on_turn()

    async def serve(self) -> None:
        raise NotImplementedError

    def tell(self, word: str, **details: Any) -> None:
        """To the supervisor, from the loop's thread."""
        self._to_tell.put((word, details))

    def on_messages(self, topic: str, messages: list[Message]) -> None:
        for feedback in (message.body for message in messages if isinstance(message.body, Feedback)):
            self.fresh.extend(payloads(feedback, self.spec.feedback.fields, self.spec.clock_shift))
        self._loop.call_soon_threadsafe(self.arrived.set)

    def on_turn(self) -> None:
        if self._failure:
            raise self._failure
        while not self._to_tell.empty():
            word, details = self._to_tell.get()
            self.link.tell(word, **details)

    def _run_loop(self) -> None:
        try:
            self._loop.run_until_complete(self.serve())
        except Exception as error:
            self._failure = error
        self.started.set()
