"""What only an RTU line can do wrong, be it at this machine or behind a converter."""

from contextlib import closing

import pytest

from dmc_gateway_devices.modbus import pdus, turns
from dmc_gateway_devices.modbus.rtu_link import RtuLink
from gateway.protocols.serial_ports import Line
from tests.plugins.modbus.plc import HANG_UP, OnSerial, Plc
from tests.plugins.modbus.support import BRIEF, complaining, polls, settings, showing, until, values, word
from tests.ptys import rtu
from tests.support import wait_until

APART = {"a": word(0), "c": word(2)}


def test_devices_share_a_port_under_any_of_its_names(line, plc, start, tmp_path):
    line.plcs[2] = Plc({0: 20})
    (tmp_path / "alias").symlink_to(tmp_path / "tty")
    one = start(line, {"a": word(0, input=True)})
    two = start(line, {"a": word(0, input=True)}, unit_id=2, serial_port=str(tmp_path / "alias"))
    showing(one, a=10)
    showing(two, a=20)
    one.close({})
    two.write({"a": 21.0})
    showing(two, a=21)
    assert plc.writes == []


def test_a_dead_unit_leaves_the_others_working_and_is_found_when_it_comes(bus, plc, start):
    living, dead = start(bus, APART), start(bus, {"a": word(0)}, unit_id=2, timeout=BRIEF)
    showing(living, a=10, c=12)
    assert not complaining(dead, "unit 2 ").connected
    polls(plc)
    assert living.read(0).connected
    bus.plcs[2] = Plc({0: 20})
    showing(dead, a=20)


@pytest.fixture
def link(cleanup):
    def link(peer, unit_id, timeout):
        made = RtuLink(settings(APART, **peer.keys, unit_id=unit_id, timeout=timeout))
        made.open()
        cleanup.callback(made.close)
        return made

    return link


def test_a_dead_unit_is_kept_off_a_shared_bus_while_it_rests(bus, plc, start, monkeypatch):
    monkeypatch.setattr(turns, "REST", 1e6)
    showing(start(bus, APART), a=10, c=12)
    complaining(start(bus, APART, unit_id=2, timeout=0.01), "does not answer")
    polls(plc, 60)
    assert bus.heard.count(2) == 2


def test_a_write_whose_deadline_passed_while_it_waited_for_the_bus_is_not_sent(bus, plc, link):
    unit = link(bus, 1, 10)
    with pytest.raises(pdus.TooLateError):
        pdus.write(unit, pdus.registers_request(0, [99], multiple=False), deadline=0)
    assert (pdus.read(unit, "holding", 0, 1), plc.writes) == ((10,), [])


@pytest.mark.parametrize("diagnostics", [None, b"\x88\x01"], ids=["echoed", "refused"])
def test_a_late_reply_is_never_taken_for_the_next(bus, plc, start, diagnostics):
    plc.fault = lambda pdu: diagnostics if pdu[0] == 8 else None
    device = start(bus, APART, timeout=BRIEF)
    showing(device, a=10, c=12)
    held, late = [], []

    def delay_some(request, reply):
        """The reply comes only when the master has given up and asked again."""
        if request[1:4] == b"\x03\x00\x02" and not held and len(late) < 2:
            held.append(reply)
            return b""
        late.extend(held)
        return (held.pop() if held else b"") + reply

    def is_over(report):
        assert values(report).items() <= {"a": 10, "c": 12}.items()
        return len(late) == 2 and report.connected and not report.problem

    bus.mangle = delay_some
    until(device, is_over)


def test_a_unit_that_ignores_diagnostics_is_read_and_comes_back_after_a_lost_frame(bus, plc, start):
    lost = []
    plc.fault = lambda pdu: b"" if pdu[0] == 8 else lost.pop() if lost else None
    device = start(bus, APART, timeout=BRIEF)
    showing(device, a=10, c=12)
    lost.append(b"")
    complaining(device, "does not answer")
    assert showing(device, a=10, c=12).connected


def test_noise_and_another_units_reply_are_passed_over(bus, start):
    mimic = rtu(1, b"\x03\x02\x00\x63")
    bus.mangle = lambda request, reply: b"\x00\xff" + rtu(9, bytes([3, len(mimic)]) + mimic) + reply
    assert showing(start(bus, APART), a=10, c=12).problem == ""


def test_a_reply_with_a_bad_crc_is_not_taken(bus, start):
    bus.mangle = lambda request, reply: reply[:4] + bytes([reply[4] ^ 1]) + reply[5:]
    assert complaining(start(bus, APART, timeout=BRIEF), "garbled").readings == {}


def test_an_adapters_echo_is_not_taken_for_a_confirmation(bus, plc, start):
    bus.mangle = lambda request, reply: request + reply
    plc.fault = lambda pdu: b"\x86\x04" if pdu[0] == 6 else None
    unaware = start(bus, {"a": word(0x300, input=True)}, timeout=BRIEF)
    assert not complaining(unaware, "set echo = true").connected
    unaware.close({})
    device = start(bus, {"a": word(0, input=True)}, echo=True)
    showing(device, a=10)
    device.write({"a": 1.0})
    complaining(device, "device failure")


def test_an_unplugged_adapter_is_opened_again_for_all_its_devices(line, start, tmp_path):
    line.plcs[2] = Plc({0: 20})
    one, two = start(line, {"a": word(0)}), start(line, {"a": word(0)}, unit_id=2)
    showing(one, a=10)
    showing(two, a=20)
    line.close()
    complaining(one, "there is no serial port")
    with closing(OnSerial(tmp_path / "tty", line.plcs)):
        assert showing(one, a=10).problem == showing(two, a=20).problem == ""


def test_a_locked_port_is_left_alone(line, start):
    with Line(19200).open(line.keys["serial_port"], 1, "port"):
        device = start(line, APART)
        complaining(device, "in use by another device or program")
        assert line.heard == []
    showing(device, a=10, c=12)


def test_devices_that_disagree_on_the_speed_are_told_so(line, start):
    showing(start(line, APART), a=10, c=12)
    other = start(line, APART, unit_id=2, baud=9600)
    wait_until(lambda: "at 19200 8N1; give all devices on one port the same" in other.read(0).problem, "that")
    assert 2 not in line.heard


def test_a_reply_in_single_bytes_behind_noise_and_an_echo_is_read(converter, plc, start):
    converter.piece, converter.mangle = 1, lambda request, reply: b"\xff\x00" + request + reply
    assert showing(start(converter, APART, echo=True), a=10, c=12).problem == ""


def test_an_echo_behind_noise_confirms_no_write(bus, plc, start):
    bus.mangle = lambda request, reply: bytes(8) + request + reply
    plc.fault = lambda pdu: b"" if pdu[0] == 6 else None
    device = start(bus, {"a": word(0, input=True)}, echo=True, timeout=3 * BRIEF)
    showing(device, a=10)
    device.write({"a": 1.0})
    complaining(device, "did not confirm the write of a")


def test_an_echo_that_does_not_come_is_named(converter, start):
    complaining(start(converter, APART, echo=True, timeout=BRIEF), "without an echo before it")


def read_or_nothing(link, address):
    try:
        return pdus.read(link, "holding", address, 1)
    except pdus.SilenceError:
        return None


@pytest.mark.parametrize("diagnostics", [None, b"\x88\x01", b""], ids=["echoed", "refused", "ignored"])
def test_a_late_reply_on_a_new_connection_is_not_taken_for_the_next(converter, plc, link, diagnostics):
    plc.fault = lambda pdu: diagnostics if pdu[0] == 8 else None
    unit = link(converter, 1, BRIEF)
    assert wait_until(lambda: read_or_nothing(unit, 0), "a reply") == (10,)
    held = []

    def delay_one(request, reply):
        """It comes just before the unit's next reply, however long that takes."""
        if request[1:4] == b"\x03\x00\x02":
            held.append(reply)
            return b""
        return (held.pop() if held and reply else b"") + reply

    converter.mangle = delay_one
    assert read_or_nothing(unit, 2) is None
    assert wait_until(lambda: read_or_nothing(unit, 1), "a reply") == (11,)
    assert (held, converter.connections > 1) == ([], True)


def test_a_unit_that_refuses_diagnostics_and_works_off_a_backlog_is_not_misread(converter, plc, link):
    plc.fault = lambda pdu: b"\x88\x01" if pdu[0] == 8 else None
    unit = link(converter, 1, BRIEF)
    assert wait_until(lambda: read_or_nothing(unit, 0), "a reply") == (10,)
    backlog = []

    def two_behind(request, reply):
        backlog.append(reply)
        return backlog.pop(0) if len(backlog) > 2 else b""

    converter.mangle = two_behind
    for address in (1, 2, 3, 0, 1, 2, 3):
        assert read_or_nothing(unit, address) in (None, (10 + address,))
    converter.mangle = lambda request, reply: reply
    assert wait_until(lambda: read_or_nothing(unit, 0), "a reply") == (10,)


def test_a_converter_that_restarts_is_an_outage(converter, plc, start):
    device = start(converter, APART)
    showing(device, a=10, c=12)
    once = [HANG_UP]
    plc.fault = lambda pdu: once.pop() if once else None
    assert not complaining(device, "closed the connection").connected
    showing(device, a=10, c=12)
