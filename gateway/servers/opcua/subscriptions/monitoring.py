"""The services of one subscription's monitored items (5.13.2 to 5.13.6). Each item has its own verdict."""

import itertools
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast
from weakref import WeakValueDictionary

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from gateway.protocols.opcua.naming import status
from gateway.servers.opcua import limits
from gateway.servers.opcua.address_space.attributes import Attributes
from gateway.servers.opcua.encoding import data_change_notification, event_notification
from gateway.servers.opcua.events import Notice
from gateway.servers.opcua.subscriptions.clock import AlarmClock
from gateway.servers.opcua.subscriptions.event_filters import check_event_filter
from gateway.servers.opcua.subscriptions.event_items import EventItem
from gateway.servers.opcua.subscriptions.feeds import Feeds
from gateway.servers.opcua.subscriptions.filters import Observation, change_filter, is_absent
from gateway.servers.opcua.subscriptions.queues import NotificationBatch, Outbox
from gateway.servers.opcua.subscriptions.values import SamplingGroup, ValueItem, observe
from gateway.servers.opcua.values import stamps_for
from gateway.tags import Role

Mode = ua.MonitoringMode
_MODES = frozenset(Mode)

Seen = dict[tuple[ua.NodeId, int, Role], Observation]
"""What one round of polling has read so far, by node, attribute and role."""


@dataclass(frozen=True)
class Watchable:
    """All that one session can watch."""

    attributes: Attributes
    feeds: Feeds
    clock: AlarmClock
    role: Callable[[], Role]  # of the session's user, now


@dataclass(frozen=True)
class ItemTerms:
    """What the items of one request have in common."""

    stamps: ua.TimestampsToReturn
    publishing_interval: float  # ms; the sampling interval of an item that asks for none


class MonitoredItems:
    """One subscription's monitored items, and the notifications that wait in them."""

    def __init__(self, watchable: Watchable) -> None:
        self._watchable = watchable
        self._ids = itertools.count(1)
        self._values: dict[int, ValueItem] = {}
        self._events: dict[int, EventItem] = {}
        self._polled: set[ValueItem] = set()
        self._samplers: WeakValueDictionary[float, SamplingGroup] = WeakValueDictionary()
        self._reporting = Outbox()
        self._held = Outbox()  # of the items that only sample
        self._values_first = True

    def __len__(self) -> int:
        return len(self._values) + len(self._events)

    @property
    def has_news(self) -> bool:
        return bool(self._reporting) or self._has_events

    def create(self, asked: ua.MonitoredItemCreateRequest, terms: ItemTerms) -> ua.MonitoredItemCreateResult:
        try:
            item = self._new_item(asked)
            revised = self._configure(item, asked.RequestedParameters, terms)
        except ServiceError as error:
            return ua.MonitoredItemCreateResult(status(error.code))
        number = 0
        if revised.StatusCode.is_good():
            number = next(self._ids)
            if isinstance(item, EventItem):
                self._events[number] = item
            else:
                self._values[number] = item
            self.set_mode(number, Mode(asked.MonitoringMode))
        return ua.MonitoredItemCreateResult(
            revised.StatusCode,
            ua.UInt32(number),
            revised.RevisedSamplingInterval,
            revised.RevisedQueueSize,
            revised.FilterResult,
        )

    def modify(self, asked: ua.MonitoredItemModifyRequest, terms: ItemTerms) -> ua.MonitoredItemModifyResult:
        """An item whose new filter is refused stays as it was."""
        item = self._values.get(asked.MonitoredItemId) or self._events.get(asked.MonitoredItemId)
        if item is None:
            return ua.MonitoredItemModifyResult(status(StatusCodes.BadMonitoredItemIdInvalid))
        try:
            return self._configure(item, asked.RequestedParameters, terms)
        except ServiceError as error:
            return ua.MonitoredItemModifyResult(status(error.code))

    def set_mode(self, number: int, mode: Mode) -> ua.StatusCode:
        if number in self._events:
            self._events[number].set_mode(mode)
        elif number in self._values:
            self._set_mode(self._values[number], mode)
        else:
            return status(StatusCodes.BadMonitoredItemIdInvalid)
        return ua.StatusCode()

    def delete(self, number: int) -> ua.StatusCode:
        verdict = self.set_mode(number, Mode.Disabled)
        self._values.pop(number, None)
        self._events.pop(number, None)
        return verdict

    def delete_all(self) -> None:
        for number in [*self._values, *self._events]:
            self.delete(number)

    def announce(self, notice: Notice) -> None:
        for item in self._events.values():
            item.offer(notice)

    def poll(self, seen: Seen) -> None:
        """Look at the attributes that change by themselves but are no tags, such as the server's time."""
        role = self._watchable.role()
        for item in self._polled:
            if (key := (item.what.NodeId, item.what.AttributeId, role)) not in seen:
                seen[key] = observe(self._read(item.what))
            item.offer(seen[key])

    def repeat_values(self) -> None:
        """Every reporting item that has nothing queued gives its present value again."""
        for item in self._values.values():
            if item.mode is Mode.Reporting and item not in self._reporting:
                self._set_mode(item, Mode.Disabled)
                self._set_mode(item, Mode.Reporting)

    def take(self, count: int, room: int) -> list[bytes]:
        """One message's NotificationData: up to `count` notifications in `room` bytes, but at least one.

        Values and events take turns to go first, so that neither can keep the other waiting.
        """
        self._values_first = not self._values_first
        if self._reporting and (self._values_first or not self._has_events):
            values = self._reporting.take(count, room)
            if not values.size:
                values = self._reporting.refuse_first()
            events = self._take_events(count - values.size, room - len(values.encoded))
        else:
            events = self._take_events(count, room)
            if not events.size:
                events = self._take_events(1, sys.maxsize)
            values = self._reporting.take(count - events.size, room - len(events.encoded))
        data = [data_change_notification(*values)] if values.size else []
        return [*data, event_notification(*events)] if events.size else data

    @property
    def _has_events(self) -> bool:
        return any(item.has_news for item in self._events.values())

    def _take_events(self, count: int, room: int) -> NotificationBatch:
        events: list[bytes] = []
        for number, item in list(self._events.items()):
            while item.has_news and len(events) < count and len(encoded := item.peek()) <= room:
                events.append(encoded)
                room -= len(encoded)
                item.pop()
                self._events[number] = self._events.pop(number)  # the others go first next time
        return NotificationBatch(len(events), b"".join(events))

    def _new_item(self, asked: ua.MonitoredItemCreateRequest) -> ValueItem | EventItem:
        what, attributes = asked.ItemToMonitor, self._watchable.attributes
        if asked.MonitoringMode not in _MODES:
            raise ServiceError(StatusCodes.BadMonitoringModeInvalid)
        attributes.check(what)
        if what.AttributeId != AttributeIds.EventNotifier:
            return ValueItem(what, attributes.source_of(what), self._held)
        if not attributes.tells_of_events(what.NodeId):
            raise ServiceError(StatusCodes.BadNotReadable)
        if len(self._events) >= limits.MAX_EVENT_ITEMS_PER_SUBSCRIPTION:
            raise ServiceError(StatusCodes.BadTooManyMonitoredItems)
        return EventItem(what.NodeId)

    def _configure(
        self, item: ValueItem | EventItem, asked: ua.MonitoringParameters, terms: ItemTerms
    ) -> ua.MonitoredItemModifyResult:
        if isinstance(item, EventItem):
            return self._configure_events(item, asked)
        return self._configure_values(item, asked, terms)

    def _configure_events(self, item: EventItem, asked: Any) -> ua.MonitoredItemModifyResult:
        code, verdict = check_event_filter(asked.Filter, self._watchable.attributes.is_event_type)
        result = ua.MonitoredItemModifyResult(status(code), FilterResult=cast(ua.ExtensionObject, verdict))
        if code == StatusCodes.Good:
            item.handle, item.filter, item.discard_oldest = (
                asked.ClientHandle,
                asked.Filter,
                asked.DiscardOldest,
            )
            # Events come in bursts and none replaces another, so a client's usual wish for 1 is overruled.
            result.RevisedQueueSize = ua.UInt32(limits.EVENT_QUEUE_SIZE)
        return result

    def _configure_values(
        self, item: ValueItem, asked: ua.MonitoringParameters, terms: ItemTerms
    ) -> ua.MonitoredItemModifyResult:
        what, attributes = item.what, self._watchable.attributes
        if what.AttributeId != AttributeIds.Value and not is_absent(asked.Filter):
            raise ServiceError(StatusCodes.BadFilterNotAllowed)
        span = item.source.tag.range if item.source else None
        checked = change_filter(asked.Filter, numeric=attributes.is_numeric(what), span=span)
        # In this order, NaN counts as negative, which asks for the publishing interval.
        interval = asked.SamplingInterval if asked.SamplingInterval >= 0 else terms.publishing_interval
        fastest = limits.REVIEW_INTERVAL_MS if attributes.must_be_polled(what) else 0
        interval = min(max(fastest, interval), limits.MAX_SAMPLING_INTERVAL_MS)

        enabled = item.mode is not Mode.Disabled
        if enabled:
            self._stop(item)
        item.handle, item.filter = asked.ClientHandle.to_bytes(4, "little"), checked
        item.stamps = stamps_for(what.AttributeId, terms.stamps)
        self._reporting.cuts_stamps |= item.stamps is not ua.TimestampsToReturn.Both
        item.sampler = self._sampler(interval) if interval > fastest else None
        item.queue_size = min(max(1, asked.QueueSize), limits.MAX_QUEUE_SIZE)
        item.discard_oldest = asked.DiscardOldest
        item.outbox.trim(item)
        if enabled:
            self._start(item)
        return ua.MonitoredItemModifyResult(ua.StatusCode(), ua.Double(interval), ua.UInt32(item.queue_size))

    def _sampler(self, interval: float) -> SamplingGroup:
        if (sampler := self._samplers.get(interval)) is None:
            sampler = self._samplers[interval] = SamplingGroup(interval, self._watchable.clock)
        return sampler

    def _set_mode(self, item: ValueItem, mode: Mode) -> None:
        """Sampling fills the queue and sends nothing. Disabled empties it, and forgets the last value."""
        if mode is item.mode:
            return
        was, item.mode = item.mode, mode
        queued = item.outbox.remove(item)
        item.outbox = self._reporting if mode is Mode.Reporting else self._held
        if mode is Mode.Disabled:
            self._stop(item)
            item.reported = None
        elif was is Mode.Disabled:
            self._start(item)
        else:
            for encoded in queued:
                item.outbox.put(item, encoded)

    def _start(self, item: ValueItem) -> None:
        if item.source:
            self._watchable.feeds.add(item.source, item)
        else:
            item.sample(observe(self._read(item.what)))
        if self._watchable.attributes.must_be_polled(item.what):
            self._polled.add(item)
        if item.sampler:
            item.sampler.note_first_sample()

    def _stop(self, item: ValueItem) -> None:
        if item.source:
            self._watchable.feeds.remove(item.source, item)
        self._polled.discard(item)
        if item.sampler:
            item.sampler.drop(item)

    def _read(self, what: ua.ReadValueId) -> ua.DataValue:
        return self._watchable.attributes.read(what, self._watchable.role())
