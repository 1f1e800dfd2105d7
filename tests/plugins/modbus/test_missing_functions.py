"""Bits without function 22, and wide values without function 16."""

import struct
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmc_gateway_devices.modbus import split_writes
from dmc_gateway_devices.modbus.points import WirePoint
from dmc_gateway_devices.modbus.word_order import choose_order, stray_value
from gateway.device import DeviceError
from tests.plugins.modbus.plc import HANG_UP, lacking, reading
from tests.plugins.modbus.support import complaining, make, moved, polls, settings, showing, until, word
from tests.support import wait_until

MODIFY = {"bit_write": "read-modify-write"}
SPLIT = {"wide_write": "split"}
WIDE = {"q": word(0, type="uint32", input=True)}
OLD, NEW = 0x000A_000B, 0x0014_0015


def bit(number, **keys):
    return {"address": 0, "bit": number, "input": True} | keys


def written(plc):
    return [struct.unpack(">BHH", pdu[:5])[1:] for pdu in plc.writes]


@pytest.mark.parametrize(
    ("point", "fix"),
    [(bit(2), 'bit_write = "read-modify-write"'), (WIDE["q"], 'wide_write = "split"')],
    ids=["bit", "wide"],
)
def test_without_the_key_nothing_else_is_tried_and_the_problem_names_it(tcp, plc, start, point, fix):
    plc.fault = lacking(16, 22)
    device = start(tcp, {"q": point})
    until(device, lambda report: report.connected)
    device.write({"q": 1.0})
    assert "write_function" not in complaining(device, fix).problem
    assert len(plc.writes) == 1


@pytest.mark.parametrize(("kind", "function"), [("single", 6), ("multiple", 16)])
def test_bits_of_one_word_go_in_one_write_made_from_a_fresh_read(tcp, plc, start, kind, function):
    device = start(tcp, {"a": bit(1), "b": bit(15)}, **MODIFY, write_function=kind, poll_period=30)
    showing(device, a=1, b=0)
    plc.holding[0] = 0x0F0F  # since the last poll
    moved(device, a=0, b=1)
    assert (plc.holding[0], [pdu[0] for pdu in plc.writes]) == (0x8F0D, [function])


def test_the_word_is_read_where_it_is_written_and_not_at_the_read_back(tcp, plc, start):
    device = start(tcp, {"a": bit(0, readback={"address": 1, "bit": 0})}, **MODIFY)
    showing(device, a=1)
    device.write({"a": 1.0})
    wait_until(lambda: plc.writes, "the write")
    assert written(plc) == [(0, 11)]


def test_a_word_that_cannot_be_read_is_not_written_even_for_safety_and_blocks_no_other(tcp, plc, start):
    device = start(tcp, {"a": bit(1), "r": word(2, input=True)}, **MODIFY)
    showing(device, a=1, r=12)
    plc.fault = reading(0, b"\x83\x04")
    showing(device, r=12)
    device.write_owed({"a": 0.0, "r": 0.0})
    assert "a was not set: the read of holding 0 before it failed" in showing(device, r=0).problem
    closing = make({"a": bit(1)}, **tcp.keys, **MODIFY)
    closing._close_timeout = 0.5
    with pytest.raises(DeviceError, match="may not have been left safe"):
        closing.close({"a": 0.0})
    assert written(plc) == [(2, 0)]


@pytest.mark.parametrize("keys", [{"request_pause": 0.005}, {"own_connection": True}], ids=str)
def test_two_devices_that_set_bits_of_one_word_lose_none(bridge, plc, start, keys):
    plc.holding[0] = 0
    plc.fault = lambda pdu: threading.Event().wait(0.002) or None  # time for the other to get in between
    devices = [start(bridge, {"a": bit(n)}, **MODIFY, **keys, poll_period=30) for n in (0, 1)]
    for device in devices:
        showing(device, a=0)
    for value in (1, 0) * 3:
        for device in devices:
            device.write({"a": float(value)})
        for device in devices:
            showing(device, a=value)
        assert plc.holding[0] == 3 * value


@pytest.mark.parametrize(
    ("wide_write", "byte_order", "writes"),
    [
        ("high-word-first", "ABCD", [(8, 0x0102), (9, 0x0304)]),
        ("high-word-first", "CDAB", [(9, 0x0102), (8, 0x0304)]),
        ("low-word-first", "BADC", [(9, 0x0403), (8, 0x0201)]),
        ("low-word-first", "DCBA", [(8, 0x0403), (9, 0x0201)]),
    ],
)
def test_a_fixed_order_goes_by_the_words_weight(tcp, plc, start, wide_write, byte_order, writes):
    point = word(8, type="uint32", input=True, byte_order=byte_order)
    moved(start(tcp, {"q": point}, wide_write=wide_write), q=0x01020304)
    assert written(plc) == writes


def test_every_wide_type_gets_through_by_function_6(peer, plc, start):
    plc.fault = lacking(16)
    wanted = {"int32": -123456, "float32": 45.1, "uint64": 2**50 + 3, "float64": -1 / 3}
    points = {kind: word(10 * n + 10, type=kind, input=True) for n, kind in enumerate(wanted)}
    assert moved(start(peer, points, **SPLIT), **wanted).problem == ""
    assert len(plc.writes) == 12


def test_the_order_keeps_the_value_in_between_within_the_range(tcp, plc, start):
    plc.holding.update({0: 0, 1: 0xFFFF})
    device = start(tcp, {"q": WIDE["q"] | {"range": [0, 70000]}}, **SPLIT)
    moved(device, q=0x10000), moved(device, q=0xFFFF)
    assert written(plc) == [(1, 0), (0, 1), (0, 0), (1, 0xFFFF)]  # by way of 0, and never of 131071


def test_a_move_that_would_leave_the_range_either_way_is_refused_but_a_safe_value_is_not(tcp, plc, start):
    plc.holding.update({0: 0xFFFF, 1: 0xFFFF})
    device = start(tcp, {"q": word(0, type="int32", input=True, range=[-100, 100])}, **SPLIT)
    showing(device, q=-1)
    device.write({"q": 1.0})
    complaining(device, "between its registers it would be")
    assert plc.writes == []
    device.write_owed({"q": 0.0})
    showing(device, q=0)


@given(st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"]), st.floats(-50, 100), st.floats(-50, 100))
def test_a_float_can_always_be_moved_and_stays_near_its_range(byte_order, before, after):
    point = word(0, type="float32", input=True, range=[-50, 100], byte_order=byte_order)
    device = settings({"q": point}, host="127.0.0.1", **SPLIT)
    wired = WirePoint(device.points["q"], device)
    old, new = wired.encode(before), wired.encode(after)
    order = choose_order(wired, "split", old, new)
    between = tuple(new[n] if n == order[0] else old[n] for n in (0, 1))
    assert stray_value(wired, order, old, new) is None
    assert -50.25 <= wired.decode(between) <= 100.5


def second_write_gets(plc, reply):
    plc.fault = lambda pdu: reply if pdu[0] == 6 and len(plc.writes) == 2 else None


@pytest.mark.parametrize("reply", [b"\x86\x03", HANG_UP], ids=["refused", "cut off"])
def test_half_a_move_is_undone_and_said(tcp, plc, start, reply):
    device = start(tcp, WIDE, **SPLIT)
    showing(device, q=OLD)
    second_write_gets(plc, reply)
    device.write({"q": float(NEW)})
    until(device, lambda report: "q was not set" in report.problem and report.readings)
    assert (showing(device, q=OLD).connected, len(plc.writes)) == (True, 3)


def test_a_half_that_lands_after_the_undoing_is_undone_too(tcp, plc, start):
    device = start(tcp, WIDE, wide_write="high-word-first")
    showing(device, q=OLD)
    second_write_gets(plc, HANG_UP)
    device.write({"q": float(NEW)})
    until(device, lambda report: "q was not set" in report.problem and report.readings)
    plc.holding[1] = NEW & 0xFFFF
    wait_until(lambda: plc.holding[1] == OLD & 0xFFFF, "the undoing")
    plc.holding[0] = 1  # the PLC's own program has set it
    assert "half" not in showing(device, q=0x1000B).problem


def test_what_it_is_too_late_to_undo_is_bad_and_said_until_a_whole_write(tcp, plc, start, monkeypatch):
    monkeypatch.setattr(split_writes, "UNDO_WITHIN", 0)
    device = start(tcp, WIDE, **SPLIT)
    showing(device, q=OLD)
    second_write_gets(plc, HANG_UP)
    device.write({"q": float(NEW)})
    complaining(device, "q may be half written")
    polls(plc)
    assert (complaining(device, "q may be half written").readings, len(plc.writes)) == ({}, 2)
    assert moved(device, q=NEW).problem == ""


def test_half_a_safe_value_is_not_undone_and_a_stop_says_so(tcp, plc):
    device = make(WIDE, **tcp.keys, **SPLIT)
    device.open()
    showing(device, q=OLD)
    second_write_gets(plc, b"\x86\x03")
    device.write_owed({"q": 0.0})
    complaining(device, "q may be half written")
    device._close_timeout = 1
    with pytest.raises(DeviceError, match="may not have been left safe"):
        device.close({})
    assert len(plc.writes) == 2
