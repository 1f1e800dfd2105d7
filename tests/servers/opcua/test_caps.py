"""What one client can take from the others."""

import socket
import struct
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from gateway.servers.opcua import limits
from tests.servers.opcua.peer import Peer, node_id, write_value
from tests.servers.opcua.plant import make_table, publish, serving
from tests.support import PATIENCE


def connection(url):
    return socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=PATIENCE)


def is_dropped(connected):
    with suppress(ConnectionError):
        return connected.recv(1) == b""
    return True


def test_a_subscription_belongs_to_its_session(peer, url, table):
    subscription = peer.subscribe()
    _, values = peer.monitor(subscription, "lab.T1.value")
    with Peer(url) as other:
        assert other.subscribe().SubscriptionId != subscription.SubscriptionId
        with pytest.raises(uaerrors.BadSubscriptionIdInvalid):
            other.monitor(subscription, "lab.mode")
        (code,) = other.run(other.services.delete_subscriptions([subscription.SubscriptionId]))
    assert code.name == "BadSubscriptionIdInvalid"
    publish(table, {"lab.T1.value": 30.0})
    peer.wait(lambda: [value.Value.Value for value in values] == [21.5, 30], "the change")


def test_a_request_needs_the_sessions_token(peer):
    protocol = peer.services.protocol
    token, protocol.authentication_token = protocol.authentication_token, ua.NodeId(1001)
    with pytest.raises(uaerrors.BadSessionIdInvalid):
        peer.value("lab.mode")
    protocol.authentication_token = token


def test_subscriptions_and_monitored_items_are_capped(peer, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MONITORED_ITEMS_PER_SESSION", 2)
    subscriptions = [peer.subscribe(1000) for _ in range(limits.MAX_SUBSCRIPTIONS_PER_SESSION)]
    with pytest.raises(uaerrors.BadTooManySubscriptions):
        peer.subscribe()
    codes = [peer.monitor(subscription, "lab.mode")[0].StatusCode.name for subscription in subscriptions[:3]]
    assert codes == ["Good", "Good", "BadTooManyMonitoredItems"]


def test_sessions_are_capped_and_one_never_activated_gives_way(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SESSIONS", 2)
    with serving(make_table()) as url, Peer(url) as first, Peer(url).channel() as idle:
        idle.run(idle.client.create_session())
        with Peer(url), pytest.raises(uaerrors.BadTooManySessions), Peer(url):
            pass
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            idle.run(idle.client.activate_session())
        assert first.value("lab.mode") == 0


def test_connections_are_capped_and_silent_ones_give_way(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CONNECTIONS", 3)
    with serving(make_table()) as url, Peer(url) as first, ExitStack() as stack:
        silent = [stack.enter_context(connection(url)) for _ in range(2)]
        others = [stack.enter_context(Peer(url)) for _ in range(2)]
        assert all(map(is_dropped, silent))
        assert is_dropped(stack.enter_context(connection(url)))
        assert [peer.value("lab.mode") for peer in (first, *others)] == [0, 0, 0]


@pytest.mark.parametrize(
    "sent",
    [
        b"MSGF" + struct.pack("<I", 2**31) + bytes(70_000),
        b"MSGF" + struct.pack("<6I", 28, 0, 0, 1, 1, 0),
    ],
    ids=["an oversized chunk", "a message before the channel is open"],
)
def test_a_connection_is_dropped_for(url, sent):
    with connection(url) as connected:
        with suppress(ConnectionError):
            connected.sendall(sent)
        assert is_dropped(connected)


def test_a_request_beyond_the_size_limit_ends_the_connection(peer):
    with pytest.raises((uaerrors.BadRequestTooLarge, ConnectionError)):
        peer.write(write_value("lab.mode", bytes(limits.MAX_REQUEST_BYTES)))


def test_a_long_browse_comes_in_pages_that_only_its_session_can_turn(peer, url):
    def turn(client, point):
        return client.run(client.services.browse_next(ua.BrowseNextParameters(False, [point])))[0]

    def browse(size):
        node = ua.BrowseDescription(node_id("lab.Q1"), ReferenceTypeId=node_id(ua.ObjectIds.HasComponent))
        asked = ua.BrowseParameters(RequestedMaxReferencesPerNode=size, NodesToBrowse=[node])
        return peer.run(peer.services.browse(asked))[0]

    pages = [browse(4)]
    with Peer(url) as other:
        assert turn(other, pages[0].ContinuationPoint).StatusCode.name == "BadContinuationPointInvalid"
    while pages[-1].ContinuationPoint:
        pages.append(turn(peer, pages[-1].ContinuationPoint))
    assert [len(page.References) for page in pages] == [4, 4, 2]
    assert [reference for page in pages for reference in page.References] == browse(0).References


def test_a_client_that_lost_its_connection_comes_back_to_its_subscription(url, table):
    with Peer(url).channel() as first:
        first.run(first.client.create_session())
        first.run(first.client.activate_session())
        first.monitor(first.subscribe(), "lab.T1.value")
        token = first.services.protocol.authentication_token
    with Peer(url).channel() as second:
        publish(table, {"lab.T1.value": 31.0})  # by now the server has seen the first connection end
        second.services.protocol.authentication_token = token
        second.run(second.client.activate_session())

        def values():
            news = second.run(second.services.publish([])).Parameters.NotificationMessage.NotificationData
            return [item.Value.Value.Value for notification in news for item in notification.MonitoredItems]

        second.wait(lambda: 31.0 in values(), "the change that it missed")
