"""What the points of a sound device read and write. The registers are worked out by hand."""

import pytest

from gateway.config.outputs import LooseDocument
from gateway.device import DeviceError
from gateway.runtime.safe_state import SafeState
from tests.plugins.modbus.support import complaining, make, polls, showing, until, word
from tests.support import free_port, wait_until

CASES = [
    ({"type": "int16"}, "FFFE", -2),
    ({"type": "uint16"}, "FFFF", 65535),
    ({"type": "int32"}, "FFFE 1DC0", -123456),
    ({"type": "uint32", "byte_order": "CDAB"}, "0001 8000", 2**31 + 1),
    ({"type": "int64"}, "FFFF FF00 0000 0000", -(2**40)),
    ({"type": "uint64", "byte_order": "DCBA"}, "0000 0000 0000 0080", 2**63),
    ({"type": "float32"}, "47F1 2000", 123456),
    ({"type": "float32", "byte_order": "CDAB"}, "2000 47F1", 123456),
    ({"type": "float32", "byte_order": "BADC"}, "F147 0020", 123456),
    ({"type": "float32", "byte_order": "DCBA"}, "0020 F147", 123456),
    ({"type": "float64"}, "3FF8 0000 0000 0000", 1.5),
    ({"type": "int16", "scale": 0.1}, "0003", 0.3),
    ({"type": "uint16", "scale": 0.5, "offset": -40}, "0064", 10),
    ({"type": "int16", "scale": -1, "offset": 100}, "001E", 70),
    ({"type": "int16", "raw_range": [4000, 20000], "range": [0, 100]}, "1F40", 25),
]


def test_every_type_order_and_scaling_is_written_and_read_back(peer, plc, start):
    device = start(
        peer, {f"p{n}": {"address": 10 * n, "input": True} | case[0] for n, case in enumerate(CASES)}
    )
    wanted = {f"p{n}": case[2] for n, case in enumerate(CASES)}
    until(device, lambda report: report.connected)
    device.write(wanted)
    showing(device, **wanted)
    for n, (_, text, _) in enumerate(CASES):
        assert [f"{plc.holding[10 * n + k]:04X}" for k in range(len(text.split()))] == text.split()
    assert len(plc.writes) == len(CASES)


def test_the_byte_order_of_the_device_holds_where_a_point_has_none(tcp, plc, start):
    plc.holding.update({0: 1, 1: 0})
    points = {"a": word(0, type="uint32"), "b": word(0, type="uint32", byte_order="ABCD")}
    assert showing(start(tcp, points, byte_order="CDAB"), a=1, b=65536).problem == ""


def test_references_count_from_one_in_their_own_table(peer, plc, start):
    plc.input[0], plc.coil[8], plc.discrete[1], plc.holding[65535] = 7, 1, 1, 9
    points = {
        name: {"reference": at, "type": "uint16"}
        for name, at in {"h": 40001, "i": 30001, "z": 465536}.items()
    }
    points |= {"c": {"reference": "00009"}, "off": {"reference": "000008"}, "d": {"reference": 10002}}
    assert showing(start(peer, points), h=10, i=7, z=9, c=1, off=0, d=1).problem == ""


def test_a_scaled_integer_tells_its_resolution_and_a_float_has_none(tcp, start):
    device = start(tcp, {"a": word(0, scale=-0.1), "b": word(8, type="float32", scale=2)})
    readings = showing(device, a=-1, b=0).readings
    assert (readings["a"].resolution, readings["b"].resolution) == (0.1, 0)


@pytest.mark.parametrize("high_word", [0x7FC0, 0x7F80, 0xFF80])
def test_nan_and_infinity_are_bad_by_themselves(tcp, plc, start, high_word):
    plc.holding.update({1: high_word, 2: 0})
    device = start(tcp, {"a": word(0), "b": word(1, type="float32")})
    assert showing(device, a=10).problem.startswith("b is no finite number")


@pytest.mark.parametrize(
    ("keys", "reads"),
    [
        ({}, {(3, 0, 3), (3, 5, 1), (4, 3, 1)}),
        ({"max_gap": 2}, {(3, 0, 6), (4, 3, 1)}),
        ({"max_registers": 2}, {(3, 0, 1), (3, 1, 2), (3, 5, 1), (4, 3, 1)}),
    ],
)
def test_reads_merge_without_crossing_a_gap_or_tearing_a_value(tcp, plc, start, keys, reads):
    device = start(
        tcp, {"a": word(0), "b": word(1, type="int32"), "c": word(5), "d": word(3, table="input")}, **keys
    )
    showing(device, a=10, b=11 * 65536 + 12, c=0, d=0)
    assert polls(plc) == reads


def test_no_read_is_longer_than_the_protocol_allows(peer, plc, start):
    points = {f"f{n}": word(2 * n, type="float32") for n in range(70)}
    points |= {f"c{n}": {"address": n, "table": "coil"} for n in (0, 1999, 2000)}
    until(start(peer, points, max_gap=5000), lambda report: len(report.readings) == 73)
    assert polls(plc) == {(3, 0, 124), (3, 124, 16), (1, 0, 2000), (1, 2000, 1)}


@pytest.mark.parametrize(("kind", "functions"), [("single", [6, 16, 5, 22]), ("multiple", [16, 16, 15, 22])])
def test_the_write_functions_follow_the_config_and_a_bit_leaves_its_neighbours(
    peer, plc, start, kind, functions
):
    points = {
        "a": word(0),
        "b": word(8, type="int32"),
        "c": {"reference": "00001"},
        "d": {"address": 1, "bit": 2},
    }
    device = start(peer, {name: keys | {"input": True} for name, keys in points.items()}, write_function=kind)
    showing(device, a=10, b=0, c=0, d=0)
    device.write(dict.fromkeys(points, 1.0))
    showing(device, a=1, b=1, c=1, d=1)
    assert ([pdu[0] for pdu in plc.writes], plc.holding[1]) == (functions, 0b1111)


def test_an_input_shows_its_separate_read_back(tcp, plc, start):
    plc.input[4] = 33
    device = start(tcp, {"valve": word(0, input=True, readback={"reference": 30005})})
    showing(device, valve=33)
    device.write({"valve": 50.0})
    wait_until(lambda: plc.holding[0] == 50, "the write")
    assert polls(plc) == {(4, 4, 1)}
    device.close({"valve": 0.0})
    assert plc.holding[0] == 0


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (word(0), 65536),
        (word(0), -1),
        (word(0), float("nan")),
        (word(0, range=[0, 50]), 51),
        ({"address": 0, "bit": 0}, 0.5),
    ],
)
def test_a_value_that_does_not_fit_is_not_sent(tcp, plc, start, keys, value):
    device = start(tcp, {"a": keys | {"input": True}})
    until(device, lambda report: report.connected)
    device.write({"a": value})
    assert complaining(device, "does not fit").connected
    assert plc.writes == []


def test_closing_sets_the_last_values_and_those_of_inputs_that_clients_set(peer, plc, tmp_path):
    points = {name: word(n, input=True, safe_value=1) for n, name in enumerate(["mv", "free", "held"])}
    document = {"devices": {"plc": {"type": "modbus", "points": points, "writable": ["free"], **peer.keys}}}
    document["controllers"] = {"c": {"period": 1, "settling_time": 10}}
    document["controllers"]["c"]["mv"] = {"u": {"point": "plc.mv", "range": [0, 9], "on_stop": 5}}
    document["controllers"]["c"]["cv"] = {"y": {"point": "plc.y", "range": [0, 9]}}
    points["y"] = word(3)
    outcome = SafeState(LooseDocument(tmp_path / "config.toml", document), tmp_path, everything=False).run()
    assert (outcome.made_safe, [plc.holding[n] for n in range(3)]) == (["plc"], [5, 1, 12])


def test_closing_says_what_the_device_did_not_take_and_still_sets_the_rest(tcp, plc):
    plc.fault = lambda pdu: pdu if pdu[:3] == b"\x06\x00\x00" else None
    device = make({"a": word(0, input=True), "b": word(1, input=True)}, **tcp.keys)
    device._close_timeout = 2
    with pytest.raises(DeviceError, match="a was not set to 0: the device holds another value"):
        device.close({"a": 0.0, "b": 0.0})
    assert plc.holding[1] == 0


def test_an_absent_device_is_unsafe_only_if_it_had_something_to_set():
    keys = {"host": "127.0.0.1", "port": free_port()}
    make({"a": word(0)}, **keys).close({})
    device = make({"a": word(0, input=True)}, **keys)
    device._close_timeout = 2
    with pytest.raises(DeviceError, match="may not have been left safe: cannot connect"):
        device.close({"a": 0.0})
