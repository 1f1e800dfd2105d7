import time
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeManagementService
from asyncua.server.standard_address_space.standard_address_space import fill_address_space

from gateway.servers.opcua.address_space.units import engineering_units
from gateway.servers.opcua.asyncua_overrides import GatewayServer
from gateway.servers.opcua.events import event_type_nodes
from gateway.servers.opcua.security.guard import AccessGuard
from gateway.servers.opcua.settings import OpcUaSettings
from gateway.tags import Quality, TagTable, Writer
from tests.servers.opcua.peer import node_id
from tests.servers.opcua.plant import MODES, TIME, publish

Ids = ua.ObjectIds
Attribute = ua.AttributeIds


def test_the_tags_namespace_has_index_2(peer):
    assert peer.run(peer.client.get_namespace_array())[2:] == ["urn:dmc-gateway:tags"]


def test_prefixes_are_objects_under_the_objects_folder(peer):
    assert peer.children(Ids.ObjectsFolder)[-2:] == ["lab", "board"]
    assert peer.children("lab.fan") == ["lab.fan.value", "lab.fan.status"]
    assert peer.value("lab.fan", Attribute.NodeClass) == ua.NodeClass.Object


def test_a_browse_path_leads_to_a_tag_and_its_parent_leads_back(peer):
    tag = peer.run(peer.client.nodes.objects.get_child(["2:lab", "2:T1", "2:value"]))
    assert tag.nodeid == node_id("lab.T1.value")
    assert peer.run(tag.get_parent()).nodeid == node_id("lab.T1")


def test_a_tag_can_hang_under_a_tag_and_bear_the_name_of_its_property(peer):
    assert "board.T1.EURange" in peer.children("board.T1")
    assert peer.value("board.T1.EURange") == 5
    assert peer.value(ua.NodeId("board.T1/EURange", 1)) == ua.Range(0, 100)


@pytest.mark.parametrize(
    ("name", "value", "data_type", "rank", "definition"),
    [
        ("lab.T1.value", 21.5, "Double", -1, Ids.AnalogItemType),
        ("lab.solve_ms", 0.25, "Double", -1, Ids.BaseAnalogType),
        ("lab.T1.rank", 1, "Int32", -1, Ids.AnalogItemType),
        ("lab.T1.status", 4, "Int32", -1, Ids.MultiStateValueDiscreteType),
        ("lab.Q1.on", True, "Boolean", -1, Ids.DataItemType),
        ("lab.reason_text", "", "String", -1, Ids.DataItemType),
        ("lab.Q1.plan", [35, 38, 40, 41, 42], "Double", 1, Ids.BaseAnalogType),
    ],
)
def test_each_tag_has_the_type_that_it_declares(peer, name, value, data_type, rank, definition):
    assert peer.read(name).Value == ua.Variant(value, ua.VariantType[data_type])
    assert peer.value(name, Attribute.DataType) == node_id(getattr(Ids, data_type))
    assert peer.value(name, Attribute.ValueRank) == rank
    assert peer.run(peer.node(name).read_type_definition()) == node_id(definition)


def test_an_analog_tag_has_a_description_a_range_and_a_unit(peer):
    properties = peer.properties("lab.T1.value")
    assert peer.value("lab.T1.value", Attribute.Description).Text == "About lab.T1.value"
    assert properties["EURange"] == ua.Range(0, 100)
    assert properties["EngineeringUnits"].DisplayName.Text == "degC"


@pytest.mark.parametrize(
    ("unit", "unit_id"),
    [
        ("degC", 4408652),
        ("°C", 4408652),
        ("%", 20529),
        ("K", 4932940),
        ("s", 5457219),
        ("ms", 4403766),
        ("furlong", -1),
    ],
)
def test_a_unit_has_its_standard_id_if_there_is_one(unit, unit_id):
    information = engineering_units(unit)
    assert (information.UnitId, information.DisplayName.Text) == (unit_id, unit)


def test_an_enum_carries_its_names_and_the_present_one(peer, table):
    publish(table, {"lab.state": 2})
    properties = peer.properties("lab.state")
    assert tuple(name.Text for name in properties["EnumStrings"]) == MODES
    assert [(choice.Value, choice.DisplayName.Text) for choice in properties["EnumValues"]] == list(
        enumerate(MODES)
    )
    assert properties["ValueAsText"].Text == "auto"


@pytest.mark.parametrize(("name", "level"), [("lab.T1.setpoint", 3), ("lab.T1.value", 1)])
def test_access_levels_show_what_can_be_written(peer, name, level):
    assert peer.value(name, Attribute.AccessLevel) == peer.value(name, Attribute.UserAccessLevel) == level


@pytest.mark.parametrize(
    ("value", "quality", "code"),
    [(30.0, Quality.GOOD, "Good"), (30.0, Quality.UNCERTAIN, "Uncertain"), (None, Quality.BAD, "Bad")],
)
def test_a_value_comes_with_its_quality_and_both_times(peer, table, value, quality, code):
    publish(table, {"lab.T1.value": value}, quality)
    before = time.time()
    data = peer.read("lab.T1.value")
    assert (data.Value.Value, data.StatusCode.name) == (value, code)
    assert data.SourceTimestamp == datetime.fromtimestamp(TIME, UTC)
    assert before - 0.001 <= data.ServerTimestamp.timestamp() <= time.time()


def test_a_read_sees_another_protocols_write_at_once(peer, table):
    for value in range(100):
        table.write({"lab.T1.setpoint": value}, Writer("modbus"))
        assert peer.value("lab.T1.setpoint") == value


@pytest.mark.parametrize(
    ("name", "index_range", "value", "code"),
    [
        ("lab.Q1.plan", "1", [38], "Good"),
        ("lab.Q1.plan", "3:9", [41, 42], "Good"),
        ("lab.Q1.plan", "5", None, "BadIndexRangeNoData"),
        ("lab.Q1.plan", "2:1", None, "BadIndexRangeInvalid"),
        ("lab.Q1.plan", "one", None, "BadIndexRangeInvalid"),
        ("lab.Q1.value", "0", None, "BadIndexRangeNoData"),
        ("lab.nothing", None, None, "BadNodeIdUnknown"),
    ],
)
def test_a_read_gives_the_part_asked_for_or_says_why_not(peer, name, index_range, value, code):
    data = peer.read(name, index_range=index_range)
    assert (data.Value.Value, data.StatusCode.name) == (value, code)


def test_an_empty_or_oversized_request_is_refused_whole(peer):
    with pytest.raises(ua.uaerrors.BadNothingToDo):
        peer.read_many([])
    most = peer.value(Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        peer.read_many([ua.ReadValueId(node_id("lab.mode"), Attribute.Value)] * (most + 1))


def test_standard_nodes_built_on_demand_equal_those_that_asyncua_builds():
    def facts(node):
        kept = [reference for reference in node.references if reference.NodeId in space]
        references = [(r.ReferenceTypeId, r.IsForward, r.NodeId, r.BrowseName.Name) for r in kept]
        return {key: repr(attribute.value.Value) for key, attribute in node.attributes.items()}, set(
            references
        )

    expected = AddressSpace()
    fill_address_space(NodeManagementService(expected))
    NodeManagementService(expected).add_nodes(list(event_type_nodes()))
    space = GatewayServer(TagTable([]), AccessGuard(OpcUaSettings())).aspace
    served = [node for node in expected.keys() if node in space]  # noqa: SIM118 - it is no mapping
    left_out = {ua.ObjectIdNames[node.Identifier].partition("_")[0] for node in expected.keys() - set(served)}
    assert len(served) > 5000
    assert [name for name in left_out if name.endswith("Type")] == []
    for node in served:
        assert facts(space[node]) == facts(expected[node])
