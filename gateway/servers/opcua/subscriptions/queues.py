"""The queues of monitored values: their sizes, what they lose when full, and the overflow bit (5.13.1.5)."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_to_binary

from gateway.protocols.opcua.naming import status
from gateway.servers.opcua.encoding import with_overflow, with_stamps

_TOO_LARGE = struct_to_binary(ua.DataValue(StatusCode=status(StatusCodes.BadEncodingLimitsExceeded)))
_LEAST_BYTES = 10  # of a handle and a value


class QueuedItem:
    """A monitored item as its queue sees it."""

    __slots__ = ("discard_oldest", "handle", "queue_size", "stamps")

    handle: bytes  # the client's, encoded
    queue_size: int
    discard_oldest: bool
    stamps: ua.TimestampsToReturn


class NotificationBatch(NamedTuple):
    """Notifications of one kind for one message, encoded one after the other."""

    size: int  # how many
    encoded: bytes


class Outbox:
    """The queues of many items. Values are encoded in full, and shared with other outboxes."""

    def __init__(self) -> None:
        self.cuts_stamps = False  # whether any item has ever wanted fewer than both time stamps
        # Apart, because an item seldom has more than one value waiting.
        self._latest: dict[QueuedItem, bytes] = {}
        self._earlier: dict[QueuedItem, list[bytes]] = {}

    def __bool__(self) -> bool:
        return bool(self._latest)

    def __contains__(self, item: QueuedItem) -> bool:
        return item in self._latest

    def put(self, item: QueuedItem, encoded: bytes) -> None:
        if item in self._latest and item.queue_size > 1:
            earlier = self._earlier.setdefault(item, [])
            earlier.append(self._latest[item])
            self._latest[item] = encoded
            if len(earlier) >= item.queue_size:
                self.trim(item)
        else:
            self._latest[item] = encoded

    def trim(self, item: QueuedItem) -> None:
        """Discard what the item's queue has no room for. The newest value is kept under either policy."""
        earlier = self._earlier.get(item, [])
        excess = len(earlier) + 1 - item.queue_size
        if excess <= 0:
            return
        if item.queue_size == 1:
            del self._earlier[item]
        elif item.discard_oldest:
            del earlier[:excess]
            earlier[0] = with_overflow(earlier[0])
        else:
            del earlier[-excess:]
            self._latest[item] = with_overflow(self._latest[item])

    def remove(self, item: QueuedItem) -> list[bytes]:
        """Empty the item's queue, and return what it held, the oldest first."""
        if item not in self._latest:
            return []
        return [*self._earlier.pop(item, ()), self._latest.pop(item)]

    def take(self, count: int, room: int) -> NotificationBatch:
        """Up to `count` values, in up to `room` bytes."""
        waiting = len(self._latest) + sum(map(len, self._earlier.values()))
        if waiting <= min(count, room // _LEAST_BYTES):
            everything = self._everything()
            if len(everything) <= room:
                self._latest, self._earlier = {}, {}
                return NotificationBatch(waiting, everything)
        return self._take_one_by_one(count, room)

    def refuse_first(self) -> NotificationBatch:
        """For a value too large for any message: its item's handle, and a bad status in its place."""
        item = next(iter(self._latest))
        self._drop_oldest(item, 1)
        return NotificationBatch(1, item.handle + _TOO_LARGE)

    def _drop_oldest(self, item: QueuedItem, count: int) -> None:
        """What is left of the queue goes to the back, so that a busy item cannot keep the others waiting."""
        for encoded in self.remove(item)[count:]:
            self.put(item, encoded)

    def _everything(self) -> bytes:
        """The usual case, which must be quick."""
        items = [item for item, values in self._earlier.items() for _ in values]
        items += self._latest
        values = [*chain.from_iterable(self._earlier.values()), *self._latest.values()]
        if self.cuts_stamps:
            values = [with_stamps(encoded, item.stamps) for item, encoded in zip(items, values, strict=True)]
        parts = [b""] * (2 * len(items))
        parts[::2], parts[1::2] = [item.handle for item in items], values
        return b"".join(parts)

    def _take_one_by_one(self, count: int, room: int) -> NotificationBatch:
        parts: list[bytes] = []
        taken: Counter[QueuedItem] = Counter()
        for item, encoded in islice(self._waiting(), count):
            room -= len(item.handle) + len(encoded)
            if room < 0:
                break
            parts += item.handle, encoded
            taken[item] += 1
        for item, number in taken.items():
            self._drop_oldest(item, number)
        return NotificationBatch(taken.total(), b"".join(parts))

    def _waiting(self) -> Iterator[tuple[QueuedItem, bytes]]:
        for item, latest in self._latest.items():
            for encoded in (*self._earlier.get(item, ()), latest):
                yield item, with_stamps(encoded, item.stamps)
