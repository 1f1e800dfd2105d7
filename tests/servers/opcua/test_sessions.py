"""Sessions and their connections (Part 4, 5.7), and the Hello that precedes them (Part 6, 7.1.2)."""

import asyncio
import socket
import struct
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from gateway.servers.opcua import limits
from tests.servers.opcua.peer import Peer, node_id, write_value
from tests.servers.opcua.plant import make_table, serving
from tests.support import PATIENCE, wait_until

SESSIONS = ua.ObjectIds.Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSessionCount


def begin(peer, *, activate=True):
    peer.run(peer.client.create_session())
    if activate:
        peer.run(peer.client.activate_session())
    return peer.services.protocol.authentication_token


def abandon(url, *, items=0, activate=True):
    """Make a session and close its connection. Returns its token once the server has seen that."""
    with Peer(url).channel() as peer:
        token = begin(peer, activate=activate)
        for _ in range(items):
            peer.monitor(peer.subscribe(), "lab.mode")
        peer.services.protocol.transport.write_eof()
        peer.wait(lambda: peer.services.protocol.transport is None, "the server to close its end")
    return token


@contextmanager
def resumed(url, token):
    with Peer(url).channel() as peer:
        peer.services.protocol.authentication_token = token
        peer.run(peer.client.activate_session())
        yield peer


def is_there(url, token):
    try:
        with resumed(url, token):
            return True
    except uaerrors.BadSessionIdInvalid:
        return False


def test_a_session_without_subscriptions_outlives_its_connection(url, table):
    with resumed(url, abandon(url)) as peer:
        assert peer.write(write_value("lab.T1.setpoint", 50.0)) == ["Good"]


def test_a_session_that_was_never_activated_ends_with_its_connection(url):
    assert not is_there(url, abandon(url, activate=False))


def test_a_closed_session_cannot_be_resumed(url):
    with Peer(url) as peer:
        token = peer.services.protocol.authentication_token
    assert not is_there(url, token)


def test_a_session_ends_at_its_timeout_while_its_connection_lasts(monkeypatch):
    with serving(make_table()) as url, Peer(url) as watcher, Peer(url, session_timeout=0).channel() as silent:
        monkeypatch.setattr(limits, "MIN_SESSION_TIMEOUT_MS", 10)
        begin(silent, activate=False)
        wait_until(lambda: watcher.value(SESSIONS) == 1, "the session to time out")
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            silent.run(silent.client.activate_session())


def test_one_connection_carries_several_sessions_and_keeps_them_apart(url):
    with Peer(url).channel() as peer:
        first = begin(peer)
        subscription = peer.subscribe()
        begin(peer)
        with pytest.raises(uaerrors.BadSubscriptionIdInvalid):
            peer.monitor(subscription, "lab.mode")
        peer.services.protocol.authentication_token = first
        assert peer.monitor(subscription, "lab.mode")[0].StatusCode.is_good()


def test_abandoned_sessions_give_way_to_new_ones_and_those_with_subscriptions_last(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SESSIONS", 2)
    with serving(make_table()) as url:
        tokens = abandon(url, items=1), abandon(url), abandon(url)
        assert [is_there(url, token) for token in tokens] == [True, False, True]


def test_a_client_between_creating_and_activating_outranks_one_that_has_gone(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SESSIONS", 2)
    with serving(make_table()) as url, Peer(url).channel() as connecting:
        begin(connecting, activate=False)
        abandon(url, items=1)
        with Peer(url):
            connecting.run(connecting.client.activate_session())
            assert connecting.value(SESSIONS) == 2


def test_a_client_that_leaks_sessions_does_not_lock_the_others_out(url):
    with Peer(url).channel() as leaking:
        for _ in range(limits.MAX_SESSIONS_PER_CONNECTION):
            begin(leaking)
        with pytest.raises(uaerrors.BadTooManySessions):
            leaking.run(leaking.services.protocol.send_request(ua.CreateSessionRequest()))
        with Peer(url) as other:
            assert other.value("lab.mode") == 0


def test_a_request_before_the_activation_ends_the_session(url):
    with Peer(url).channel() as peer:
        begin(peer, activate=False)
        with pytest.raises(uaerrors.BadSessionNotActivated):
            peer.value("lab.mode")
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            peer.run(peer.client.activate_session())


def test_a_connection_is_closed_some_time_after_its_session(url, monkeypatch):
    with Peer(url).channel() as peer:
        begin(peer)
        peer.run(asyncio.sleep(1.2))  # past the server's first look
        monkeypatch.setattr(limits, "MAX_SECONDS_WITHOUT_SESSION", 2)
        assert peer.value("lab.mode") == 0
        peer.run(peer.services.protocol.send_request(ua.CloseSessionRequest()))
        peer.wait(lambda: peer.services.protocol.transport is None, "the server to close the connection")


def test_an_abandoned_session_gives_up_its_monitored_items_only_when_they_are_needed(monkeypatch):
    monkeypatch.setattr(limits, "MAX_MONITORED_ITEMS", 3)
    with serving(make_table()) as url, Peer(url) as peer:
        abandon(url, items=2)
        subscription, outcomes = peer.subscribe(), []
        for _ in range(4):
            outcomes.append((peer.monitor(subscription, "lab.mode")[0].StatusCode.name, peer.value(SESSIONS)))
    assert outcomes == [("Good", 2), ("Good", 1), ("Good", 1), ("BadTooManyMonitoredItems", 1)]


def test_a_restarted_server_does_not_give_out_the_same_subscription_ids():
    def first_id():
        with serving(make_table()) as url, Peer(url) as peer:
            return peer.subscribe().SubscriptionId

    assert first_id() != first_id()


@pytest.mark.parametrize(
    "request_type",
    [ua.SetTriggeringRequest, ua.QueryFirstRequest, ua.HistoryUpdateRequest, ua.FindServersOnNetworkRequest],
)
def test_a_service_that_is_not_offered_says_so_and_the_session_goes_on(peer, request_type):
    with pytest.raises(uaerrors.BadServiceUnsupported):
        peer.run(peer.services.protocol.send_request(request_type()))
    assert peer.value("lab.mode") == 0


def greeting(url, receives, sends, most_bytes=0, most_chunks=0):
    body = struct.pack("<5Ii", 0, receives, sends, most_bytes, most_chunks, -1)
    with socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=PATIENCE) as connected:
        connected.sendall(b"HELF" + struct.pack("<I", 8 + len(body)) + body)
        answer = connected.recv(28, socket.MSG_WAITALL)
    return answer[:3], *struct.unpack("<4I", answer[12:])


@pytest.mark.parametrize(
    ("hello", "buffers"),
    [((65535, 8192), (8192, 65535)), ((8192, 2**20), (65535, 8192)), ((9000, 9000, 5000, 2), (9000, 9000))],
)
def test_the_acknowledge_answers_the_buffers_crosswise_and_states_the_servers_own_limits(url, hello, buffers):
    assert greeting(url, *hello) == (b"ACK", *buffers, limits.MAX_REQUEST_BYTES, limits.MAX_REQUEST_CHUNKS)


def test_a_buffer_too_small_for_any_message_is_refused(url):
    assert greeting(url, 0, 8192)[0] == b"ERR"


@pytest.mark.parametrize("limit", [{"max_messagesize": 20_000}, {"max_chunkcount": 1}])
def test_an_answer_larger_than_the_client_takes_is_refused_though_its_request_may_be_larger(url, limit):
    with Peer(url, **limit) as peer:
        plan = ua.ReadValueId(node_id("lab.Q1.plan"), ua.AttributeIds.Value)
        with pytest.raises(uaerrors.BadResponseTooLarge):
            peer.read_many([plan] * 2000)
        assert len(peer.read_many([ua.ReadValueId(node_id("x" * 100), ua.AttributeIds.Value)] * 2000)) == 2000
