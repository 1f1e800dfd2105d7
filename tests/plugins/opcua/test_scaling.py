"""Scaled points, against node-opcua and against what a Modbus point makes of the same keys."""

import math
import random

import pytest

from dmc_gateway_devices.modbus.settings import ModbusPointSettings
from dmc_gateway_devices.opcua.conversion import conversion_of
from dmc_gateway_devices.opcua.failures import PointError
from dmc_gateway_devices.opcua.numbers import NUMBER_TYPES
from dmc_gateway_devices.opcua.settings import OpcUaPointSettings
from gateway.device import Reading, Report
from gateway.runtime.field.owed import OwedValue, SafeValue
from tests.plugins.opcua.conftest import DEFINED, values_of

KINDS = {kind.name: kind for kind in NUMBER_TYPES.values()}
MODBUS_TYPES = {"Float": "float32", "Double": "float64"} | {
    name: name.lower() for name in KINDS if "Int" in name
}


def random_scalings(chance):
    for _ in range(40):
        yield {
            "scale": chance.choice([0.1, -0.25, 1, 1000, 1 / 3]),
            "offset": chance.choice([0, -273.15, 7.3]),
        }
        yield {"range": [chance.uniform(-90, -1), chance.uniform(1, 900)], "raw_range": [4, 27648]}


@pytest.mark.parametrize("name", MODBUS_TYPES)
def test_the_same_keys_give_the_same_numbers_as_on_a_modbus_point(name):
    chance, kind = random.Random(name), KINDS[name]
    for keys in random_scalings(chance):
        conversion = conversion_of(OpcUaPointSettings(node="i=1", **keys))
        coding = ModbusPointSettings(address=0, type=MODBUS_TYPES[name], **keys).coding()
        wild = [math.nan, math.inf, 1e300, 0.25, 0.35, chance.uniform(-1e5, 1e5)]
        for value in [0, chance.uniform(-1, 1), *keys.get("range", wild)]:
            if (words := coding.encode(value)) is None:
                with pytest.raises(PointError, match="was not written"):
                    conversion.to_raw(kind, value)
            else:
                raw = conversion.to_raw(kind, value)
                assert (coding.format.encode(raw), conversion.to_value(kind, raw)) == (
                    words,
                    coding.decode(words),
                )


@pytest.mark.parametrize("name", ["Int32", "Float", "Double"])
def test_a_safe_value_that_has_arrived_is_confirmed_and_one_that_is_a_little_off_is_not(name):
    chance, kind = random.Random(name), KINDS[name]

    def confirms(conversion, raw, safe):
        reading = Reading(conversion.to_value(kind, raw), resolution=conversion.resolution(kind, raw))
        owed = OwedValue(SafeValue(safe), now=0)
        owed.take_turn(Report(True), now=0)
        return owed.is_confirmed(reading, Report(True), now=1)

    for keys in random_scalings(chance):
        conversion = conversion_of(OpcUaPointSettings(node="i=1", **keys))
        for safe in (0, chance.uniform(-1, 1)):
            raw = conversion.to_raw(kind, safe)
            assert (confirms(conversion, raw, safe), confirms(conversion, raw + 2, safe)) == (True, False)


def test_a_node_an_element_and_a_member_are_scaled_both_ways(node, step):
    single, array = node.add("Int16", 13824), node.add("UInt16", [3, 700], array=True)
    zone = node.add("Zone", {"name": "", "power": 12, "actual": 8, "duty": 0}, uri=DEFINED)
    milliamps = {"range": [0, 200], "raw_range": [4, 20], "readback": {"member": "actual"}}
    points = {
        "single": {"node": single, "range": [0, 100], "raw_range": [0, 27648]},
        "element": {"node": array, "index": 1, "scale": 0.1, "offset": -40, "write_by_range": True},
        "member": {"node": zone, "member": "power", "read_modify_write": True, **milliamps},
    }
    device = step(node.url, {name: point | {"input": True} for name, point in points.items()})
    report = device.poll()
    assert values_of(report) == {"single": 50, "element": 30, "member": 50}
    assert [report.readings[name].resolution for name in ("single", "element")] == [100 / 27648, 0.1]
    device.move(single=33.3, element=21.26, member=150)
    assert (node.get(single), node.get(array), node.get(zone)["power"]) == (9207, [3, 613], 16)
    problem = device.move(single=100.1, element=-40.1, member=0).problem
    assert "100.1 is outside the point's range" in problem
    assert "-40.1 does not fit UInt16 at this scaling" in problem
    assert (node.get(single), node.get(array), node.get(zone)["power"]) == (9207, [3, 613], 4)
    device.leave_safe({"single": 0.001, "element": 0})
    assert (node.get(single), node.get(array)) == (0, [3, 400])


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("Int16", {"range": [0, 100], "scale": 0.001}, "100, which does not fit Int16 at this scaling"),
        ("Byte", {"safe_value": 0, "offset": 10}, "0, which does not fit Byte at this scaling"),
        ("Boolean", {"scale": 100}, "is a Boolean, which has no `scale`"),
    ],
)
def test_an_input_is_bad_if_its_scaling_does_not_suit_the_servers_type(node, step, kind, keys, words):
    report = step(
        node.url, {"u": {"node": node.add(kind, False if kind == "Boolean" else 1), "input": True, **keys}}
    ).poll()
    assert (report.readings, words in report.problem) == ({}, True)
