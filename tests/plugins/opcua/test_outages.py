"""A server that is dead, frozen or half broken."""

import gc
import os
import random
import threading

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError

from dmc_gateway_devices.opcua.link import OpcUaLink
from dmc_gateway_devices.opcua.settings import ClientSettings
from dmc_gateway_devices.opcua.staleness import Staleness
from gateway.device import DeviceError
from tests.support import free_port, wait_until


def test_a_dead_server_is_named_and_is_not_taken_to_be_safe(start):
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    device = start(url, {"u": {"node": "ns=2;i=1", "input": True}})
    assert not device.problem(f"{url} refuses the connection; start the server").connected
    with pytest.raises(DeviceError, match="may not have been left safe"):
        device.close_soon({"u": 0})


def test_a_move_made_as_the_server_freezes_never_arrives(plc, cable, start):
    node = plc.add(1.0)
    # Polls are so rare that the move is the first thing to meet the frozen server.
    device = start(cable.url, {"u": {"node": node, "input": True}}, timeout=2, poll_period=60, max_age=99)
    device.online()
    cable.flowing.clear()
    device.write({"u": 77})
    assert not device.problem("gave no answer within 2 s").connected
    device.write({"u": 78})
    cable.flowing.set()
    device.online()
    device.write({"u": 2})
    device.shows("u", 2)
    assert plc.written == [2]


def test_a_write_whose_answer_is_lost_is_not_repeated_and_its_socket_is_reset(plc, cable, start):
    device = start(cable.url, {"u": {"node": plc.add(), "input": True}}, timeout=2)
    device.online()
    resets = cable.resets
    cable.on_reply = lambda data: b"" if plc.writes else data
    device.write({"u": 5})
    device.problem("gave no answer")
    wait_until(lambda: cable.resets > resets, "a reset, which discards what the kernel has yet to deliver")
    cable.on_reply = lambda data: data
    device.shows("u", 5)
    assert plc.written == [5]


def test_a_frozen_server_delays_no_other_device(plc, cable, start):
    points = {"u": {"node": plc.add(), "input": True}}
    frozen, other = start(cable.url, points), start(plc.url, points)
    frozen.online()
    other.online()
    cable.flowing.clear()
    other.write({"u": 3})
    other.shows("u", 3)
    assert frozen.read(0).readings["u"].value == 0
    cable.flowing.set()


def test_an_answer_with_a_result_missing_gives_no_point_anothers_value(plc, start):
    device = start(plc.url, {f"y{k}": {"node": plc.add(float(k))} for k in range(3)})
    device.online()
    plc.on_read = lambda results: results[1:] if len(results) == 3 else results
    assert device.problem("does not match the request").readings == {}


def test_a_server_that_answers_but_is_not_running_is_offline(plc, start):
    device = start(plc.url, {"y": {"node": plc.add()}})
    try:
        plc.put("i=2259", ua.ServerState.Suspended, "Int32")
        assert not device.problem("the server's state is Suspended").connected
    finally:
        plc.put("i=2259", ua.ServerState.Running, "Int32")
    assert device.online().problem == ""


def test_the_channel_is_renewed_before_its_token_runs_out(plc, cable, start, monkeypatch):
    original = ua.OpenSecureChannelResult.__init__

    def short_lived(self, *arguments, **keys):
        original(self, *arguments, **keys)
        self.SecurityToken.RevisedLifetime = 50

    monkeypatch.setattr(ua.OpenSecureChannelResult, "__init__", short_lived)
    device = start(cable.url, {"y": {"node": plc.add()}})
    wait_until(lambda: cable.sent.count(b"OPNF") > 5, "some renewals")
    assert (device.read(0).connected, cable.sent.count(b"HELF")) == (True, 2)  # discovery, then the session


def test_connections_cut_or_garbled_at_any_step_fail_cleanly_and_leave_nothing_behind(plc, cable):
    points = {"u": {"node": plc.add(), "input": True}}
    settings = ClientSettings(type="opcua", url=cable.url, points=points, timeout=0.2, connect_timeout=0.2)
    chance = random.Random(1)

    def spoil(step, damage):
        wait_until(lambda: cable.idle, "the last connection's replies to end")
        replies = iter(range(1000))
        cable.on_reply = lambda data: damage(data) if next(replies) == step else data
        link = OpcUaLink(settings, Staleness())
        try:
            link.open()
            link.read()
        finally:
            link.close()

    def cut(_):
        raise OSError

    def held():
        gc.collect()  # a socket or loop left open would now warn, and so fail the test
        ours = {thread for thread in threading.enumerate() if "_pump" not in thread.name}
        return len(os.listdir("/proc/self/fd")) - len(cable._sockets), len(ours)  # noqa: PTH208

    wait_until(lambda: plc.connections == 0, "the server to be alone")
    descriptors, threads = held()
    for step in range(13):
        for damage in (cut, lambda data: chance.randbytes(len(data))):
            with pytest.raises(DeviceError):
                spoil(step, damage)
    wait_until(lambda: plc.connections == 0, "the server to be alone")
    wait_until(lambda: (now := held())[0] <= descriptors and now[1] <= threads, "all to be released")


@pytest.mark.parametrize("scope", ["request", "every item", "one item"])
@pytest.mark.parametrize("status", ["BadServerTooBusy", "BadResourceUnavailable", "BadCommunicationError"])
def test_a_refusal_that_may_pass_ages_the_reading_and_is_named(plc, start, scope, status):
    node, code = plc.add(7.0), getattr(ua.StatusCodes, status)
    device = start(plc.url, {"y": {"node": node}})
    device.shows("y", 7)

    def refuse(results):
        if scope == "request" and len(results) > 1:  # and not the server's own reading of its clock
            raise ServiceError(code)
        refused = ua.DataValue(StatusCode=ua.StatusCode(code))
        every = scope == "every item" and len(results) > 1
        return [refused if every or result.Value.Value == 7 else result for result in results]

    plc.on_read = refuse
    first, seen = device.problem(status), len(plc.reads)
    wait_until(lambda: len(plc.reads) > seen + 5, "more polls")
    assert first.connected
    assert device.problem(status).readings["y"].age > first.readings["y"].age
    plc.reset()
    assert device.until(lambda report: not report.problem).readings["y"].value == 7
