"""What the config's nodes are on this server, now: namespace indexes, data types and values."""

from collections.abc import Iterable

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from dmc_gateway_devices.opcua.binary import ArrayPart
from dmc_gateway_devices.opcua.contents import NodeContent
from dmc_gateway_devices.opcua.data_types import ABSTRACT_TYPES, DataTypes
from dmc_gateway_devices.opcua.failures import TRANSIENT, PointError, ServiceRefusedError
from dmc_gateway_devices.opcua.numbers import NUMBER_TYPES, NumberType
from dmc_gateway_devices.opcua.services import Services, good_value, require_good, standard_node
from dmc_gateway_devices.opcua.settings import ClientSettings
from gateway.device import DeviceError

NodeName = tuple[object, object]  # a namespace's URI and an identifier, which no renumbering changes

_HEALTH = [standard_node(ObjectIds.Server_ServerStatus_State), standard_node(ObjectIds.Server_NamespaceArray)]
_AN_ARRAY = "is no single number; it is an array, so choose an element by `index`"
_A_STRUCTURE = "is no single number; it is a structure, so choose a `member`"


class Directory:
    """The NodeIds, the data types and the values of a device's nodes on the server as it is now."""

    def __init__(self, services: Services, settings: ClientSettings) -> None:
        self._services = services
        self._addresses = {
            node: settings.address(node)
            for point in settings.points.values()
            for node in (point.node, point.source)
        }
        self._namespaces: list[object] = []
        self._number_types: dict[str, NumberType] = {}
        self.types = DataTypes(services, 0)

    def refresh(self) -> None:
        """Make sure that the server runs. A download to a PLC can renumber namespaces under a session."""
        answers = self._services.read(_HEALTH)
        if answers[1].status.name in TRANSIENT:
            raise ServiceRefusedError(answers[1].status.value)  # and not a server without namespaces
        state, namespaces = map(good_value, answers)
        if state not in (None, ua.ServerState.Running):
            name = next((known.name for known in ua.ServerState if known == state), "unknown")
            raise DeviceError(f"the server's state is {name}, and not Running; start it")
        namespaces = namespaces if isinstance(namespaces, list) else []
        if namespaces != self._namespaces:
            self._namespaces = namespaces
            self._number_types.clear()
            self.types = DataTypes(self._services, len(namespaces))

    def node_id(self, node: str) -> ua.NodeId:
        address = self._addresses[node]
        index = address.namespace
        if not isinstance(index, int):
            if index not in self._namespaces:
                raise PointError(f"is in the namespace {index}, which the server lacks; check the URI")
            index = self._namespaces.index(index)
        return ua.NodeId(address.identifier, ua.Int16(index))  # type: ignore[arg-type]

    def lasting_name(self, node: ua.NodeId) -> NodeName:
        index = node.NamespaceIndex
        return self._namespaces[index] if index < len(self._namespaces) else index, node.Identifier

    def contents(self, nodes: Iterable[ua.NodeId]) -> dict[ua.NodeId, NodeContent]:
        """Each node is read once, however often it is named."""
        distinct = list(dict.fromkeys(nodes))
        answers = zip(distinct, self._services.read(distinct), strict=True)
        return {node: NodeContent(node, answer, self.types) for node, answer in answers}

    def content(self, node: ua.NodeId) -> NodeContent:
        return NodeContent(node, self._services.read([node])[0], self.types)

    def number_type(self, node: str) -> NumberType:
        """The type that a write to the node must have. A failure is not kept: the node may yet appear."""
        if node not in self._number_types:
            self._number_types[node] = self._look_up(self.node_id(node))
        return self._number_types[node]

    def forget_type(self, node: str) -> None:
        self._number_types.pop(node, None)

    def _look_up(self, node: ua.NodeId) -> NumberType:
        (declared,) = self._services.read([node], AttributeIds.DataType)
        require_good(declared)
        rank = good_value(self._services.read([node], AttributeIds.ValueRank)[0])
        if isinstance(rank, int) and rank >= ua.ValueRank.OneOrMoreDimensions:
            raise PointError(_AN_ARRAY)
        if rank != ua.ValueRank.Scalar and isinstance(self.content(node).whole, ArrayPart):
            raise PointError(_AN_ARRAY)  # it may hold either, and a single number would replace the array
        built_in = self.types.built_in(good_value(declared))
        if built_in is None or built_in in ABSTRACT_TYPES:
            return self.content(node).find(()).kind
        if built_in == ObjectIds.Enumeration:
            built_in = ObjectIds.Int32
        if built_in not in NUMBER_TYPES:
            faults = {ObjectIds.Structure: _A_STRUCTURE, ObjectIds.ByteString: _AN_ARRAY}
            raise PointError(faults.get(built_in, "is no single number; choose a numeric or Boolean node"))
        return NUMBER_TYPES[built_in]
