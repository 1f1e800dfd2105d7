"""The DataTypeDefinition, an attribute by which servers since OPC UA 1.04 describe their structures."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from functools import partial

from asyncua import ua
from asyncua.ua import uaprotocol_auto
from asyncua.ua.object_ids import ObjectIdNames, ObjectIds
from asyncua.ua.uatypes import VariantType

from dmc_gateway_devices.opcua.layouts import UNNAMED, Layout, MemberLayout, StructureLayout, SubtypedLayout
from dmc_gateway_devices.opcua.services import standard_node

_Kind = ua.StructureType
_UNIONS = (_Kind.Union, _Kind.UnionWithSubtypedValues)
_WITH_SUBTYPES = (_Kind.StructureWithSubtypedValues, _Kind.UnionWithSubtypedValues)
# It comes first in a union, and in a structure with optional fields.
_SWITCH = MemberLayout(UNNAMED, lambda: VariantType.UInt32)
_OTHER_NAMES = {"ExtensionObject": "Structure", "Variant": "BaseDataType"}  # of their DataType nodes


def defined_layout(
    kind: ua.StructureType, fields: Sequence[ua.StructureField], layout_of: Callable[[ua.NodeId], Layout]
) -> StructureLayout:
    members: list[MemberLayout] = []
    mask_bit = 1
    for number, field in enumerate(fields, 1):
        layout = partial(layout_of, field.DataType)
        if kind in _WITH_SUBTYPES and field.IsOptional:  # there, the flag means that subtypes are allowed
            layout = partial(_subtyped, field.DataType, layout)
        rank = 0 if field.ValueRank < 0 else max(1, field.ValueRank)
        member = MemberLayout(field.Name or f"#{number}", layout, rank)
        if kind in _UNIONS:
            member = dataclasses.replace(member, switch=_SWITCH.name, is_present=number.__eq__)
        elif kind == _Kind.StructureWithOptionalFields and field.IsOptional:
            member = dataclasses.replace(member, switch=_SWITCH.name, is_present=partial(_has_bit, mask_bit))
            mask_bit <<= 1
        members.append(member)
    if kind in (*_UNIONS, _Kind.StructureWithOptionalFields):
        members.insert(0, _SWITCH)
    return StructureLayout(tuple(members))


def _has_bit(bit: int, mask: int) -> bool:
    return bool(mask & bit)


def _subtyped(data_type: ua.NodeId, plain: Callable[[], Layout]) -> Layout:
    return VariantType.Variant if isinstance(plain(), VariantType) else SubtypedLayout(data_type)


def standard_type(name: str) -> ua.NodeId | None:
    """The DataType that the standard gives this name."""
    number = getattr(ObjectIds, _OTHER_NAMES.get(name, name), None)
    return standard_node(number) if isinstance(number, int) else None


def standard_name(node: ua.NodeId) -> str:
    """Empty unless the standard defines the node."""
    number = node.Identifier
    return ObjectIdNames.get(number, "") if node.NamespaceIndex == 0 and isinstance(number, int) else ""


def standard_definition(data_type: ua.NodeId) -> ua.StructureDefinition | None:
    """Of a structure such as Range or EUInformation, which a small server expects its clients to know."""
    known = getattr(uaprotocol_auto, standard_name(data_type), None)
    if not dataclasses.is_dataclass(known):
        return None
    definition = ua.StructureDefinition()
    for field in dataclasses.fields(known):
        match = re.fullmatch(r"'?(list\[)?ua\.(\w+)\]?'?", str(field.type))
        if not match or not (member_type := standard_type(match[2])):
            return None
        rank = ua.Int32(1 if match[1] else -1)
        definition.Fields.append(
            ua.StructureField(ua.String(field.name), DataType=member_type, ValueRank=rank)
        )
    return definition
