"""Carries news of changed tags from the scan's thread to the server's loop."""

import asyncio
import threading
from collections.abc import Mapping

from gateway.tags import Sample


class Changes:
    """The tags that have changed since the server's loop last looked.

    Only names are noted, so memory is bounded however far the scan outruns the loop.
    """

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._arrived = asyncio.Event()
        self._lock = threading.Lock()
        self._names: set[str] = set()

    def note(self, samples: Mapping[str, Sample]) -> None:
        """The table's listener; any thread may call it."""
        with self._lock:
            if samples and not self._names:
                self._loop.call_soon_threadsafe(self._arrived.set)
            self._names.update(samples)

    async def take(self) -> set[str]:
        """Wait for a change, and return the names noted since the last call."""
        await self._arrived.wait()
        self._arrived.clear()
        with self._lock:
            names, self._names = self._names, set()
        return names
