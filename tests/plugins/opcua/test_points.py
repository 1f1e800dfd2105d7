"""Readings and writes, against a plain asyncua server."""

import math
import time
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError

from gateway.device import DeviceError
from tests.plugins.opcua.server import URI
from tests.support import wait_until

LIMITS = ["i=11705", "i=11707"]  # MaxNodesPerRead and MaxNodesPerWrite


def an_input(node, **keys):
    return {"node": node, "input": True, **keys}


def test_nodes_are_found_by_uri_by_index_and_in_the_devices_namespace(plc, start):
    plc.add(1.5, name="a;b=c")
    plc.add(7, "Int16", name=5005)
    nodes = {"uri": f"nsu={URI};s=a;b=c", "index": f"ns={plc.index};i=5005", "own": "i=5005"}
    report = start(plc.url, {name: {"node": node} for name, node in nodes.items()}, namespace=URI).online()
    assert {name: reading.value for name, reading in report.readings.items()} == {
        "uri": 1.5,
        "index": 7,
        "own": 7,
    }


def test_a_faulty_node_costs_only_its_own_point(plc, start):
    nodes = {
        "good": plc.add(3.0),
        "missing": f"nsu={URI};s=absent",
        "foreign": "nsu=urn:absent;i=1",
        "text": plc.add("12", "String"),
        "array": plc.add([1.0]),
        "nan": plc.add(math.nan),
    }
    report = start(plc.url, {name: {"node": node} for name, node in nodes.items()}).online()
    assert list(report.readings) == ["good"]
    assert [line.partition(";")[0] for line in report.problem.split(". ")] == [
        "array is no single number",
        "foreign is in the namespace urn:absent, which the server lacks",
        "missing is BadNodeIdUnknown",
        "nan is not finite",
        "text is no single number",
    ]


@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainLastUsableValue"])
def test_a_point_is_bad_for_as_long_as_its_status_is_not_good(plc, start, status):
    node = plc.add(3.0)
    device = start(plc.url, {"x": {"node": node}, "other": {"node": plc.add()}})
    plc.put(node, 3.0, status=status)
    assert list(device.problem(f"x is {status}").readings) == ["other"]
    plc.put(node, 4.0, status="GoodLocalOverride")
    assert device.shows("x", 4).problem == ""


def test_a_node_that_appears_later_is_read_and_written(plc, start):
    device = start(plc.url, {"u": an_input(f"nsu={URI};s=late")})
    device.problem("BadNodeIdUnknown")
    node = plc.add(2, "Byte", name="late")
    device.shows("u", 2)
    device.write({"u": 9})
    device.shows("u", 9)
    assert plc.get(node) == 9


def test_an_old_time_stamp_is_stale_only_where_configured_and_any_change_of_it_is_fresh(plc, start):
    node = plc.add()
    plc.put(node, 3.0, stamp=datetime(2001, 1, 1, tzinfo=UTC))
    device = start(plc.url, {"steady": {"node": node}, "watched": {"node": node, "stale_after": 0.2}})
    assert list(device.problem("watched has not been updated for 0.2 s").readings) == ["steady"]
    stamps = (datetime(2000 - year % 300, 1, 1, tzinfo=UTC) for year in range(10_000))
    wait_until(
        lambda: plc.put(node, 3.0, stamp=next(stamps)) or "watched" in device.read(0).readings, "a reading"
    )


@pytest.mark.parametrize(
    ("kind", "data_type", "asked", "sent", "resolution"),
    [
        ("Double", None, 12.3, 12.3, 0),
        ("Float", None, 0.1, 0.10000000149011612, 2**-27),
        ("Int16", None, -12.6, -13, 1),
        ("UInt64", None, 2.0**63, 2**63, 1),
        ("Boolean", None, 1, True, 1),
        ("Double", ua.ObjectIds.Duration, 2, 2.0, 0),
        ("Int32", ua.ObjectIds.ServerState, 2.2, 2, 1),
        ("UInt16", ua.ObjectIds.Number, 2.2, 2, 1),
    ],
)
def test_a_write_has_the_nodes_own_type_and_nothing_but_its_value(
    plc, start, kind, data_type, asked, sent, resolution
):
    node = plc.add(type(sent)(0), kind, data_type=data_type and ua.NodeId(data_type))
    device = start(plc.url, {"u": an_input(node)})
    device.online()
    device.write({"u": asked})
    assert device.shows("u", sent).readings["u"].resolution == resolution
    [[item]] = plc.writes
    assert item.Value.Value == ua.Variant(sent, ua.VariantType[kind])
    assert (item.Value.SourceTimestamp, item.Value.ServerTimestamp) == (None, None)


def test_a_vendors_subtype_is_followed_to_its_built_in_type_even_without_a_value(plc, start):
    parent = plc.server.get_node(ua.ObjectIds.Int16)
    for name in ("INT", "Percent"):
        parent = plc.run(parent.add_data_type(ua.NodeId(name, plc.index), name))
    node = plc.add(0, "Int16", data_type=parent.nodeid)
    plc.put(node, None, "Null", "BadWaitingForInitialData")
    device = start(plc.url, {"u": an_input(node, readback=plc.add())})
    device.online()
    device.write({"u": 4.2})
    wait_until(lambda: plc.writes, "the write")
    assert plc.writes[0][0].Value.Value == ua.Variant(4, ua.VariantType.Int16)


def test_a_value_that_does_not_fit_is_not_sent_and_the_others_are(plc, start):
    device = start(plc.url, {"small": an_input(plc.add(0, "Byte")), "wide": an_input(plc.add())})
    device.online()
    device.write({"small": 256, "wide": 300})
    device.problem("small was not written, because 256 does not fit the node's type, Byte")
    assert plc.written == [300]


def test_a_refused_write_is_sent_once_and_reported_until_one_is_accepted(plc, start):
    node = plc.add(1.0, writable=False)
    device = start(plc.url, {"u": an_input(node)})
    device.online()
    device.write({"u": 2})
    report = device.problem("u refused a write with BadUserAccessDenied")
    assert (report.connected, report.readings["u"].value) == (True, 1)
    plc.run(plc.node(node).set_writable())
    device.write({"u": 3})
    assert (device.shows("u", 3).problem, plc.written) == ("", [2, 3])


def test_an_input_reads_from_its_read_back_node_but_is_bad_without_its_own(plc, start):
    command, position = plc.add(), plc.add(40.0)
    points = {"u": an_input(command, readback=position), "v": an_input("ns=2;s=absent", readback=position)}
    device = start(plc.url, points)
    assert list(device.problem("v is BadNodeIdUnknown").readings) == ["u"]
    device.write({"u": 55})
    wait_until(lambda: plc.get(command) == 55, "the write")
    assert (device.read(0).readings["u"].value, plc.get(position)) == (40, 40)


def test_namespaces_that_are_renumbered_under_a_session_are_followed(plc, start):
    names = plc.get("i=2255")
    old = plc.add(1.0, name="moved")
    plc.add(2, "Int32", name="moved", index=len(names))
    device = start(plc.url, {"u": an_input(old)})
    device.shows("u", 1)
    try:
        plc.put("i=2255", [*names[:-1], "urn:other", URI], "String")
        device.write({"u": 7})
        device.shows("u", 7)
        assert plc.get(old) == 1
    finally:
        plc.put("i=2255", names, "String")


def test_requests_keep_to_the_servers_stated_limits(plc, start):
    for node, limit in zip(LIMITS, (3, 2), strict=True):
        plc.put(node, limit, "UInt32")
    try:
        device = start(plc.url, {f"u{k}": an_input(plc.add()) for k in range(7)})
        device.online()
        device.write({f"u{k}": k for k in range(7)})
        assert [reading.value for reading in device.shows("u6", 6).readings.values()] == list(range(7))
        assert (max(map(len, plc.reads)), list(map(len, plc.writes))) == (3, [2, 2, 2, 1])
    finally:
        for node in LIMITS:
            plc.put(node, 0, "UInt32")


def test_a_read_limit_that_the_server_does_not_state_is_found(plc, start):
    def refuse_many(results):
        if len(results) > 2:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        return results

    points = {f"y{k}": {"node": plc.add(float(k))} for k in range(7)}
    plc.on_read = refuse_many
    assert [reading.value for reading in start(plc.url, points).online().readings.values()] == list(range(7))


def test_a_move_whose_deadline_has_passed_is_not_sent(plc, start):
    device = start(plc.url, {"u": an_input(plc.add())})
    device.close({})
    device.connect()
    device.send({"u": 5}, time.monotonic())
    problem = device.poll().problem
    device.disconnect()
    assert (plc.writes, "the move had become stale" in problem) == ([], True)


def test_closing_leaves_the_last_values_and_no_session(plc, start):
    node = plc.add(50.0, "Float")
    start(plc.url, {"u": an_input(node)}).close({"u": 0.25})
    assert plc.get(node) == 0.25
    wait_until(lambda: plc.connections == 0, "the server to be alone")


def test_closing_fails_if_the_server_refuses_the_last_value(plc, start):
    with pytest.raises(DeviceError, match="may not have been left safe: u refused a write"):
        start(plc.url, {"u": an_input(plc.add(50.0, writable=False))}).close_soon({"u": 0})


def test_closing_fails_if_the_server_acknowledges_the_last_value_but_keeps_another(plc, start):
    node = plc.add(50.0)
    plc.server.set_attribute_value_callback(plc.node(node).nodeid, lambda *_: ua.DataValue(50.0))
    plc.server.set_attribute_value_setter(plc.node(node).nodeid, lambda *_: None)
    with pytest.raises(DeviceError, match="u did not keep the value"):
        start(plc.url, {"u": an_input(node)}, timeout=1.5).close_soon({"u": 0})
