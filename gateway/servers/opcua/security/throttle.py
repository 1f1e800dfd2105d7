"""Slows the guessing of passwords, for the client that guesses and no other."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

_FIRST_PAUSE = 0.25  # seconds, as the others
_LONGEST_PAUSE = 5.0
_MEMORY = 600.0


@dataclass(slots=True)
class _Attempts:
    """One client's failed logins."""

    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    failures: int = 0
    last_failure: float = -math.inf

    @property
    def next_attempt(self) -> float:
        return self.last_failure + min(_FIRST_PAUSE * 2.0 ** min(self.failures - 1, 10), _LONGEST_PAUSE)


class Throttle:
    """Makes a client wait after a wrong password.

    A client is a trusted certificate: it cannot be forged as an address can, and there are few.
    """

    def __init__(
        self,
        now: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], Awaitable[None]] = asyncio.sleep,
    ) -> None:
        self._now = now
        self._sleep = sleep
        self._records: defaultdict[str, _Attempts] = defaultdict(_Attempts)

    async def attempt(self, client: str, check: Callable[[], Awaitable[bool]]) -> bool:
        """Run `check` in the client's turn. Success forgives nothing, or a viewer could guess unslowed."""
        record = self._records[client]
        async with record.turn:
            if self._now() - record.last_failure > _MEMORY:
                record.failures = 0
            await self._sleep(max(0.0, record.next_attempt - self._now()))
            passed = False
            try:
                passed = await check()
            finally:  # hanging up before the answer counts as a failure
                if not passed:
                    record.failures += 1
                    record.last_failure = self._now()
            return passed
