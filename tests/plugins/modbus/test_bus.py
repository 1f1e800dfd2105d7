"""What only a serial line can do wrong."""

from contextlib import closing

import pytest

from dmc_gateway_devices.modbus import pdus, turns
from dmc_gateway_devices.modbus.rtu_link import RtuLink
from gateway.protocols.serial_ports import Line
from tests.plugins.modbus.plc import OnSerial, Plc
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


def test_a_dead_unit_leaves_the_others_working_and_is_found_when_it_comes(line, plc, start):
    living, dead = start(line, APART), start(line, {"a": word(0)}, unit_id=2, timeout=BRIEF)
    showing(living, a=10, c=12)
    assert not complaining(dead, "unit 2 on").connected
    polls(plc)
    assert living.read(0).connected
    line.plcs[2] = Plc({0: 20})
    showing(dead, a=20)


@pytest.fixture
def link(line, cleanup):
    def link(unit_id, timeout):
        made = RtuLink(settings(APART, **line.keys, unit_id=unit_id, timeout=timeout))
        made.open()
        cleanup.callback(made.close)
        return made

    return link


def test_a_dead_unit_is_kept_off_a_shared_bus_while_it_rests(line, plc, start, monkeypatch):
    monkeypatch.setattr(turns, "REST", 1e6)
    showing(start(line, APART), a=10, c=12)
    complaining(start(line, APART, unit_id=2, timeout=0.01), "does not answer")
    polls(plc, 60)
    assert line.heard.count(2) == 2


def test_a_write_whose_deadline_passed_while_it_waited_for_the_bus_is_not_sent(plc, link):
    unit = link(1, 10)
    with pytest.raises(pdus.TooLateError):
        pdus.write(unit, pdus.registers_request(0, [99], multiple=False), deadline=0)
    assert (pdus.read(unit, "holding", 0, 1), plc.writes) == ((10,), [])


@pytest.mark.parametrize("diagnostics", [None, b"\x88\x01"], ids=["echoed", "refused"])
def test_a_late_reply_is_never_taken_for_the_next(line, plc, start, diagnostics):
    plc.fault = lambda pdu: diagnostics if pdu[0] == 8 else None
    device = start(line, APART, timeout=BRIEF)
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

    line.mangle = delay_some
    until(device, is_over)


def test_a_unit_that_ignores_diagnostics_is_read_and_comes_back_after_a_lost_frame(line, plc, start):
    lost = []
    plc.fault = lambda pdu: b"" if pdu[0] == 8 else lost.pop() if lost else None
    device = start(line, APART, timeout=BRIEF)
    showing(device, a=10, c=12)
    lost.append(b"")
    complaining(device, "does not answer")
    assert showing(device, a=10, c=12).connected


def test_noise_and_another_units_reply_are_passed_over(line, start):
    mimic = rtu(1, b"\x03\x02\x00\x63")
    line.mangle = lambda request, reply: b"\x00\xff" + rtu(9, bytes([3, len(mimic)]) + mimic) + reply
    assert showing(start(line, APART), a=10, c=12).problem == ""


def test_a_reply_with_a_bad_crc_is_not_taken(line, start):
    line.mangle = lambda request, reply: reply[:4] + bytes([reply[4] ^ 1]) + reply[5:]
    assert complaining(start(line, APART, timeout=BRIEF), "garbled").readings == {}


def test_an_adapters_echo_is_not_taken_for_a_confirmation(line, plc, start):
    line.mangle = lambda request, reply: request + reply
    plc.fault = lambda pdu: b"\x86\x04" if pdu[0] == 6 else None
    unaware = start(line, {"a": word(0x300, input=True)}, timeout=BRIEF)
    assert not complaining(unaware, "set echo = true").connected
    unaware.close({})
    device = start(line, {"a": word(0, input=True)}, echo=True)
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
