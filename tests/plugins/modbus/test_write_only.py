"""Registers and coils whose read-back is the acknowledged write."""

import threading

import pytest

from gateway.device import DeviceError
from tests.plugins.modbus.plc import HANG_UP, Plc, lacking
from tests.plugins.modbus.support import BRIEF, complaining, make, moved, polls, showing, until, values, word
from tests.support import PATIENCE, wait_until

SPEED = {"q": word(1, input=True, write_only=True, scale=0.5)}
WITH_A_SENSOR = SPEED | {"a": word(0)}


def test_it_is_unknown_until_written_and_never_read(peer, plc, start):
    coil = {"address": 1, "table": "coil", "input": True, "write_only": True}
    points = WITH_A_SENSOR | {"c": word(2), "d": word(4), "run": coil}
    points |= {f"on{n}": {"address": n, "table": "coil"} for n in (0, 2)}
    device = start(peer, points, max_gap=9)
    report = showing(device, a=10, c=12, d=0, on0=0, on2=0)
    assert (report.problem, report.notice[:16]) == ("", "q is write-only,")
    device.write({"q": 20.2, "run": 1.0})
    assert showing(device, a=10, c=12, d=0, on0=0, on2=0, q=20, run=1).notice == ""
    device.close({"q": 0.0, "run": 0.0})
    assert (plc.holding[1], plc.coil[1]) == (0, 0)
    assert {read for read in plc.reads if read[1] <= 1 < read[1] + read[2]} == set()
    assert (3, 2, 3) in plc.reads


def test_with_a_read_back_it_shows_that_and_is_still_not_read(tcp, plc, start):
    device = start(tcp, {"q": word(1, input=True, write_only=True, readback={"address": 3})})
    assert showing(device, q=13).notice == ""
    device.close({"q": 0.0})
    assert (plc.holding[1], set(plc.reads)) == (0, {(3, 3, 1)})


@pytest.mark.parametrize("points", [SPEED, WITH_A_SENSOR], ids=["alone", "with a sensor"])
@pytest.mark.parametrize(
    "absence", [[HANG_UP], [b"", b""], [0x0B, 0x0B]], ids=["hang-up", "silence", "bridge"]
)
def test_after_the_unit_was_away_its_value_is_unknown_and_not_sent_again(tcp, plc, start, points, absence):
    device = start(tcp, points, timeout=2 * BRIEF)
    moved(device, q=20)
    left = list(absence)

    def away(pdu):
        reply = left.pop() if left else None
        return bytes([pdu[0] | 0x80, reply]) if isinstance(reply, int) else reply

    plc.fault = away
    report = until(device, lambda report: report.connected and report.notice)
    assert ("q" in report.readings, len(plc.writes)) == (False, 1)


def test_a_hang_up_at_another_units_request_makes_it_unknown_too(bridge, start):
    device = start(bridge, WITH_A_SENSOR)
    moved(device, q=20)
    once, bridge.plcs[2] = [HANG_UP], Plc()
    bridge.plcs[2].fault = lambda pdu: once.pop() if once else None
    start(bridge, {"a": word(0)}, unit_id=2)
    showing(device, a=10)


def test_one_lost_frame_does_not_lose_it(tcp, plc, start):
    device = start(tcp, SPEED, timeout=5 * BRIEF)
    moved(device, q=20)
    once = [b""]
    plc.fault = lambda pdu: once.pop() if once else None
    polls(plc)
    assert values(device.read(0)) == {"q": 20}


@pytest.mark.parametrize(("code", "shown"), [(3, {"q": 20}), (6, {"q": 20}), (4, {}), (5, {})])
def test_a_refusal_leaves_the_old_value_unless_the_unit_may_have_acted(tcp, plc, start, code, shown):
    device = start(tcp, SPEED)
    moved(device, q=20)
    plc.fault = lambda pdu: bytes([0x86, code]) if pdu[0] == 6 else None
    device.write({"q": 30.0})
    assert values(complaining(device, "q was not set")) == shown


def test_an_old_acknowledgement_does_not_vouch_for_a_safe_value(tcp, plc, start):
    device = start(tcp, SPEED)
    moved(device, q=0)
    plc.fault = lacking(6)
    device.write_owed({"q": 0.0})
    assert values(device.read(0)) == values(complaining(device, "q was not set")) == {}
    plc.fault = lacking()
    device.write_owed({"q": 0.0})
    showing(device, q=0)


def test_an_old_value_near_the_safe_one_does_not_pass_for_it_while_the_answer_is_awaited(tcp, plc, start):
    device = start(tcp, SPEED)
    moved(device, q=1)
    answer = threading.Event()
    plc.fault = lambda pdu: answer.wait(PATIENCE) and b"\x86\x06" if pdu[0] == 6 else None
    device.write_owed({"q": 0.0})
    awaiting = device.read(0)
    answer.set()
    assert values(awaiting) == {}
    assert values(complaining(device, "q was not set")) == {"q": 1}


def test_closing_fails_unless_the_safe_value_is_acknowledged(tcp, plc):
    plc.fault = lacking(6)
    device = make(SPEED, **tcp.keys)
    device._close_timeout = 0.5
    with pytest.raises(DeviceError, match="may not have been left safe"):
        device.close({"q": 0.0})


def test_a_unit_with_nothing_to_read_lives_by_its_exceptions_and_is_asked_before_each_write(
    converter, plc, start
):
    plc.fault = lacking(1, 2, 3, 4)
    device = start(converter, SPEED, timeout=2 * BRIEF, poll_period=30)
    assert moved(device, q=20).problem == ""
    plc.fault = lambda pdu: b""
    device.write({"q": 30.0})
    assert not complaining(device, "add a point that it can read").connected
    assert (len(plc.writes), {read[0] for read in plc.reads}) == (1, {2})


def test_an_adapters_echo_is_no_sign_of_life(bus, plc, start):
    bus.mangle = lambda request, reply: request
    device = start(bus, SPEED, timeout=BRIEF)
    wait_until(lambda: device.write({"q": 1.0}) or "set echo = true" in device.read(0).problem, "that")
    assert plc.writes == []
