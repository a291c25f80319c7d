"""One reader's queue of feedback."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from typing import Any

MOST_ROWS = 240  # two seconds at 120 Hz: a reader further behind skips to the newest


class Outbox:
    def __init__(self) -> None:
        self._rows: deque[tuple[dict[str, Any], str]] = deque()
        self._arrived = asyncio.Event()

    def put(self, row: dict[str, Any], text: str) -> int:
        """Returns the number of unsent rows that it skips."""
        skipped = len(self._rows) if len(self._rows) >= MOST_ROWS else 0
        if skipped:
            self._rows.clear()
        self._rows.append((row, text))
        self._arrived.set()
        return skipped

    def skip_to_newest(self) -> None:
        while len(self._rows) > 1:
            self._rows.popleft()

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
