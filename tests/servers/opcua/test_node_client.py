"""The server as a client of another make sees it."""

import math

import pytest

from tests.outside.node_opcua import node_client
from tests.servers.opcua.plant import MODES, TIME, publish, snapshot
from tests.support import wait_until


@pytest.fixture(scope="module")
def connected(served):
    with node_client(served[1]) as client:
        yield client


@pytest.fixture
def node(connected, table):
    return connected


def test_it_browses_to_a_tag_and_reads_it_with_its_range_and_unit(node):
    tag = node.browse(node.browse(node.browse()["lab"])["T1"])["value"]
    reading, properties = node.read(tag), node.browse(tag)
    assert tag == "ns=2;s=lab.T1.value"
    assert (reading.value, reading.type, reading.status, reading.source_time) == (
        21.5,
        "Double",
        "Good",
        TIME,
    )
    assert node.value(properties["EURange"]) == {"low": 0, "high": 100}
    assert node.value(properties["EngineeringUnits"])["unitId"] == 4408652


def test_it_reads_arrays_and_the_names_of_an_enum(node):
    properties = node.browse("lab.mode")
    assert node.value("lab.Q1.plan") == [35, 38, 40, 41, 42]
    assert node.value(properties["EnumStrings"]) == list(MODES)
    assert [choice["displayName"] for choice in node.value(properties["EnumValues"])] == list(MODES)


@pytest.mark.parametrize("data_type", ["Double", "Float", "Int32"])
def test_it_writes_a_setpoint_in_its_own_type(node, table, data_type):
    assert node.write("lab.T1.setpoint", 50, data_type) == "Good"
    assert node.value("lab.T1.setpoint") == table.read("lab.T1.setpoint").value == 50


def test_its_bad_writes_are_refused_one_by_one(node, table):
    cases = [
        ("lab.T1.setpoint", math.nan, "Double", "BadOutOfRange"),
        ("lab.Q1.cost", -math.inf, "Double", "BadOutOfRange"),
        ("lab.T1.low", 70, "Double", "BadOutOfRange"),
        ("lab.T1.setpoint", [50], "Double", "BadTypeMismatch"),
        ("lab.mode", "auto", "String", "BadTypeMismatch"),
        ("lab.T1.value", 50, "Double", "BadNotWritable"),
    ]
    before = snapshot(table)
    assert node.write_many([case[:3] for case in cases]) == [case[3] for case in cases]
    assert snapshot(table) == before


def test_it_follows_a_tag_through_a_deadband_and_into_bad_quality(node, table):
    every, coarse = node.subscribe("lab.T1.value"), node.subscribe("lab.T1.value", deadband=1)
    for value in (22.0, 22.5, 23.0, None):
        publish(table, {"lab.T1.value": value})
        wait_until(
            lambda value=value: [sample.value for sample in every()[-1:]] == [value], f"the value {value}"
        )
    wait_until(lambda: len(coarse()) >= 3, "the filtered values")
    assert [(sample.value, sample.status) for sample in coarse()] == [
        (21.5, "Good"),
        (23, "Good"),
        (None, "Bad"),
    ]
