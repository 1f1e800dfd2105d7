"""Types that change, clash or are described oddly. The bytes are packed by hand, after OPC UA part 6."""

import itertools
import random
import struct
from contextlib import contextmanager

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.ua_binary import variant_to_binary

from dmc_gateway_devices.opcua import writer
from dmc_gateway_devices.opcua.binary import BinaryCursor
from tests.plugins.opcua.conftest import values_of
from tests.plugins.opcua.server import URI, Plc
from tests.plugins.opcua.test_structures import member
from tests.support import PATIENCE

NUMBERS = itertools.count(70_000, 10)
DEFINITION = ua.AttributeIds.DataTypeDefinition
DICTIONARY = """<opc:TypeDictionary xmlns:opc="http://opcfoundation.org/BinarySchema/"
 xmlns:ua="http://opcfoundation.org/UA/" xmlns:tns="{uri}" xmlns:lib="urn:library" TargetNamespace="{uri}">
 {types}</opc:TypeDictionary>\0\0"""


def field(name, data_type, rank=-1, flag=False):
    data_type = ua.NodeId(getattr(ua.ObjectIds, data_type)) if isinstance(data_type, str) else data_type
    return ua.StructureField(name, DataType=data_type, ValueRank=rank, IsOptional=flag)


class ServedType:
    """A structure on an asyncua server. As on open62541, its encoding need not have a node."""

    def __init__(self, plc, *fields, number=None, index=None, base=None, **keys):
        self._plc = plc
        number, self._index = number or next(NUMBERS), index or plc.index
        self.id, self.encoding = ua.NodeId(number, self._index), ua.NodeId(number + 1, self._index)
        self._base = base or ua.NodeId(ua.ObjectIds.Structure)
        self._node = plc.run(plc.server.get_node(self._base).add_data_type(self.id, f"T{number}"))
        if fields:
            self.define(*fields, **keys)

    def define(self, *fields, kind=ua.StructureType.Structure):
        definition = ua.StructureDefinition(self.encoding, self._base, kind, list(fields))
        self._plc.run(self._node.write_attribute(DEFINITION, ua.DataValue(definition)))

    def describe(self, name, dictionary):
        run = self._plc.run
        description = run(dictionary.add_variable(self._index, "description", name))
        encoding = run(self._plc.server.nodes.objects.add_object(self.encoding, "Default Binary"))
        run(self._node.add_reference(encoding, ua.ObjectIds.HasEncoding))
        run(encoding.add_reference(description, ua.ObjectIds.HasDescription))

    def holding(self, body):
        return ua.ExtensionObject(self.encoding, body)

    def add(self, body, **keys):
        return self._plc.add(self.holding(body), "ExtensionObject", data_type=self.id, **keys)


def dictionary_text(types, uri=URI):
    return DICTIONARY.format(uri=uri, types=types).encode()


def add_dictionary(plc, text):
    system = plc.server.get_node(ua.ObjectIds.OPCBinarySchema_TypeSystem)
    return plc.run(system.add_variable(plc.index, "dictionary", text))


def two_floats(first, second):
    fields = "".join(f'<opc:Field Name="{name}" TypeName="opc:Float"/>' for name in (first, second))
    return f'<opc:StructuredType Name="Pair">{fields}</opc:StructuredType>'


def pair(first, second):
    return struct.pack("<2f", first, second)


def a_pair(plc, first="heat", second="cool", **keys):
    return ServedType(plc, field(first, "Float"), field(second, "Float"), **keys)


def test_every_byte_but_the_members_own_goes_back_as_it_came(plc, step):
    fields = [("text", "String"), ("odd", "Float"), ("flag", "Boolean"), ("time", "DateTime")]
    fields += [("none", "Int16", 1), ("grid", "Int16", 2), ("any", "Number"), ("raw", "ByteString")]
    # No UTF-8, a signalling NaN, a true that is not 1, a time that Python lacks, and a null array.
    odd = b"\2\0\0\0\xff\xfe" + b"\1\0\x80\x7f" + b"\xff" + b"\xfe" * 8 + b"\xff" * 4

    def body(cell, variant, byte):
        return odd + struct.pack("<3i6hBdi2B", 2, 2, 3, 1, 2, 3, cell, 5, 6, 11, variant, 2, 8, byte)

    node = ServedType(plc, *itertools.starmap(field, fields)).add(body(4, 0.5, 9))
    texts = {"cell": "grid[1, 0]", "variant": "any", "byte": "raw[1]"}
    device = step(plc.url, {name: member(node, text) for name, text in texts.items()})
    assert values_of(device.poll()) == {"cell": 4, "variant": 0.5, "byte": 9}
    device.move(cell=-7, variant=2.5, byte=255)
    assert [value.Body for value in plc.written] == [body(-7, 2.5, 255)]


def test_a_value_of_any_built_in_type_is_stepped_over_exactly():
    inner = ua.DataValue(ua.Variant([1, 2], ua.VariantType.Int16), SourcePicoseconds=3, ServerPicoseconds=4)
    for value, kind in [
        (ua.ExpandedNodeId("x", 1, NamespaceUri="urn:x", ServerIndex=2), "ExpandedNodeId"),
        (ua.DiagnosticInfo(SymbolicId=1, Locale=2, AdditionalInfo="x"), "DiagnosticInfo"),
        (ua.XmlElement("<a/>"), "XmlElement"),
        (ua.StatusCode(), "StatusCode"),
        ([ua.LocalizedText("x"), ua.LocalizedText()], "LocalizedText"),
        ([ua.Variant(1.0), ua.Variant(), ua.Variant([["a"], ["b"]])], "Variant"),
        ([ua.ExtensionObject(), ua.Range(1, 2)], "ExtensionObject"),
        (inner, "DataValue"),
    ]:
        cursor = BinaryCursor(variant_to_binary(ua.Variant(value, ua.VariantType[kind])) + b"end")
        cursor.built_in(ua.VariantType.Variant)
        assert cursor.remaining == 3, kind


def test_a_member_that_allows_subtypes_is_taken_apart_by_the_type_that_it_holds(plc, step):
    base = ServedType(plc, field("heat", "Float"))
    subtype = ServedType(plc, field("cool", "Float"), base=base.id)
    outer = ServedType(
        plc, field("inner", base.id, flag=True), kind=ua.StructureType.StructureWithSubtypedValues
    )
    wrapped = variant_to_binary(ua.Variant(subtype.holding(pair(1, 2))))[1:]
    device = step(plc.url, {"u": member(node := outer.add(wrapped), "inner.cool")})
    assert values_of(device.move(u=5)) == {"u": 5}
    assert plc.get(node).Body == wrapped[:-8] + pair(1, 5)


def test_a_members_type_in_a_namespace_that_the_server_lacks_is_found_unless_it_is_ambiguous(plc, step):
    """As open62541 serves it under o6, which also puts its structures under BaseDataType."""
    inner = a_pair(plc, base=ua.NodeId(ua.ObjectIds.BaseDataType))
    node = ServedType(plc, field("inner", ua.NodeId(inner.id.Identifier, 137))).add(pair(1, 2))
    assert values_of(step(plc.url, {"u": member(node, "inner.heat")}).poll()) == {"u": 1}
    a_pair(plc, "cool", "heat", number=inner.id.Identifier, index=1)
    assert (
        "does not describe the type ns=137" in step(plc.url, {"u": member(node, "inner.heat")}).poll().problem
    )


def test_a_standard_structure_needs_no_description(plc, step):
    node = plc.add(ua.Range(1, 2), "ExtensionObject")
    step(plc.url, {"u": member(node, "High")}).move(u=5)
    assert plc.get(node) == ua.Range(1, 5)


def test_a_dictionary_may_have_quoted_names_unions_and_types_of_other_dictionaries(plc, step):
    add_dictionary(plc, b"not XML")
    add_dictionary(plc, dictionary_text(two_floats("heat", "cool"), "urn:library"))
    types = """<opc:StructuredType Name="&quot;DB:1&quot;.&quot;Oven&quot;" BaseType="ua:ExtensionObject">
        <opc:Field Name="Size" TypeName="opc:Int32"/>
        <opc:Field Name="Zones" TypeName="lib:Pair" LengthField="Size"/>
        <opc:Field Name="Text" TypeName="opc:CharArray"/>
        <opc:Field Name="Flags" TypeName="tns:Flags"/>
        <opc:Field Name="Span" TypeName="ua:Range"/>
        <opc:Field Name="a.b" TypeName="tns:Choice"/>
      </opc:StructuredType>
      <opc:EnumeratedType Name="Flags" LengthInBits="16" IsOptionSet="true"/>
      <opc:StructuredType Name="Choice" BaseType="ua:Union">
        <opc:Field Name="SwitchField" TypeName="opc:UInt32"/>
        <opc:Field Name="Wide" TypeName="opc:Double" SwitchField="SwitchField" SwitchValue="1"/>
        <opc:Field Name="Narrow" TypeName="opc:SByte" SwitchField="SwitchField" SwitchValue="2"/>
      </opc:StructuredType>"""
    (oven := ServedType(plc)).describe('"DB:1"."Oven"', add_dictionary(plc, dictionary_text(types)))
    node = oven.add(struct.pack("<i4fi2sH2dIb", 2, 1, 2, 3, 4, 2, b"ab", 40000, 0, 99, 2, -5))
    texts = {"zone": "Zones[1].heat", "flags": "Flags", "high": "Span.High", "narrow": '"a.b".Narrow'}
    device = step(plc.url, {name: member(node, text) for name, text in (texts | {"size": "Size"}).items()})
    report = device.move(size=1, narrow=-6)
    assert values_of(report) == {"zone": 3, "flags": 40000, "high": 99, "narrow": -6}
    assert 'choose a `member` from Zones, Text, Flags, Span, "a.b"' in report.problem


@pytest.mark.parametrize("way", ["definition", "dictionary", "large dictionary"])
def test_members_that_a_download_swaps_are_followed_before_the_next_write(plc, step, way):
    def text(*names):
        return dictionary_text(two_floats(*names) + " " * (20_000 if way == "large dictionary" else 0))

    served = a_pair(plc) if way == "definition" else ServedType(plc)
    if way != "definition":
        served.describe("Pair", dictionary := add_dictionary(plc, text("heat", "cool")))
    node = served.add(pair(1, 2))
    reader, mover = (step(plc.url, {"u": member(node, "heat")}) for _ in range(2))
    assert values_of(reader.poll()) == values_of(mover.poll()) == {"u": 1}
    if way == "definition":
        served.define(field("cool", "Float"), field("heat", "Float"))
    else:
        plc.run(dictionary.write_value(text("cool", "heat")))
    mover.move(u=9)
    assert plc.get(node).Body == pair(1, 9)
    if way == "large dictionary":
        reader.disconnect()
        reader.connect()
    assert values_of(reader.poll()) == {"u": 9}


@contextmanager
def registered_in_asyncua(encoding):
    """As after `load_data_type_definitions` anywhere in the process."""
    ua.extension_objects_by_typeid[encoding] = ua.EUInformation
    try:
        yield
    finally:
        del ua.extension_objects_by_typeid[encoding]


def test_two_servers_may_give_one_node_id_to_different_types(plc, step):
    other, number = Plc(), next(NUMBERS)
    try:
        types = {plc: a_pair(plc, number=number), other: a_pair(other, "cool", "heat", number=number)}
        nodes = {server: served.add(pair(1, 2)) for server, served in types.items()}
        devices = [step(server.url, {"u": member(node, "heat")}) for server, node in nodes.items()]
        with registered_in_asyncua(types[plc].encoding):
            assert [values_of(device.poll()) for device in devices] == [{"u": 1}, {"u": 2}]
        for device in devices:
            device.move(u=9)
            device.disconnect()
        assert [server.get(node).Body for server, node in nodes.items()] == [pair(9, 2), pair(1, 9)]
    finally:
        other.stop()


def test_a_type_is_found_again_when_namespaces_are_renumbered(plc, step):
    names = plc.get("i=2255")
    old = a_pair(plc).add(pair(1, 2), name="renumbered")
    a_pair(plc, "cool", "heat", index=len(names)).add(pair(3, 4), name="renumbered", index=len(names))
    device = step(plc.url, {"u": member(old, "heat")})
    device.poll()
    try:
        plc.put("i=2255", [*names[:-1], "urn:other", URI], "String")
        device.move(u=9)
    finally:
        plc.put("i=2255", names, "String")
    assert [plc.get(old).Body, plc.get(f"ns={len(names)};s=renumbered").Body] == [pair(1, 2), pair(3, 9)]


def test_a_write_waits_until_the_server_shows_the_last_one_and_so_does_not_undo_it(plc, step, monkeypatch):
    monkeypatch.setattr(writer, "_LONGEST_LAG", PATIENCE)
    served = a_pair(plc)
    node = served.add(pair(80, 2))
    device = step(plc.url, {"heat": member(node, "heat"), "cool": member(node, "cool")})
    device.move(heat=0)
    cached = [ua.DataValue(ua.Variant(served.holding(pair(80, 2))))] * 3
    its_id = plc.node(node).nodeid
    plc.on_read = lambda results: [cached.pop()] if cached and plc.reads[-1][0].NodeId == its_id else results
    device.move(cool=5)
    assert (cached, plc.get(node).Body) == ([], pair(0, 5))


@pytest.mark.parametrize("status", ["UncertainLastUsableValue", "BadNoCommunication"])
def test_a_structure_that_is_not_good_is_not_written_back(plc, step, status):
    served = a_pair(plc)
    device = step(plc.url, {"u": member(node := served.add(pair(1, 2)), "heat")})
    device.poll()
    plc.put(node, served.holding(pair(1, 2)), "ExtensionObject", status)
    assert (status in device.move(u=9).problem, plc.writes) == (True, [])


def test_a_server_too_busy_to_describe_a_type_costs_no_other_point_its_reading(plc, step):
    def refuse(results):
        if plc.reads[-1][0].AttributeId == DEFINITION:
            raise ServiceError(ua.StatusCodes.BadServerTooBusy)
        return results

    plain = plc.add(1.0)
    points = {"u": member(a_pair(plc).add(pair(1, 2)), "heat"), "plain": {"node": plain, "input": True}}
    device = step(plc.url, points)
    device.poll()
    plc.on_read = refuse
    report = device.move(u=9, plain=5)
    assert (values_of(report), plc.written) == ({"u": 1, "plain": 5}, [5])
    assert (report.readings["u"].age > 0, "BadServerTooBusy" in report.problem) == (True, True)


def test_a_structure_that_is_not_as_described_is_bad_and_is_not_written(plc, step):
    (ring := ServedType(plc)).define(field("next", ring.id), field("heat", "Float"))
    for node, words in [
        (ServedType(plc).add(pair(1, 2)), "the server does not describe its encoding"),
        (a_pair(plc).add(pair(1, 2) + b"\0"), "its bytes do not match"),
        (a_pair(plc).add(pair(1, 2)[:7]), "its bytes do not match"),
        (ring.add(pair(1, 2)), "its bytes do not match"),
        (ServedType(plc, field("heat", ua.NodeId(9, 9))).add(pair(1, 2)), "the type ns=9;i=9 of a member"),
    ]:
        report = step(plc.url, {"u": member(node, "heat"), "good": {"node": plc.add(1.0)}}).move(u=9)
        assert (values_of(report), plc.writes) == ({"good": 1}, [])
        assert words in report.problem
        assert "name the member's own node" in report.problem


def test_whatever_is_garbled_costs_one_point_and_a_write_changes_one_number_at_most(plc, step):
    chance = random.Random(7)
    types = """<opc:StructuredType Name="T"><opc:Field Name="Has" TypeName="opc:Bit"/>
        <opc:Field Name="Rest" TypeName="opc:Bit" Length="7"/><opc:Field Name="N" TypeName="opc:Int32"/>
        <opc:Field Name="any" TypeName="ua:Variant" LengthField="N" SwitchField="Has"/>
        <opc:Field Name="heat" TypeName="opc:Int16"/></opc:StructuredType>"""
    text, body = dictionary_text(types), struct.pack("<BiBi2sBBBh", 1, 2, 12, 2, b"ab", 17, 0, 85, 7)
    (served := ServedType(plc)).describe("T", dictionary := add_dictionary(plc, text))
    device = step(plc.url, {"u": member(node := served.add(body), "heat"), "good": {"node": plc.add(1.0)}})

    def garbled(data):
        at = chance.randrange(len(data))
        return data[:at] + chance.choice([b"", b"9", b"x", chance.randbytes(1)]) + data[at + 1 :]

    outcomes = set()
    for turn in range(80):
        sent = garbled(body) if turn % 2 else body
        plc.run(dictionary.write_value(text if turn % 2 else garbled(text)))
        plc.put(node, served.holding(sent), "ExtensionObject")
        report = device.move(u=-2)
        assert values_of(report)["good"] == 1
        assert plc.get(node).Body == (sent[:-2] + b"\xfe\xff" if "u" in report.readings else sent)
        outcomes.add("u" in report.readings)
    assert outcomes == {True, False}
