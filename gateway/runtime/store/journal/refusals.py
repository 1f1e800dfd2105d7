"""Refused writes, counted in memory so that a master which repeats one makes a single entry an hour."""

import math
import reprlib
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

from gateway.tags import Writer

_WINDOW = 3600.0
_RECOUNT = 60.0  # how often a count that has grown is saved
_MOST_ALIKE = 10  # entries for one client and tag in a window
_MOST = 1000  # entries in a window, and again for those that wait for the disk
_SEVERAL = "(several)"


def clean(text: str, longest: int = 300) -> str:
    """A client's text may be of any length, and need not be valid Unicode."""
    return text[:longest].encode(errors="backslashreplace").decode()


def shown(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return "(a huge number)"
    return clean(value if isinstance(value, str) else reprlib.repr(value))


def described(writer: Writer) -> tuple[str, str, str, str]:
    return clean(writer.user), writer.role.name.lower(), writer.protocol, clean(writer.address)


@dataclass(frozen=True, slots=True)
class RefusedWrite:
    """One write that was refused, for the audit trail."""

    time: float
    tag: str
    old: str
    new: str
    writer: Writer
    cause: str


@dataclass(slots=True)
class Tally:
    """How often one refusal has been repeated."""

    first: RefusedWrite
    count: int = 0
    last_time: float = 0.0
    saved_at: float = -math.inf
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def row(self) -> tuple[object, ...]:
        first = self.first
        what = (first.time, first.tag, first.old, first.new, *described(first.writer), first.cause)
        return (*what, self.count, self.last_time, self.token)


class Refusals:
    """Counts refused writes, and says which tallies are due for the audit trail.

    It is thread-safe, and never waits for a disk.
    """

    def __init__(self, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._monotonic = monotonic
        self._began = monotonic()
        self._tallies: dict[Hashable, Tally] = {}
        self._alike: Counter[Hashable] = Counter()
        self._unsaved: dict[str, Tally] = {}
        self._lock = threading.Lock()

    def add(self, refused: RefusedWrite) -> None:
        with self._lock:
            if self._monotonic() - self._began >= _WINDOW and len(self._unsaved) < _MOST:
                self._began, self._tallies, self._alike = self._monotonic(), {}, Counter()
            tally = self._tally(refused)
            tally.count, tally.last_time = tally.count + 1, refused.time
            self._unsaved[tally.token] = tally

    def due(self, everything: bool) -> list[Tally]:
        """Copies of those to save now, which are then to be passed to `saved`."""
        before = math.inf if everything else self._monotonic() - _RECOUNT
        with self._lock:
            return [replace(tally) for tally in self._unsaved.values() if tally.saved_at <= before]

    def saved(self, copies: list[Tally]) -> None:
        with self._lock:
            for copy in copies:
                if tally := self._unsaved.get(copy.token):
                    tally.saved_at = self._monotonic()
                    if tally.count == copy.count:
                        del self._unsaved[copy.token]

    def _tally(self, refused: RefusedWrite) -> Tally:
        writer = refused.writer
        # Without the port, which is new at each connection.
        host = writer.address.rpartition(":")[0] or writer.address
        group = (refused.tag, writer.user, writer.protocol, host)
        key: Hashable = (group, refused.new, refused.cause)
        if key not in self._tallies and self._alike[group] >= _MOST_ALIKE:
            key, refused = group, replace(refused, new=_SEVERAL)
        if key not in self._tallies and len(self._tallies) >= _MOST:
            anyone = Writer(_SEVERAL, role=writer.role)
            key, refused = (
                None,
                RefusedWrite(refused.time, _SEVERAL, "", "", anyone, "too many kinds to list"),
            )
        if key not in self._tallies:
            self._tallies[key] = Tally(refused)
            self._alike[group] += 1
        return self._tallies[key]
