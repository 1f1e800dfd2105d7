"""Dead, frozen and half-broken devices."""

from contextlib import closing

import pytest

from dmc_gateway_devices.modbus import poller
from tests.plugins.modbus.plc import HANG_UP, OnTcp, reading
from tests.plugins.modbus.support import BRIEF, complaining, make, polls, showing, until, word, write_until
from tests.support import wait_until

FOUR = {name: word(n) for n, name in enumerate("abcd")}
HEATER = {"q": word(0, input=True)}


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"\x83\x02", "illegal address"),
        (b"\x03\x00", "wrong length"),
        (b"\x83\x0b", "exception 0B"),
        (b"", "no reply"),
    ],
)
def test_a_broken_address_costs_only_its_own_point_until_it_is_mended(peer, plc, start, reply, cause):
    plc.fault = reading(2, reply)
    device = start(peer, FOUR, timeout=BRIEF)
    wait_until(lambda: cause in showing(device, a=10, b=11, d=13).problem, "the cause")
    assert complaining(device, "c cannot be read at holding 2").connected
    plc.fault = lambda pdu: None
    assert showing(device, a=10, b=11, c=12, d=13).connected


@pytest.mark.parametrize("reply", [b"", HANG_UP])
def test_a_first_point_that_is_never_answered_does_not_hide_the_device(tcp, plc, start, reply):
    plc.fault = reading(0, reply)
    assert "a cannot be read" in showing(start(tcp, FOUR, timeout=BRIEF), b=11, c=12, d=13).problem


def test_a_gap_that_the_device_refuses_is_no_longer_read(tcp, plc, start):
    plc.fault = reading(1, b"\x83\x02")
    assert showing(start(tcp, {"a": word(0), "c": word(2)}, max_gap=9), a=10, c=12).problem == ""
    assert polls(plc) == {(3, 0, 1), (3, 2, 1)}


def test_split_blocks_merge_again_once_all_is_well(tcp, plc, start, monkeypatch):
    monkeypatch.setattr(poller, "REGROUP_AFTER", 0)
    plc.fault = reading(2, b"\x83\x04")
    device = start(tcp, FOUR)
    showing(device, a=10, b=11, d=13)
    plc.fault = lambda pdu: None
    showing(device, a=10, b=11, c=12, d=13)
    polls(plc)
    assert polls(plc) == {(3, 0, 4)}


def test_a_refused_point_is_bad_at_once_and_an_unanswered_one_grows_old(tcp, plc, start):
    device = start(tcp, {"a": word(0), "c": word(2)}, timeout=10 * BRIEF)
    showing(device, a=10, c=12)
    plc.fault = reading(2, b"")
    report = until(device, lambda report: "c cannot" in report.problem)
    assert report.readings["c"].age > report.readings["a"].age > 0
    plc.fault = reading(2, b"\x83\x02")
    assert "c" not in complaining(device, "illegal address").readings


def test_a_refused_write_is_reported_until_one_is_taken_and_is_not_repeated(peer, plc, start):
    plc.fault = lambda pdu: b"\x86\x03" if pdu == b"\x06\x00\x00\x00\x63" else None
    device = start(peer, HEATER)
    showing(device, q=10)
    device.write({"q": 99.0})
    assert complaining(
        device, "q was not set: function 6 was refused (exception 03, illegal value)"
    ).connected
    device.write({"q": 5.0})
    assert (showing(device, q=5).problem, len(plc.writes)) == ("", 2)


@pytest.mark.parametrize("reply", [b"", b"\x06\x00\x00\x00\x01"])
def test_an_unconfirmed_write_is_an_outage_and_goes_out_only_once(peer, plc, start, reply):
    plc.fault = lambda pdu: reply if pdu[0] == 6 else None
    device = start(peer, HEATER, timeout=5 * BRIEF)
    showing(device, q=10)
    device.write({"q": 99.0})
    assert not complaining(device, "did not confirm the write of q").connected
    showing(device, q=10)
    polls(plc)
    assert len(plc.writes) == 1


def test_no_write_lies_in_wait_in_a_frozen_device(tcp, plc, start):
    device = start(tcp, HEATER, timeout=BRIEF, poll_period=2)
    showing(device, q=10)
    tcp.frozen = True
    write_until(device, {"q": 99.0}, lambda report: "does not answer" in report.problem)
    tcp.frozen = False
    showing(device, q=10)
    assert plc.writes == []


def test_a_device_that_is_killed_gets_no_old_move_when_it_is_back(tcp, plc, start, cleanup):
    device = start(tcp, HEATER)
    showing(device, q=10)
    tcp.close()
    write_until(device, {"q": 99.0}, lambda report: "cannot connect" in report.problem)
    device.write({"q": 99.0})
    with closing(OnTcp(plc, tcp.port)):
        showing(device, q=10)
        polls(plc)
        assert plc.writes == []


def test_a_restart_between_two_polls_is_not_overlooked(tcp, plc, start):
    device = start(tcp, HEATER)
    showing(device, q=10)
    once = [HANG_UP]
    plc.fault = lambda pdu: once.pop() if once else None
    polls(plc)
    assert "closed the connection" in device.read(0).problem


def test_an_input_that_cannot_be_read_back_is_not_written(tcp, plc, start):
    plc.fault = reading(0, b"\x83\x04")
    device = start(tcp, HEATER | {"r": word(1, input=True)})
    showing(device, r=11)
    device.write({"q": 1.0, "r": 2.0})
    assert "q was not set: it cannot be read back" in showing(device, r=2).problem
    assert plc.holding[0] == 10


@pytest.mark.parametrize("position", [1, 3, 4, 6], ids=["transaction", "protocol", "length", "unit"])
def test_a_reply_with_a_wrong_header_is_not_taken(tcp, start, position):
    tcp.mangle = lambda frame: frame[:position] + bytes([frame[position] ^ 1]) + frame[position + 1 :]
    assert complaining(start(tcp, HEATER), "does not answer").readings == {}


@pytest.mark.parametrize(
    ("code", "cause"),
    [(5, "still working"), (6, "busy"), (10, "no path"), (11, "does not answer its bridge")],
)
def test_a_refusal_that_may_pass_ages_the_readings_and_is_named(peer, plc, start, code, cause):
    device = start(peer, FOUR)
    showing(device, a=10, b=11, c=12, d=13)
    plc.fault = lambda pdu: bytes([0x83, code])
    first = complaining(device, cause)
    polls(plc)
    later = showing(device, a=10, b=11, c=12, d=13)
    assert (first.connected, "check its address" in later.problem) == (True, False)
    assert later.readings["a"].age > first.readings["a"].age
    plc.fault = lambda pdu: None
    until(device, lambda report: not report.problem)
    assert polls(plc) == {(3, 0, 4)}


def test_a_unit_for_which_only_its_bridge_answers_is_offline_after_max_age(tcp, plc, start):
    device = start(tcp, FOUR, max_age=0.3)
    showing(device, a=10, b=11, c=12, d=13)
    plc.fault = lambda pdu: b"\x83\x0b"
    until(device, lambda report: not report.connected and "exception 0B" in report.problem)


def test_a_busy_device_is_not_taken_for_one_whose_register_is_write_only(tcp, plc):
    replies = [b"\x86\x06", b"\x06\x00\x00\x00\x00", b"\x83\x06"]  # the second write is confirmed, and lost
    plc.fault = lambda pdu: replies.pop(0) if replies and pdu[1:3] == b"\x00\x00" else None
    make({"q": word(0, input=True, readback={"address": 1})}, **tcp.keys).close({"q": 0.0})
    assert plc.holding[0] == 0
