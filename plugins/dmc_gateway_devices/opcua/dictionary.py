"""The binary dictionary, an XML text in which servers before OPC UA 1.04 describe their structures."""

import io
import operator
from collections.abc import Callable
from functools import partial
from xml.etree import ElementTree

from asyncua.ua.uatypes import VariantType

from dmc_gateway_devices.opcua.failures import UndescribedError
from dmc_gateway_devices.opcua.layouts import (
    BitsLayout,
    Layout,
    MemberLayout,
    StructureLayout,
    with_inherited,
)

SCHEMA = "http://opcfoundation.org/BinarySchema/"
STANDARD = "http://opcfoundation.org/UA/"

_SYNONYMS = {"CharArray": "String", "WideCharArray": "String", "Char": "Byte", "WideChar": "UInt16"}
_UNSIGNED = {8: VariantType.Byte, 16: VariantType.UInt16, 32: VariantType.UInt32, 64: VariantType.UInt64}
_OPERANDS: dict[str, Callable[[int, int], bool]] = {
    "Equals": operator.eq,
    "NotEqual": operator.ne,
    "GreaterThan": operator.gt,
    "LessThan": operator.lt,
    "GreaterThanOrEqual": operator.ge,
    "LessThanOrEqual": operator.le,
}


class TypeDictionary:
    """One dictionary of one server."""

    def __init__(self, text: bytes, imported: Callable[[str, str], Layout]) -> None:
        """`imported` finds a type of another dictionary, by its namespace and its name."""
        self._imported = imported
        self._prefixes: dict[str, str] = {}
        root = self._parse(text)
        self.namespace = root.get("TargetNamespace", "")
        self._byte_order = root.get("DefaultByteOrder", "LittleEndian")
        self._elements = {element.get("Name"): element for element in root}
        self._layouts: dict[str, Layout] = {}

    def layout(self, name: str) -> Layout:
        if name not in self._layouts:
            if name not in self._elements:
                raise UndescribedError(f"its dictionary lacks the type {name}")
            try:
                self._layouts[name] = self._translate(self._elements[name])
            except (KeyError, ValueError):
                raise UndescribedError(f"the gateway cannot follow its dictionary's type {name}") from None
        return self._layouts[name]

    def _parse(self, text: bytes) -> ElementTree.Element:
        if b"<!ENTITY" in text.replace(b"\0", b""):  # no dictionary needs one, and they can fill the memory
            raise UndescribedError("its dictionary declares XML entities")
        end = text.rfind(b">") + 1  # some servers send the whole of a C buffer
        events = ElementTree.iterparse(io.BytesIO(text[:end]), ("start-ns", "end"))
        try:
            for event, item in events:
                if event == "start-ns":
                    self._prefixes.setdefault(*item)
        except (ElementTree.ParseError, LookupError, ValueError):
            raise UndescribedError("its dictionary is no XML") from None
        root: ElementTree.Element = item  # the last to end
        return root

    def _translate(self, element: ElementTree.Element) -> Layout:
        if element.get("DefaultByteOrder", self._byte_order) != "LittleEndian":
            raise ValueError
        if element.tag == f"{{{SCHEMA}}}StructuredType":
            own = [self._member(field) for field in element.iterfind(f"{{{SCHEMA}}}Field")]
            return StructureLayout(
                tuple(with_inherited(self._inherited(element), own, lambda field: field.name))
            )
        if element.tag == f"{{{SCHEMA}}}EnumeratedType":
            width = int(element.get("LengthInBits", "32"))
            if width == 32 and element.get("IsOptionSet") != "true":
                return VariantType.Int32
        else:
            width = int(element.attrib["LengthInBits"])
        return _UNSIGNED.get(width) or _bits(width)

    def _inherited(self, element: ElementTree.Element) -> tuple[MemberLayout, ...]:
        namespace, name = self._qualified(element.get("BaseType", ""))
        if namespace in (SCHEMA, STANDARD) or (namespace == self.namespace and name not in self._elements):
            return ()
        base = self._named(namespace, name)
        return base.members if isinstance(base, StructureLayout) else ()

    def _member(self, field: ElementTree.Element) -> MemberLayout:
        if field.get("Terminator") or field.get("IsLengthInBytes") == "true":
            raise ValueError
        name, (namespace, type_name) = field.attrib["Name"], self._qualified(field.attrib["TypeName"])
        if (namespace, type_name) == (SCHEMA, "Bit"):
            bits = _bits(int(field.get("Length", "1")))
            return MemberLayout(name, lambda: bits)
        return MemberLayout(
            name,
            partial(self._named, namespace, type_name),
            length=field.get("LengthField") or int(field.get("Length", "0")) or None,
            switch=field.get("SwitchField") or None,
            is_present=_switch_test(field),
        )

    def _qualified(self, text: str) -> tuple[str, str]:
        """The namespace and the name. Siemens puts anything into a name, a colon too."""
        prefix, colon, name = text.partition(":")
        if colon and prefix in self._prefixes:
            return self._prefixes[prefix], name
        return self.namespace, text

    def _named(self, namespace: str, name: str) -> Layout:
        if namespace in (SCHEMA, STANDARD) and _SYNONYMS.get(name, name) in VariantType.__members__:
            return VariantType[_SYNONYMS.get(name, name)]
        return self.layout(name) if namespace == self.namespace else self._imported(namespace, name)


def _bits(width: int) -> BitsLayout:
    if not 0 <= width <= 1024:
        raise ValueError
    return BitsLayout(width)


def _switch_test(field: ElementTree.Element) -> Callable[[int], bool]:
    if "SwitchValue" not in field.attrib:
        return bool
    compare, wanted = _OPERANDS[field.get("SwitchOperand", "Equals")], int(field.attrib["SwitchValue"])
    return lambda switch: compare(switch, wanted)
