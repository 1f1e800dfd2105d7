"""Passes the changes of tags on to monitored items. Each is found and encoded once, for all subscribers."""

import time
from collections.abc import Iterable
from datetime import UTC, datetime

from asyncua import ua

from gateway.servers.opcua.encoding import encoder, ticks
from gateway.servers.opcua.subscriptions.items import Item
from gateway.servers.opcua.values import NodeSource, data_value
from gateway.tags import Sample, TagTable


class _Feed:
    """The items on one node. Every plain one has been told the value and the quality of `_sample`."""

    def __init__(self, source: NodeSource, sample: Sample) -> None:
        self.plain: dict[Item, None] = {}
        self.filtered: dict[Item, None] = {}
        self._source = source
        self._encode = encoder(source)
        self._sample = sample

    def update(self, sample: Sample, now: int) -> None:
        last, self._sample = self._sample, sample
        if sample is last:
            return
        if self.plain and (sample.value != last.value or sample.quality != last.quality):
            encoded = self._encode(sample, now)
            for item in self.plain:
                item.outbox.put(item, encoded)
        if self.filtered:
            value = self._data_value()
            for item in self.filtered:
                item.offer(value)

    def add(self, item: Item, now: int) -> None:
        if item.is_plain:
            self.plain[item] = None
            item.outbox.put(item, self._encode(self._sample, now))
        else:
            self.filtered[item] = None
            item.offer(self._data_value())

    def refile(self, item: Item) -> None:
        """Its filter may have changed. It is told only what it lacks."""
        if item in self.plain and not item.is_plain:
            self.filtered[item] = self.plain.pop(item)
            item.reported = self._data_value()
        elif item in self.filtered and item.is_plain:
            self.plain[item] = self.filtered.pop(item)
            item.offer(self._data_value())

    def _data_value(self) -> ua.DataValue:
        tag, convert = self._source
        return data_value(convert(tag, self._sample), self._sample, datetime.now(UTC))


class Feeds:
    """Passes each tag's changes to all the monitored items on it."""

    def __init__(self, table: TagTable) -> None:
        self._table = table
        self._feeds: dict[str, dict[object, _Feed]] = {}  # by tag, then by the way in which it is shown

    def add(self, source: NodeSource, item: Item) -> None:
        """The item gets the present value at once."""
        name, now = source.tag.name, ticks(time.time())
        sample = self._table.read(name)
        feeds = self._feeds.setdefault(name, {})
        if source.convert not in feeds:
            feeds[source.convert] = _Feed(source, sample)
        feeds[source.convert].update(sample, now)
        feeds[source.convert].add(item, now)

    def refile(self, source: NodeSource, item: Item) -> None:
        self._feeds[source.tag.name][source.convert].refile(item)

    def remove(self, source: NodeSource, item: Item) -> None:
        feeds = self._feeds[source.tag.name]
        feed = feeds[source.convert]
        del (feed.plain if item in feed.plain else feed.filtered)[item]
        if not (feed.plain or feed.filtered):
            del feeds[source.convert]
        if not feeds:
            del self._feeds[source.tag.name]

    def report(self, names: Iterable[str]) -> None:
        """Give the present values of these tags, all of one instant, to their items."""
        watched, now = [name for name in names if name in self._feeds], ticks(time.time())
        for name, sample in zip(watched, self._table.read_many(watched), strict=True):
            for feed in self._feeds[name].values():
                feed.update(sample, now)
