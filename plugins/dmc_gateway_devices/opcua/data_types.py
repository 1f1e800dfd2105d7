"""The data types of one server, as it describes them now. Nothing here is shared, and no code is made."""

import time
from collections.abc import Iterator

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uatypes import VariantType

from dmc_gateway_devices.opcua.binary import AttributeValue
from dmc_gateway_devices.opcua.definitions import (
    defined_layout,
    standard_definition,
    standard_name,
    standard_type,
)
from dmc_gateway_devices.opcua.dictionary import STANDARD, TypeDictionary
from dmc_gateway_devices.opcua.failures import TRANSIENT, ServiceRefusedError, UndescribedError
from dmc_gateway_devices.opcua.layouts import Layout, SubtypedLayout, with_inherited
from dmc_gateway_devices.opcua.services import Services, good_value, is_good, standard_node

ABSTRACT_TYPES = {ObjectIds.BaseDataType, ObjectIds.Number, ObjectIds.Integer, ObjectIds.UInteger}
_DEEPEST_SUBTYPE = 16  # a broken server's types may form a ring
_MOST_SUBTYPES = 16  # that are searched for an encoding
_LARGE_DESCRIPTION = 16_384  # bytes
_LARGE_CHECK_PERIOD = 10.0  # seconds


class DataTypes:
    """Finds the layouts of a server's types, and keeps them while their descriptions stay the same."""

    def __init__(self, services: Services, namespace_count: int) -> None:
        self._services = services
        self._namespace_count = namespace_count
        self._all_checked_at = time.monotonic()
        self._forget()

    def _forget(self) -> None:
        self._descriptions: dict[tuple[ua.NodeId, int], AttributeValue] = {}  # by node and attribute
        self._dictionaries: dict[ua.NodeId, TypeDictionary] = {}
        self._by_type: dict[ua.NodeId, Layout] = {}
        self._by_encoding: dict[ua.NodeId, Layout] = {}
        self._by_name: dict[tuple[str, str], Layout] = {}

    def refresh(self, *, thorough: bool) -> None:
        """A download to a PLC can move members under a session, and leave each NodeId and size as it was."""
        if thorough := thorough or time.monotonic() - self._all_checked_at > _LARGE_CHECK_PERIOD:
            self._all_checked_at = time.monotonic()
        due: dict[int, dict[ua.NodeId, bytes]] = {}
        for (node, attribute), known in self._descriptions.items():
            if thorough or len(known.variant) < _LARGE_DESCRIPTION:
                due.setdefault(attribute, {})[node] = known.variant
        try:
            for attribute, variants in due.items():
                found = [answer.variant for answer in self._read(list(variants), attribute)]
                if found != list(variants.values()):
                    self._forget()
        except ServiceRefusedError:  # what cannot be checked is not relied on, and other points go on
            self._forget()

    def built_in(self, data_type: object) -> int | None:
        """The nearest ancestor that the standard defines an encoding for, if the server tells."""
        for _ in range(_DEEPEST_SUBTYPE):
            if not isinstance(data_type, ua.NodeId):
                break
            if (number := _built_in_number(data_type)) is not None:
                return number
            data_type = self._source(data_type, ObjectIds.HasSubtype)
        return None

    def of_encoding(self, encoding: ua.NodeId, node: ua.NodeId, declared: ua.NodeId | None) -> Layout:
        """Of an ExtensionObject in the value of `node`. Its own encoding counts, as it may be a subtype."""
        if encoding not in self._by_encoding:
            data_type = self._encoded_type(encoding) or self._search(encoding, node, declared)
            layout = self._from_definition(data_type) if data_type else None
            self._by_encoding[encoding] = layout or self._from_dictionary(encoding)
        return self._by_encoding[encoding]

    def _encoded_type(self, encoding: ua.NodeId) -> ua.NodeId | None:
        if name := standard_name(encoding):
            return standard_type(name.removesuffix("_Encoding_DefaultBinary"))
        return self._source(encoding, ObjectIds.HasEncoding)

    def _search(self, encoding: ua.NodeId, node: ua.NodeId, declared: ua.NodeId | None) -> ua.NodeId | None:
        """For a server that has no node for the encoding, or no reference back from it."""
        root = declared or good_value(self._read([node], AttributeIds.DataType)[0])
        for data_type in self._family(root) if isinstance(root, ua.NodeId) else ():
            definition = self._definition(data_type)
            if encoding in (data_type, definition and definition.DefaultEncodingId):
                return data_type
            if encoding in self._services.targets(data_type, ObjectIds.HasEncoding):
                return data_type
        return None

    def _family(self, root: ua.NodeId) -> Iterator[ua.NodeId]:
        """A type and its subtypes, without those of the standard."""
        family = [root]
        for data_type in family:
            yield data_type
            subtypes = self._services.targets(data_type, ObjectIds.HasSubtype)
            family += [subtype for subtype in subtypes if subtype.NamespaceIndex]
            del family[_MOST_SUBTYPES:]

    def _of_member(self, data_type: ua.NodeId) -> Layout:
        if data_type not in self._by_type:
            self._by_type[data_type] = self._look_up(self._in_known_namespace(data_type))
        return self._by_type[data_type]

    def _in_known_namespace(self, data_type: ua.NodeId) -> ua.NodeId:
        """open62541 under o6 names a member's type by a namespace index that only its own process knows.

        The type is then taken from the one namespace that has a DataType of that identifier, if only one has.
        """
        if not 0 < self._namespace_count <= data_type.NamespaceIndex:
            return data_type
        nodes = [
            ua.NodeId(data_type.Identifier, ua.Int16(index)) for index in range(1, self._namespace_count)
        ]
        classes = map(good_value, self._read(nodes, AttributeIds.NodeClass))
        found = [node for node, kind in zip(nodes, classes, strict=True) if kind == ua.NodeClass.DataType]
        return found[0] if len(found) == 1 else data_type

    def _look_up(self, data_type: ua.NodeId) -> Layout:
        if data_type in (standard_node(ObjectIds.Structure), standard_node(ObjectIds.Decimal)):
            return SubtypedLayout(data_type)
        built_in = self.built_in(data_type)
        if built_in == ObjectIds.Enumeration:
            return VariantType.Int32
        if built_in and built_in not in (*ABSTRACT_TYPES, ObjectIds.Structure):
            return VariantType(built_in)
        # Its own description counts before its ancestry: open62541 may put any type under BaseDataType.
        if isinstance(self._describe(data_type, AttributeIds.DataTypeDefinition), ua.EnumDefinition):
            return VariantType.Int32
        layout = self._from_definition(data_type)
        if layout is None and built_in in ABSTRACT_TYPES:
            return VariantType.Variant
        if good_value(self._read([data_type], AttributeIds.IsAbstract)[0]) is True:
            return SubtypedLayout(data_type)
        if layout:
            return layout
        for encoding in self._services.targets(data_type, ObjectIds.HasEncoding, "Default Binary"):
            return self._from_dictionary(encoding)
        raise UndescribedError(f"the server does not describe the type {data_type.to_string()} of a member")

    def _definition(self, data_type: ua.NodeId) -> ua.StructureDefinition | None:
        if _built_in_number(data_type) is not None:
            return None
        definition = self._describe(data_type, AttributeIds.DataTypeDefinition)
        return (
            definition if isinstance(definition, ua.StructureDefinition) else standard_definition(data_type)
        )

    def _from_definition(self, data_type: ua.NodeId) -> Layout | None:
        if (definition := self._definition(data_type)) is None:
            return None
        fields, ancestor = definition.Fields or [], definition
        for _ in range(_DEEPEST_SUBTYPE):
            if (base := self._definition(ancestor.BaseDataType)) is None:
                break
            fields, ancestor = with_inherited(base.Fields or [], fields, lambda field: field.Name), base
        return defined_layout(definition.StructureType, fields, self._of_member) if fields else None

    def _from_dictionary(self, encoding: ua.NodeId) -> Layout:
        for description in self._services.targets(encoding, ObjectIds.HasDescription):
            name = self._describe(description, AttributeIds.Value)
            if isinstance(name, str) and (dictionary := self._source(description, ObjectIds.HasComponent)):
                return self._dictionary(dictionary).layout(name)
        raise UndescribedError(f"the server does not describe its encoding, {encoding.to_string()}")

    def _dictionary(self, node: ua.NodeId) -> TypeDictionary:
        if node not in self._dictionaries:
            text = self._describe(node, AttributeIds.Value)
            if not isinstance(text, bytes):
                raise UndescribedError(f"its dictionary, {node.to_string()}, cannot be read")
            self._dictionaries[node] = TypeDictionary(text, self._imported)
        return self._dictionaries[node]

    def _imported(self, namespace: str, name: str) -> Layout:
        if namespace == STANDARD and (data_type := standard_type(name)):
            return self._of_member(data_type)
        if (namespace, name) not in self._by_name:
            self._by_name[namespace, name] = self._dictionary_of(namespace).layout(name)
        return self._by_name[namespace, name]

    def _dictionary_of(self, namespace: str) -> TypeDictionary:
        system = standard_node(ObjectIds.OPCBinarySchema_TypeSystem)
        for node in self._services.targets(system, ObjectIds.HierarchicalReferences):
            try:
                if node.NamespaceIndex and self._dictionary(node).namespace == namespace:
                    return self._dictionary(node)
            except UndescribedError:  # the fault of another dictionary
                continue
        raise UndescribedError(f"the server has no readable dictionary for {namespace}")

    def _describe(self, node: ua.NodeId, attribute: int) -> object:
        """An attribute that a layout rests on, and which `refresh` therefore watches."""
        if (node, attribute) not in self._descriptions:
            (answer,) = self._read([node], attribute)
            if not is_good(answer.status):
                return None
            self._descriptions[node, attribute] = answer
        return good_value(self._descriptions[node, attribute])

    def _read(self, nodes: list[ua.NodeId], attribute: int) -> list[AttributeValue]:
        answers = self._services.read(nodes, attribute)
        for answer in answers:
            if answer.status.name in TRANSIENT:
                raise ServiceRefusedError(answer.status.value)  # and not a type without a description
        return answers

    def _source(self, node: ua.NodeId, reference: int) -> ua.NodeId | None:
        return next(iter(self._services.sources(node, reference)), None)


def _built_in_number(data_type: ua.NodeId) -> int | None:
    number = data_type.Identifier
    if data_type.NamespaceIndex == 0 and isinstance(number, int) and number <= ObjectIds.Enumeration:
        return number
    return None
