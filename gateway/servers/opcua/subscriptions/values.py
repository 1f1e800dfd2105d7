"""Monitored items of values: when each is sampled, and which samples reach its queue (5.13.1)."""

import time

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary

from gateway.servers.opcua.encoding import in_full, ticks
from gateway.servers.opcua.subscriptions.clock import Alarm, AlarmClock
from gateway.servers.opcua.subscriptions.filters import EVERY_CHANGE, ChangeFilter, Observation
from gateway.servers.opcua.subscriptions.queues import Outbox, QueuedItem
from gateway.servers.opcua.values import NodeSource, part_of


def observe(value: ua.DataValue) -> Observation:
    return Observation(
        value.Value.Value if value.Value else None,
        value.StatusCode.value if value.StatusCode else 0,
        value.SourceTimestamp.timestamp() if value.SourceTimestamp else 0.0,
        in_full(value, ticks(time.time())),
    )


class ValueItem(QueuedItem):
    """One monitored item of a tag's value, or of any other attribute."""

    __slots__ = ("filter", "mode", "outbox", "reported", "sampler", "source", "what")

    def __init__(self, what: ua.ReadValueId, source: NodeSource | None, outbox: Outbox) -> None:
        self.what = what
        self.source = source  # None unless it is a tag's value
        self.outbox = outbox
        self.mode = ua.MonitoringMode.Disabled
        self.filter: ChangeFilter = EVERY_CHANGE
        self.sampler: SamplingGroup | None = None  # None if it is sampled at every change
        self.reported: Observation | None = None  # the last sample that passed the filter

    @property
    def is_plain(self) -> bool:
        """Whether it wants each change of value or quality, whole and at once."""
        return self.filter is EVERY_CHANGE and self.sampler is None and not self.what.IndexRange

    def offer(self, whole: Observation) -> None:
        """Its value has changed."""
        if self.sampler:
            self.sampler.hold(self, whole)
        else:
            self.sample(whole)

    def sample(self, whole: Observation) -> None:
        """Queue the part of the value that the client asked for, if it passes the filter."""
        new = self.part(whole) if self.what.IndexRange else whole
        if self.filter.is_news(self.reported, new):
            self.reported = new
            self.outbox.put(self, new.encoded)

    def part(self, whole: Observation) -> Observation:
        return observe(part_of(struct_from_binary(ua.DataValue, Buffer(whole.encoded)), self.what.IndexRange))


class SamplingGroup:
    """Samples the items that share a sampling interval, no more often than that, and only after a change."""

    def __init__(self, interval_ms: float, clock: AlarmClock) -> None:
        self._interval = interval_ms / 1000
        self._clock = clock
        self._changed: dict[ValueItem, Observation] = {}
        self._alarm: Alarm | None = None
        self._earliest = clock.time()

    def note_first_sample(self) -> None:
        """An item's first sample is taken at once, and the second a whole interval later."""
        if not self._alarm:
            self._earliest = self._clock.time() + self._interval

    def hold(self, item: ValueItem, whole: Observation) -> None:
        self._changed[item] = whole
        if not self._alarm:
            self._earliest = max(self._earliest, self._clock.time())
            self._alarm = self._clock.call_at(self._earliest, self._sample)

    def drop(self, item: ValueItem) -> None:
        self._changed.pop(item, None)
        if self._alarm and not self._changed:
            self._alarm.cancel()
            self._alarm = None

    def _sample(self) -> None:
        changed, self._changed, self._alarm = self._changed, {}, None
        self._earliest += self._interval
        for item, whole in changed.items():
            item.sample(whole)
