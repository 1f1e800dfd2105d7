"""A client's session: who it is, which channel it is on, and what it has subscribed to (Part 4, 5.7)."""

import secrets
import uuid
from typing import Protocol

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from gateway.servers.opcua import limits
from gateway.servers.opcua.address_space.attributes import Attributes
from gateway.servers.opcua.address_space.browsing import Pages
from gateway.servers.opcua.address_space.nodes import OWN_NAMESPACE_INDEX
from gateway.servers.opcua.security.guard import Caller, Login
from gateway.servers.opcua.subscriptions.clock import AlarmClock
from gateway.servers.opcua.subscriptions.feeds import Feeds
from gateway.servers.opcua.subscriptions.monitoring import MonitoredItems, Watchable
from gateway.servers.opcua.subscriptions.publisher import Publisher
from gateway.tags import Role


class Carrier(Protocol):
    """The secure channel on which a session is, as the session sees it."""

    def drop_if_stalled(self) -> None: ...


class Session:
    """One client's session. Once activated, it outlives its channel until its timeout."""

    def __init__(
        self,
        channel: Carrier,
        caller: Caller,
        asked: ua.CreateSessionParameters,
        attributes: Attributes,
        feeds: Feeds,
        clock: AlarmClock,
    ) -> None:
        # Random, so that a client which comes back after a restart cannot meet another's.
        self.id = ua.NodeId(ua.Guid(uuid.uuid4().hex), ua.Int16(OWN_NAMESPACE_INDEX))
        self.token = ua.NodeId(ua.ByteString(secrets.token_bytes(32)), ua.Int16(0), ua.NodeIdType.ByteString)
        self.nonce = secrets.token_bytes(32)
        # In this order, NaN gets the shortest.
        timeout_ms = max(limits.MIN_SESSION_TIMEOUT_MS, asked.RequestedSessionTimeout)
        self.timeout = min(timeout_ms, limits.MAX_SESSION_TIMEOUT_MS) / 1000
        self.most_response_bytes = asked.MaxResponseMessageSize  # 0 for any
        self.caller = caller
        self.login = Login()
        self.role = Role.VIEWER
        self.activated = False
        self.channel: Carrier | None = channel
        self.pages = Pages()
        self.publisher = Publisher(
            Watchable(attributes, feeds, clock, lambda: self.role), self.drop_stalled_channel
        )
        self._clock = clock
        self._last_request = clock.time()

    @property
    def silent_for(self) -> float:
        """The seconds since its last request."""
        return self._clock.time() - self._last_request

    @property
    def monitors(self) -> list[MonitoredItems]:
        return [subscription.items for subscription in self.publisher.subscriptions.values()]

    @property
    def item_count(self) -> int:
        return sum(map(len, self.monitors))

    def touch(self) -> None:
        self._last_request = self._clock.time()

    def drop_stalled_channel(self) -> None:
        """For when something of it has run out of time, perhaps because the network is down.

        If the connection outlasted the outage, node-opcua would take the loss as final. After a broken
        connection it makes anew whatever has gone.
        """
        if self.channel:
            self.channel.drop_if_stalled()

    def move_to(self, channel: Carrier | None) -> None:
        """A Publish that waits on the old channel must not take a message away from the new one."""
        self.publisher.refuse_requests(StatusCodes.BadSecureChannelIdInvalid)
        self.channel = channel

    def activate(self, channel: Carrier, caller: Caller, login: Login) -> None:
        if channel is not self.channel:
            self.move_to(channel)
            self.publisher.resume()
        self.caller, self.login, self.activated = caller, login, True
        self.nonce = secrets.token_bytes(32)
        self.touch()
