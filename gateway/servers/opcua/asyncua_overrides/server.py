"""The services behind the protocol."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AddressSpace, NodeData, NodeManagementService
from asyncua.server.standard_address_space.standard_address_space_services import (
    create_standard_address_space_Services,
)
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from gateway.servers.opcua import limits
from gateway.servers.opcua.address_space.catalog import Catalog
from gateway.servers.opcua.address_space.nodes import notifier_references, tag_nodes
from gateway.servers.opcua.asyncua_overrides.session import SessionHost
from gateway.servers.opcua.events import event_type_nodes, notice_of
from gateway.servers.opcua.security.guard import AccessGuard
from gateway.servers.opcua.view import TagView
from gateway.tags import Event, TagTable

_VALUE = AttributeIds.Value


class _LazyNodes(dict[ua.NodeId, NodeData]):
    """Builds each node of the catalog when it is first looked up."""

    def __init__(self, space: AddressSpace, catalog: Catalog, view: TagView) -> None:
        self._builder = NodeManagementService(space)
        self._catalog = catalog
        self._view = view

    def __contains__(self, node: object) -> bool:
        return node in self._catalog

    def __missing__(self, node: ua.NodeId) -> NodeData:
        data = NodeData(node)
        self._builder._add_node_attributes(data, self._catalog.item(node), add_timestamps=False)
        data.references = self._catalog.references(node)
        if self._view.source_of(node):
            data.attributes[_VALUE].value_callback = lambda node, _: self._view.read(node)
        self[node] = data
        return data

    def get(self, node: ua.NodeId, default: Any = None) -> Any:
        return self[node] if node in self._catalog else default


class GatewayServer(SessionHost):
    """The OPC UA services, over the tag table. The tags are all that a client can change."""

    def __init__(self, table: TagTable, guard: AccessGuard) -> None:
        super().__init__(table, guard)
        self.max_pending_messages_per_connection = limits.MAX_WAITING_CHUNKS
        self.max_pending_activation_seconds = limits.MAX_SECONDS_WITHOUT_SESSION
        self.max_subscriptions = limits.MAX_SUBSCRIPTIONS_PER_SESSION
        self.allow_remote_admin = False
        self.max_session_timeout_ms = limits.MAX_SESSION_TIMEOUT_MS
        self.max_unacked_messages_per_subscription = limits.MAX_UNACKNOWLEDGED_MESSAGES
        catalog = Catalog()
        create_standard_address_space_Services(catalog)  # type: ignore[no-untyped-call]
        catalog.add_outlines(tag_nodes(table.tags, self.view.has_history))
        catalog.add_nodes(event_type_nodes())
        catalog.add_references(notifier_references(table.tags))
        self.aspace._nodes = self._nodes = _LazyNodes(self.aspace, catalog, self.view)
        # Browsing would otherwise walk the tree of reference types for every reference that it meets.
        known = cache(self.view_service._suitable_reftype)
        self.view_service._suitable_reftype = (  # type: ignore[method-assign]
            lambda ref1, ref2, subtypes: (
                known(ref1, ref2, subtypes) if ref1 in self._nodes else ref1.is_null()
            )
        )

    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        """It is in the catalog already."""

    async def make_room_for_session(self) -> None:
        """One that was never activated gives way first, then one whose client has gone."""
        while len(sessions := self.sessions) >= limits.MAX_SESSIONS:
            idle = [session for session in sessions if not session.is_activated()]
            idle += [session for session in sessions if session.channel is None]
            if not idle:
                raise ServiceError(StatusCodes.BadTooManySessions)
            await idle[0].close_session()

    async def review_sessions(self) -> None:
        """A subscriber that sends nothing must lose its access too."""
        for session in self.sessions:
            await session.review()

    async def announce(self, events: Iterable[Event]) -> None:
        for event in events:
            notice = notice_of(event, self._nodes)
            for items in [items for session in self.sessions for items in session.monitors]:
                await items.announce(notice)

    def register_server(self, server: Any, conf: Any = None) -> NoReturn:
        raise ServiceError(StatusCodes.BadServiceUnsupported)

    async def stop(self) -> None:
        for session in self.sessions:
            await session.close_session()
        self.history_reader.shutdown(wait=False, cancel_futures=True)
        if self.time_task:  # asyncua would wait out its one-second sleep
            self.time_task.cancel()
            with suppress(asyncio.CancelledError):
                await self.time_task
            self.time_task = None
        await super().stop()
