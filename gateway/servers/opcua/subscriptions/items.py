"""Monitored items of values, and the notifications that wait in them."""

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from gateway.servers.opcua import limits
from gateway.servers.opcua.encoding import data_change_notification
from gateway.servers.opcua.subscriptions.filters import is_news, wants_every_change
from gateway.servers.opcua.values import part_of


class Item:
    """One monitored item of a value: its filter, its queue's size and what it last reported."""

    __slots__ = ("_index_range", "_span", "_wish", "handle", "outbox", "queue_size", "reported")

    def __init__(
        self, outbox: "Outbox", asked: ua.MonitoredItemCreateRequest, span: tuple[float, float] | None
    ) -> None:
        """`span` is the range of its tag."""
        self.reported: ua.DataValue | None = None  # the last value that passed `offer`
        self.outbox = outbox
        self._index_range = asked.ItemToMonitor.IndexRange
        self._span = span
        self.modify(asked.RequestedParameters)

    def modify(self, asked: ua.MonitoringParameters) -> None:
        self.handle = asked.ClientHandle.to_bytes(4, "little")
        self._wish = None if wants_every_change(asked.Filter) else asked.Filter
        self.queue_size = limits.revised_queue_size(asked.QueueSize)

    @property
    def is_plain(self) -> bool:
        """Whether it wants each change of value or quality, whole."""
        return self._wish is None and not self._index_range

    def offer(self, value: ua.DataValue) -> None:
        """Queue the part of `value` that the client asked for, if it passes the filter."""
        value = part_of(value, self._index_range)
        if is_news(self.reported, value, self._wish, self._span):
            self.reported = value
            self.outbox.put(self, struct_to_binary(value))


class Outbox:
    """What waits to be sent to one subscription. Values are encoded, and shared with other outboxes."""

    def __init__(self) -> None:
        # Apart, because an item seldom has more than one value waiting.
        self._latest: dict[Item, bytes] = {}
        self._earlier: dict[Item, list[bytes]] = {}

    def __bool__(self) -> bool:
        return bool(self._latest)

    def put(self, item: Item, encoded: bytes) -> None:
        """A full queue loses its oldest value."""
        if item in self._latest and item.queue_size > 1:
            earlier = self._earlier.setdefault(item, [])
            earlier.append(self._latest[item])
            del earlier[: 1 - item.queue_size]
        self._latest[item] = encoded

    def forget(self, item: Item) -> None:
        self._latest.pop(item, None)
        self._earlier.pop(item, None)

    def drain(self) -> ua.ExtensionObject:
        """All that waits, as one DataChangeNotification."""
        earlier = [
            part
            for item, values in self._earlier.items()
            for encoded in values[max(0, len(values) + 1 - item.queue_size) :]  # it may have shrunk since
            for part in (item.handle, encoded)
        ]
        latest = [b""] * (2 * len(self._latest))
        latest[::2], latest[1::2] = [item.handle for item in self._latest], self._latest.values()
        self._latest, self._earlier = {}, {}
        return data_change_notification(earlier + latest)
