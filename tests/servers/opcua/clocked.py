"""One session of a real server, on a clock that the test turns. Messages are encoded as on the wire."""

import heapq
import itertools
import math
from dataclasses import dataclass, field
from functools import cache
from unittest.mock import Mock

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary, struct_to_binary

from gateway.servers.opcua.asyncua_overrides import GatewayServer
from gateway.servers.opcua.exchange import Exchange
from gateway.servers.opcua.security.guard import AccessGuard, Caller
from gateway.servers.opcua.sessions.services import ServiceCall
from gateway.servers.opcua.sessions.session import Carrier, Session
from gateway.servers.opcua.settings import OpcUaSettings
from gateway.servers.opcua.subscriptions.feeds import Feeds
from gateway.tags import Quality
from tests.servers.opcua.peer import node_id
from tests.servers.opcua.plant import make_table, publish, reset

T1 = "lab.T1.value"
OVERFLOW = 0x0480
Mode, Stamps = ua.MonitoringMode, ua.TimestampsToReturn


@dataclass(order=True)
class Call:
    when: float
    order: int
    callback: object = field(compare=False)

    def cancel(self):
        self.callback = None


class TurnedClock:
    def __init__(self):
        self.now, self.calls, self._order = 0.0, [], itertools.count()

    def time(self):
        return self.now

    def call_at(self, when, callback):
        heapq.heappush(self.calls, call := Call(when, next(self._order), callback))
        return call

    def advance(self, seconds):
        end = self.now + seconds
        while self.calls and self.calls[0].when <= end + 1e-9:
            call = heapq.heappop(self.calls)
            self.now = max(self.now, call.when)
            if call.callback:
                call.callback()
        self.now = max(self.now, end)


class Reply:
    """What has come back for one request so far."""

    def __init__(self, kind):
        self._kind, self.encoded = kind, None

    def take(self, encoded):
        assert self.encoded is None, "answered twice"
        self.encoded = encoded

    @property
    def status(self):
        """None while it waits."""
        if self.encoded is None:
            return None
        nodeid_from_binary(body := Buffer(self.encoded))
        return struct_from_binary(ua.ResponseHeader, body).ServiceResult.name

    @property
    def response(self):
        assert self.status == "Good"
        response = struct_from_binary(self._kind, body := Buffer(self.encoded))
        assert not body
        return response

    @property
    def result(self):
        return self.response.Parameters

    @property
    def message(self):
        response = self.response
        return getattr(response, "Parameters", response).NotificationMessage

    @property
    def changes(self):
        return [
            item for data in self.message.NotificationData for item in getattr(data, "MonitoredItems", ())
        ]

    @property
    def values(self):
        return [(item.ClientHandle, item.Value.Value.Value) for item in self.changes]

    @property
    def events(self):
        lists = [event for data in self.message.NotificationData for event in getattr(data, "Events", ())]
        return [[field.Value for field in event.EventFields] for event in lists]


@cache
def _server():
    table = make_table()
    return table, GatewayServer(table, AccessGuard(OpcUaSettings()))


class ClockedSession:
    def __init__(self, timeout_ms=60_000):
        self.table, self._server = _server()
        reset(self.table)
        self.clock, self.feeds, self._handles = TurnedClock(), Feeds(self.table), itertools.count(1)
        asked = ua.CreateSessionParameters(RequestedSessionTimeout=timeout_ms)
        caller = Caller("127.0.0.1", None, encrypted=False)
        self.session = Session(channel(), caller, asked, self._server.attributes, self.feeds, self.clock)
        self.reconnect()

    def reconnect(self):
        self.session.activate(channel(), self.session.caller, self.session.login)

    def ask(self, service, *parameters, timeout=math.inf, room=2**31, spoil=lambda body: body):
        """`spoil` may change the encoded parameters, to send what asyncua would not."""
        request = getattr(ua, f"{service}Request")()
        body = spoil(struct_to_binary(type(request.Parameters)(*parameters)))
        reply = Reply(getattr(ua, f"{service}Response"))
        exchange = Exchange(next(self._handles), timeout, room, reply.take)
        reply.handle = exchange.handle
        try:
            self._server.services.offered[request.TypeId](
                ServiceCall(self.session, Buffer(body), exchange)
            ).send(None)
        except StopIteration as done:
            if done.value is not None:
                exchange.answer(done.value)
        except ServiceError as error:
            exchange.refuse(error.code)
        return reply

    def subscribe(self, interval=1000, keep_alive=5, lifetime=1000, most=0, priority=0):
        asked = interval, lifetime, keep_alive, most, True, priority
        return self.ask("CreateSubscription", *asked).result.SubscriptionId

    def monitor(self, subscription, name=T1, *, stamps=Stamps.Both, **options):
        return self.ask(
            "CreateMonitoredItems", subscription, stamps, [item(name, **options)]
        ).response.Results[0]

    def modify(self, subscription, created, *, stamps=Stamps.Both, **options):
        asked = ua.MonitoredItemModifyRequest(created.MonitoredItemId, parameters(**options))
        return self.ask("ModifyMonitoredItems", subscription, stamps, [asked]).response.Results[0]

    def set_mode(self, subscription, created, mode):
        assert (
            self.ask("SetMonitoringMode", subscription, mode, [created.MonitoredItemId])
            .result.Results[0]
            .is_good()
        )

    def publish(self, *acknowledgements, **options):
        return self.ask(
            "Publish", [ua.SubscriptionAcknowledgement(*ack) for ack in acknowledgements], **options
        )

    def next_message(self, **options):
        reply = self.publish(**options)
        while reply.status is None:
            self.clock.advance(0.05)
        return reply

    def scan(self, *values, name=T1, quality=Quality.GOOD):
        for value in values:
            publish(self.table, {name: value}, quality)
            self.feeds.report([name])

    def announce(self, notice):
        for items in self.session.monitors:
            items.announce(notice)


def channel():
    return Mock(spec=Carrier)


def parameters(handle=1, sampling=0, wish=None, queue=10, discard_oldest=True):
    return ua.MonitoringParameters(handle, sampling, wish, queue, discard_oldest)


def item(name=T1, attribute=ua.AttributeIds.Value, index_range=None, mode=Mode.Reporting, **options):
    what = ua.ReadValueId(node_id(name), attribute, index_range)
    return ua.MonitoredItemCreateRequest(what, mode, parameters(**options))


@pytest.fixture
def rig():
    return ClockedSession()
