"""Passes the changes of tags on to monitored items. Each is found and encoded once, for all subscribers."""

import time
from collections.abc import Iterable

from asyncua import ua

from gateway.servers.opcua.encoding import STATUS_CODES, encoder, ticks
from gateway.servers.opcua.subscriptions.filters import Observation
from gateway.servers.opcua.subscriptions.values import ValueItem
from gateway.servers.opcua.values import NodeSource
from gateway.tags import Sample, TagTable

_BY_TIME = ua.DataChangeTrigger.StatusValueTimestamp


class _Feed:
    """The items on one node. Every plain one has been told the value and the quality of `_sample`."""

    def __init__(self, source: NodeSource, sample: Sample) -> None:
        self.plain: dict[ValueItem, None] = {}
        self.others: dict[ValueItem, None] = {}
        self._encode = encoder(source)
        self._sample = sample

    def update(self, sample: Sample, now: int) -> None:
        last, self._sample = self._sample, sample
        if sample.value != last.value or sample.quality != last.quality:
            encoded = self._encode(sample, now)
            for item in self.plain:
                item.outbox.put(item, encoded)
            if self.others:
                self._offer(self.others, encoded)
        elif self.others and (timed := [item for item in self.others if item.filter.trigger is _BY_TIME]):
            self._offer(timed, self._encode(sample, now))

    def add(self, item: ValueItem, now: int) -> None:
        (self.plain if item.is_plain else self.others)[item] = None
        item.sample(self._observation(self._encode(self._sample, now)))

    def remove(self, item: ValueItem, now: int) -> None:
        if item in self.others:
            del self.others[item]
        else:
            del self.plain[item]
            item.reported = self._observation(self._encode(self._sample, now))

    def _offer(self, items: Iterable[ValueItem], encoded: bytes) -> None:
        observation = self._observation(encoded)
        for item in items:
            item.offer(observation)

    def _observation(self, encoded: bytes) -> Observation:
        value, quality, sampled = self._sample
        return Observation(value, STATUS_CODES[quality], sampled, encoded)


class Feeds:
    """Passes each tag's changes to all the monitored items on it."""

    def __init__(self, table: TagTable) -> None:
        self._table = table
        self._feeds: dict[str, dict[object, _Feed]] = {}  # by tag, then by the way in which it is shown

    def add(self, source: NodeSource, item: ValueItem) -> None:
        """The item samples the present value at once. To change its filter, remove it and add it again."""
        name, now = source.tag.name, ticks(time.time())
        sample = self._table.read(name)
        feeds = self._feeds.setdefault(name, {})
        if source.convert not in feeds:
            feeds[source.convert] = _Feed(source, sample)
        feeds[source.convert].update(sample, now)
        feeds[source.convert].add(item, now)

    def remove(self, source: NodeSource, item: ValueItem) -> None:
        feeds = self._feeds[source.tag.name]
        feed = feeds[source.convert]
        feed.remove(item, ticks(time.time()))
        if not (feed.plain or feed.others):
            del feeds[source.convert]
        if not feeds:
            del self._feeds[source.tag.name]

    def report(self, names: Iterable[str]) -> None:
        """Give the present values of these tags, all of one instant, to their items."""
        watched, now = [name for name in names if name in self._feeds], ticks(time.time())
        for name, sample in zip(watched, self._table.read_many(watched), strict=True):
            for feed in self._feeds[name].values():
                feed.update(sample, now)
