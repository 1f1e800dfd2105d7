"""What stands behind the protocol: the address space, the sessions and their services."""

import asyncio
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeData, NodeManagementService
from asyncua.server.internal_server import InternalServer
from asyncua.server.standard_address_space.standard_address_space_services import (
    create_standard_address_space_Services,
)

from gateway.servers.opcua import limits
from gateway.servers.opcua.address_space.attributes import Attributes
from gateway.servers.opcua.address_space.browsing import Browser
from gateway.servers.opcua.address_space.catalog import Catalog
from gateway.servers.opcua.address_space.nodes import notifier_references, tag_nodes
from gateway.servers.opcua.address_space.server_object import ABSENT, ServerObject
from gateway.servers.opcua.address_space.view import TagView
from gateway.servers.opcua.events import event_type_nodes, notice_of
from gateway.servers.opcua.security.guard import AccessGuard, Caller
from gateway.servers.opcua.sessions.roster import Roster
from gateway.servers.opcua.sessions.services import SessionServices
from gateway.servers.opcua.sessions.session import Carrier, Session
from gateway.servers.opcua.subscriptions.feeds import Feeds
from gateway.servers.opcua.subscriptions.monitoring import Seen
from gateway.tags import Event, TagTable


class _LazyNodes(dict[ua.NodeId, NodeData]):
    """Builds each node of the catalog when it is first looked up."""

    def __init__(self, space: AddressSpace, catalog: Catalog) -> None:
        self._builder = NodeManagementService(space)
        self._catalog = catalog

    def __contains__(self, node: object) -> bool:
        return node in self._catalog

    def __missing__(self, node: ua.NodeId) -> NodeData:
        data = NodeData(node)
        self._builder._add_node_attributes(data, self._catalog.item(node), add_timestamps=False)
        data.references = self._catalog.references(node)
        self[node] = data
        return data

    def get(self, node: ua.NodeId, default: Any = None) -> Any:
        return self[node] if node in self._catalog else default


class GatewayServer(InternalServer):
    """The OPC UA server over the tag table. Of asyncua's services, it uses only those of discovery."""

    def __init__(self, table: TagTable, guard: AccessGuard) -> None:
        super().__init__()
        self.max_pending_messages_per_connection = limits.MAX_WAITING_CHUNKS
        self.disabled_clock = True  # the Server object tells the time when it is asked
        view = TagView(table)
        self._catalog = catalog = Catalog()
        create_standard_address_space_Services(catalog)  # type: ignore[no-untyped-call]
        for node in ABSENT:
            catalog.remove_branch(node)
        catalog.add_outlines(tag_nodes(table.tags, view.has_history))
        catalog.add_nodes(event_type_nodes())
        catalog.add_references(notifier_references(table.tags))
        self.aspace._nodes = _LazyNodes(self.aspace, catalog)
        self.guard = guard
        self.feeds = Feeds(table)
        self.roster = Roster(guard)
        server_object = ServerObject(self.roster.summary, history=view.keeps_history)
        self.attributes = Attributes(self.aspace, catalog, view, server_object)
        self.services = SessionServices(
            self.roster, view, self.attributes, Browser(self.aspace, catalog), catalog
        )

    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        """It is in the catalog already."""

    def open_session(self, channel: Carrier, caller: Caller, asked: ua.CreateSessionParameters) -> Session:
        session = Session(channel, caller, asked, self.attributes, self.feeds, asyncio.get_running_loop())
        self.roster.add(session)
        return session

    async def review_sessions(self) -> None:
        self.roster.review()
        seen: Seen = {}
        for session in self.roster:
            for items in session.monitors:
                items.poll(seen)

    def announce(self, events: Iterable[Event]) -> None:
        monitors = [items for session in self.roster for items in session.monitors]
        for event in events:
            notice = notice_of(event, self._catalog)
            for items in monitors:
                items.announce(notice)

    async def stop(self) -> None:
        for session in self.roster:
            self.roster.close(session)
        self.services.close()
        await super().stop()
