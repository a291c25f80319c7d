"""One reader's queue of feedback."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from typing import Any

FRESH_ROWS = 60  # half a second: a reader further behind loses the oldest


class Outbox:
    def __init__(self) -> None:
        self._rows: deque[tuple[dict[str, Any], str]] = deque(maxlen=FRESH_ROWS)
        self._arrived = asyncio.Event()

    def put(self, row: dict[str, Any], text: str) -> bool:
        """Returns whether that pushed an unsent row out."""
        full = len(self._rows) == FRESH_ROWS
        self._rows.append((row, text))
        self._arrived.set()
        return full

    async def rows(self, among: set["Outbox"]) -> AsyncIterator[tuple[dict[str, Any], str]]:
        """Each row with its JSON. The outbox is `among` those that get rows for as long as this is read."""
        among.add(self)
        try:
            while True:
                await self._arrived.wait()
                self._arrived.clear()
                while self._rows:
                    yield self._rows.popleft()
        finally:
            among.discard(self)
