"""A client's session: who it is, and the services that it may use."""

import asyncio
import itertools
import secrets
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NoReturn, Protocol, cast

import structlog
from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession, SessionState
from asyncua.server.subscription_service import SubscriptionService
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

from gateway.protocols.opcua.naming import status
from gateway.servers.opcua import limits
from gateway.servers.opcua.address_space.browsing import Pages
from gateway.servers.opcua.asyncua_overrides.monitoring import MonitoredItems
from gateway.servers.opcua.asyncua_overrides.watches import Watchable
from gateway.servers.opcua.security.guard import AccessGuard, Caller, Login
from gateway.servers.opcua.subscriptions.feeds import Feeds
from gateway.servers.opcua.values import part_of
from gateway.servers.opcua.view import TagView
from gateway.tags import Role, TagTable, Writer

log = structlog.get_logger()


class SessionHost(InternalServer):
    """A server as its sessions see it: what they share, and the list of them all."""

    def __init__(self, table: TagTable, guard: AccessGuard) -> None:
        super().__init__()
        self.view = TagView(table)
        self.feeds = Feeds(table)
        self.guard = guard
        self.subscription_ids = itertools.count(1)
        # Its own, so that long reads cannot take the threads that writes need.
        self.history_reader = ThreadPoolExecutor(1, "history")

    @property
    def sessions(self) -> list["Session"]:
        """The oldest first."""
        return cast(list[Session], list(self._external_sessions.values()))


class Carrier(Protocol):
    """The secure channel on which a session is, as the session sees it."""

    def release(self) -> None: ...


class Session(InternalSession):
    """One client's session. To asyncua it is a plain `User`, who cannot add or delete nodes or references."""

    iserver: SessionHost

    def __init__(self, host: SessionHost, caller: Caller) -> None:
        # asyncua's one service for all sessions lets each of them change the others' subscriptions.
        subscriptions = SubscriptionService(host.aspace, host)
        super().__init__(host, host.aspace, subscriptions, caller.address, User(UserRole.User))
        self.external = True
        self.auth_token = ua.NodeId(
            ua.ByteString(secrets.token_bytes(32)), ua.Int16(0), ua.NodeIdType.ByteString
        )
        self.caller = caller
        self.channel: Carrier | None = None
        self.login = Login()
        self.role = Role.VIEWER
        self._pages = Pages()
        host.register_external_session(self)

    def __str__(self) -> str:
        return f"Session({self.name})"  # asyncua's shows the token

    @property
    def closed(self) -> bool:
        return self.state is SessionState.Closed

    @property
    def monitors(self) -> list[MonitoredItems]:
        subscriptions = self.subscription_service.subscriptions.values()
        return [cast(MonitoredItems, subscription.monitored_item_srv) for subscription in subscriptions]

    async def create_session(
        self, params: ua.CreateSessionParameters, sockname: tuple[str, int] | None = None
    ) -> ua.CreateSessionResult:
        if not params.RequestedSessionTimeout > 0:  # NaN would pass asyncua's bounds, and never run out
            params.RequestedSessionTimeout = ua.Double(0)
        result = await super().create_session(params, sockname)
        result.MaxRequestMessageSize = ua.UInt32(limits.MAX_REQUEST_BYTES)
        self._start_timeout_watchdog()
        return result

    def activate(self, caller: Caller, login: Login) -> ua.ActivateSessionResult:
        self.caller, self.login, self.state = caller, login, SessionState.Activated
        self.nonce = secrets.token_bytes(32)
        self.touch()
        return ua.ActivateSessionResult(ServerNonce=ua.ByteString(self.nonce))

    async def review(self) -> None:
        """Take the role that the user has now, or close if there is none."""
        if not self.is_activated():
            return
        if (role := self.iserver.guard.role_of(self.caller, self.login)) is None:
            log.warning("access withdrawn", user=self.login.user, client=self.caller.address)
            await self.close_session()
        else:
            self.role = role

    async def close_session(self, delete_subs: bool = True) -> None:
        if self.channel:
            self.channel.release()
        await super().close_session(delete_subs=True)  # nobody could take them over

    def attribute(self, item: ua.ReadValueId) -> ua.DataValue:
        asks_access = item.AttributeId == AttributeIds.UserAccessLevel
        own = self.iserver.view.user_access(item.NodeId, self.role) if asks_access else None
        return own or self.aspace.read_attribute_value(item.NodeId, item.AttributeId)

    def read_encoded(self, params: ua.ReadParameters) -> list[bytes]:
        """A DataValue for each item."""
        items = params.NodesToRead
        limits.check_count(items)
        return [
            encoded if encoded and not item.IndexRange else self._read_slowly(item, encoded)
            for item, encoded in zip(items, self.iserver.view.read_encoded(items), strict=True)
        ]

    def _read_slowly(self, item: ua.ReadValueId, encoded: bytes | None) -> bytes:
        whole = struct_from_binary(ua.DataValue, Buffer(encoded)) if encoded else self.attribute(item)
        return struct_to_binary(part_of(whole, item.IndexRange))

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        limits.check_count(params.NodesToWrite)
        writer = Writer("opcua", self.caller.address, self.role, self.login.user)
        # A write waits until it is on the disk, and other clients must not.
        return await asyncio.to_thread(
            self.iserver.view.write, params.NodesToWrite, writer, self.aspace._nodes
        )

    async def history_read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        limits.check_count(params.NodesToRead, limits.MAX_HISTORY_NODES)
        host, loop = self.iserver, asyncio.get_running_loop()
        return await loop.run_in_executor(
            host.history_reader, host.view.read_history, params, self.aspace._nodes
        )

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        limits.check_count(params.NodesToBrowse)
        return self._pages.first(await super().browse(params), params.RequestedMaxReferencesPerNode)

    async def browse_next(self, parameters: ua.BrowseNextParameters) -> list[ua.BrowseResult]:
        limits.check_count(parameters.ContinuationPoints)
        release = parameters.ReleaseContinuationPoints
        return [self._pages.next(point, release) for point in parameters.ContinuationPoints]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        return [ua.CallMethodResult(status(StatusCodes.BadUserAccessDenied)) for _ in params or ()]

    async def create_subscription(
        self, params: ua.CreateSubscriptionParameters, *args: Any, **kwargs: Any
    ) -> ua.CreateSubscriptionResult:
        self.subscription_service._sub_id_counter = next(self.iserver.subscription_ids)
        result = await super().create_subscription(limits.revised_subscription(params), *args, **kwargs)
        subscription = self.subscription_service.subscriptions[result.SubscriptionId]
        watchable = Watchable(self.aspace, self.iserver.view, self.iserver.feeds, self.attribute)
        subscription.monitored_item_srv = MonitoredItems(subscription, watchable)
        return result

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        asked = params.ItemsToCreate
        limits.check_count(asked)
        own = sum(items.count for items in self.monitors)
        everyones = sum(items.count for session in self.iserver.sessions for items in session.monitors)
        room = min(limits.MAX_MONITORED_ITEMS_PER_SESSION - own, limits.MAX_MONITORED_ITEMS - everyones)
        params.ItemsToCreate = asked[: max(0, room)]
        results = await super().create_monitored_items(params)
        full = ua.MonitoredItemCreateResult(status(StatusCodes.BadTooManyMonitoredItems))
        return results + [full] * (len(asked) - len(results))

    async def transfer_subscriptions(self, *args: Any, **kwargs: Any) -> NoReturn:
        # asyncua would report success and then publish nothing. Refused, a client subscribes anew.
        raise ServiceError(StatusCodes.BadServiceUnsupported)
