"""The nodes that stand for the tags: objects for the dotted prefixes, variables, and their properties."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from gateway.protocols.opcua.naming import TAG_NAMESPACE_INDEX, standard_id, tag_id
from gateway.servers.opcua.address_space.units import engineering_units
from gateway.servers.opcua.values import VARIANT_TYPES
from gateway.tags import Tag, TagType

OWN_NAMESPACE_INDEX = 1
_READ = 1
_WRITE = 2
_HISTORY_READ = 4
SUBSCRIBE_TO_EVENTS = 1


class Outline(NamedTuple):
    """Where a node hangs, and how to describe it if a client ever asks."""

    node: ua.NodeId
    parent: ua.NodeId
    reference_type: ua.NodeId
    describe: Callable[["Outline"], ua.AddNodesItem]


def property_id(tag: str, name: str) -> ua.NodeId:
    """In the server's own namespace, where no tag can take the same id."""
    return tag_id(f"{tag}/{name}", OWN_NAMESPACE_INDEX)


def prefixes(name: str) -> list[str]:
    """`a` and `a.b` of `a.b.c`."""
    parts = name.split(".")
    return [".".join(parts[:length]) for length in range(1, len(parts))]


def access_level(writable: bool, has_history: bool) -> ua.Byte:
    return ua.Byte(_READ | _WRITE * writable | _HISTORY_READ * has_history)


def notifier_references(tags: Mapping[str, Tag]) -> Iterator[ua.AddReferencesItem]:
    """From the Server object to each controller and device, by which clients find sources of events."""
    for owner in dict.fromkeys(name.partition(".")[0] for name in tags):
        if owner not in tags:
            yield ua.AddReferencesItem(
                SourceNodeId=standard_id(ObjectIds.Server),
                ReferenceTypeId=standard_id(ObjectIds.HasNotifier),
                IsForward=True,
                TargetNodeId=tag_id(owner),
            )


def tag_nodes(tags: Mapping[str, Tag], has_history: Callable[[Tag], bool]) -> Iterator[Outline]:
    """Every node once, in the order of the tags."""
    ids = {name: tag_id(name) for name in tags}

    def child(name: str, describe: Callable[[Outline], ua.AddNodesItem]) -> Outline:
        if parent := name.rpartition(".")[0]:
            return Outline(ids[name], ids[parent], standard_id(ObjectIds.HasComponent), describe)
        return Outline(
            ids[name], standard_id(ObjectIds.ObjectsFolder), standard_id(ObjectIds.Organizes), describe
        )

    def describe_tag(outline: Outline) -> ua.AddNodesItem:
        tag = tags[str(outline.node.Identifier)]
        return _child(outline, ua.NodeClass.Variable, _variable_type(tag), _attributes(tag, has_history(tag)))

    for tag in tags.values():
        for prefix in prefixes(tag.name):
            if prefix not in ids:
                ids[prefix] = tag_id(prefix)
                yield child(prefix, _object)
        yield child(tag.name, describe_tag)
        describe = partial(_property, tag)
        for name in _property_names(tag):
            yield Outline(
                property_id(tag.name, name), ids[tag.name], standard_id(ObjectIds.HasProperty), describe
            )


def _object(outline: Outline) -> ua.AddNodesItem:
    notifier = ua.ObjectAttributes(EventNotifier=ua.Byte(SUBSCRIBE_TO_EVENTS))
    return _child(outline, ua.NodeClass.Object, ObjectIds.BaseObjectType, notifier)


def _child(outline: Outline, node_class: ua.NodeClass, node_type: int, attributes: Any) -> ua.AddNodesItem:
    leaf = str(outline.node.Identifier).rpartition(".")[2]
    return _item(outline, ua.QualifiedName(leaf, TAG_NAMESPACE_INDEX), node_class, node_type, attributes)


def _item(
    outline: Outline, name: ua.QualifiedName, node_class: ua.NodeClass, node_type: int, attributes: Any
) -> ua.AddNodesItem:
    attributes.DisplayName = ua.LocalizedText(name.Name)
    return ua.AddNodesItem(
        ParentNodeId=outline.parent,
        ReferenceTypeId=outline.reference_type,
        RequestedNewNodeId=outline.node,
        BrowseName=name,
        NodeClass=node_class,
        NodeAttributes=attributes,
        TypeDefinition=standard_id(node_type),
    )


def _variable_type(tag: Tag) -> int:
    if tag.type is TagType.ENUM:
        return ObjectIds.MultiStateValueDiscreteType  # MultiStateDiscreteType takes only unsigned numbers
    if tag.type in (TagType.BOOL, TagType.TEXT):
        return ObjectIds.DataItemType
    # An AnalogItem must have a range, and an invented one would scale an HMI's bars.
    return ObjectIds.AnalogItemType if tag.range else ObjectIds.BaseAnalogType


def _attributes(tag: Tag, has_history: bool) -> ua.VariableAttributes:
    attributes = _variable(VARIANT_TYPES[tag.type].value, is_array=tag.type is TagType.ARRAY)
    attributes.Description = ua.LocalizedText(tag.description)
    attributes.AccessLevel = access_level(tag.writable, has_history)
    attributes.Historizing = has_history
    return attributes


def _variable(data_type: int, is_array: bool) -> ua.VariableAttributes:
    return ua.VariableAttributes(
        DataType=standard_id(data_type),
        ValueRank=ua.Int32(ua.ValueRank.OneDimension if is_array else ua.ValueRank.Scalar),
        ArrayDimensions=[ua.UInt32(0)] if is_array else None,  # type: ignore[arg-type]
        AccessLevel=ua.Byte(_READ),
        UserAccessLevel=ua.Byte(_READ),
    )


def _property_names(tag: Tag) -> Iterator[str]:
    if tag.range:
        yield "EURange"
    if tag.unit:
        yield "EngineeringUnits"
    if tag.type is TagType.ENUM:
        yield from ("EnumValues", "ValueAsText", "EnumStrings")  # the last is all that many HMIs look for


def _property(tag: Tag, outline: Outline) -> ua.AddNodesItem:
    name = str(outline.node.Identifier).rpartition("/")[2]
    data_type, value = _property_value(tag, name)
    attributes: Any = _variable(data_type, is_array=isinstance(value, list))
    attributes.Value = ua.Variant(value)
    return _item(
        outline, ua.QualifiedName(name, 0), ua.NodeClass.Variable, ObjectIds.PropertyType, attributes
    )


def _property_value(tag: Tag, name: str) -> tuple[int, object]:
    """After its data type."""
    if name == "EURange" and tag.range:
        return ObjectIds.Range, ua.Range(ua.Double(tag.range[0]), ua.Double(tag.range[1]))
    if name == "EngineeringUnits":
        return ObjectIds.EUInformation, engineering_units(tag.unit)
    names = [ua.LocalizedText(choice) for choice in tag.choices]
    if name == "EnumValues":
        return ObjectIds.EnumValueType, [
            ua.EnumValueType(ua.Int64(number), name) for number, name in enumerate(names)
        ]
    return ObjectIds.LocalizedText, names if name == "EnumStrings" else None
