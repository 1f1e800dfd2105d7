"""Ties a monitored item to what it watches: a tag's value, or any other attribute in the address space."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from gateway.protocols.opcua.naming import status
from gateway.servers.opcua.subscriptions.feeds import Feeds
from gateway.servers.opcua.subscriptions.items import Item, Outbox
from gateway.servers.opcua.values import NodeSource
from gateway.servers.opcua.view import TagView


class Watch(ABC):
    """Feeds one monitored item for as long as it is reporting."""

    def __init__(self, item: Item) -> None:
        self.item = item
        self._on = False

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        """An item that starts reporting gives its value, changed or not. One that stops sends no more.

        So sampling, which is only a way to have that value ready, needs no work.
        """
        on = mode == ua.MonitoringMode.Reporting
        if on and not self._on:
            self.item.reported = None
            self._start()
        elif self._on and not on:
            self._stop()
            self.item.outbox.forget(self.item)
        self._on = on

    def modify(self, asked: ua.MonitoringParameters) -> None:
        self.item.modify(asked)

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _stop(self) -> None: ...


class _TagWatch(Watch):
    """A watch on a tag's value."""

    def __init__(self, item: Item, feeds: Feeds, source: NodeSource) -> None:
        super().__init__(item)
        self._feeds = feeds
        self._source = source

    def modify(self, asked: ua.MonitoringParameters) -> None:
        super().modify(asked)
        if self._on:
            self._feeds.refile(self._source, self.item)

    def _start(self) -> None:
        self._feeds.add(self._source, self.item)

    def _stop(self) -> None:
        self._feeds.remove(self._source, self.item)


class _AttributeWatch(Watch):
    """A watch on any other attribute."""

    def __init__(self, item: Item, watchable: "Watchable", what: ua.ReadValueId) -> None:
        super().__init__(item)
        self._watchable = watchable
        self._what = what
        self._handle = 0

    def _start(self) -> None:
        space, what = self._watchable.space, self._what
        _, self._handle = space.add_datachange_callback(what.NodeId, what.AttributeId, self._changed)
        self.item.offer(self._watchable.read(what))

    def _stop(self) -> None:
        self._watchable.space.delete_datachange_callback(self._handle)

    async def _changed(self, *_: object) -> None:
        self.item.offer(self._watchable.read(self._what))


@dataclass(frozen=True)
class Watchable:
    """All that one session can watch."""

    space: AddressSpace
    view: TagView
    feeds: Feeds
    read: Callable[[ua.ReadValueId], ua.DataValue]  # an attribute, as the session's user sees it

    def refusal(self, what: ua.ReadValueId) -> ua.StatusCode | None:
        if self._source(what):
            return None
        if (node := self.space.get(what.NodeId)) is None:
            return status(StatusCodes.BadNodeIdUnknown)
        return None if what.AttributeId in node.attributes else status(StatusCodes.BadAttributeIdInvalid)

    def new_watch(self, outbox: Outbox, asked: ua.MonitoredItemCreateRequest) -> Watch:
        """It is disabled."""
        if source := self._source(asked.ItemToMonitor):
            return _TagWatch(Item(outbox, asked, source.tag.range), self.feeds, source)
        return _AttributeWatch(Item(outbox, asked, None), self, asked.ItemToMonitor)

    def _source(self, what: ua.ReadValueId) -> NodeSource | None:
        return self.view.source_of(what.NodeId) if what.AttributeId == AttributeIds.Value else None
