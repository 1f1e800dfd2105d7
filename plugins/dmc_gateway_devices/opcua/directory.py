"""What the config's nodes are on this server, now: namespace indexes and data types."""

from collections.abc import Sequence

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from dmc_gateway_devices.opcua.failures import TRANSIENT, ServiceRefusedError
from dmc_gateway_devices.opcua.numbers import NUMBER_TYPES, NumberType
from dmc_gateway_devices.opcua.services import Services, good_value, is_good, standard_node
from dmc_gateway_devices.opcua.settings import ClientSettings
from gateway.device import DeviceError

_HEALTH = [standard_node(ObjectIds.Server_ServerStatus_State), standard_node(ObjectIds.Server_NamespaceArray)]
_ABSTRACT = {ObjectIds.BaseDataType, ObjectIds.Number, ObjectIds.Integer, ObjectIds.UInteger}
_DEEPEST_SUBTYPE = 16  # a broken server's types may form a ring
_NO_NUMBER = "is no single number; choose a numeric or Boolean node"


class PointError(Exception):
    """A fault that costs one point. The text follows the point's name."""


class TransientPointError(PointError):
    """One that may pass, and casts no doubt on the point's last reading."""


def require_good(data: ua.DataValue) -> None:
    if data.StatusCode is not None and not is_good(data.StatusCode):
        name = data.StatusCode.name
        if name in TRANSIENT:
            raise TransientPointError(f"is {name}; {TRANSIENT[name]}")
        fix = "check its node" if name.startswith(("BadNodeId", "BadAttribute")) else "check it in the server"
        raise PointError(f"is {name}; {fix}")


def number_type_of(data: ua.DataValue) -> NumberType:
    require_good(data)
    value = data.Value
    if value is None or value.VariantType.value not in NUMBER_TYPES or isinstance(value.Value, list | None):
        raise PointError(_NO_NUMBER)
    return NUMBER_TYPES[value.VariantType.value]


class Directory:
    """The NodeIds and the data types of a device's nodes on the server as it is now."""

    def __init__(self, services: Services, settings: ClientSettings) -> None:
        self._services = services
        self._addresses = {
            node: settings.address(node)
            for point in settings.points.values()
            for node in (point.node, point.source)
        }
        self._namespaces: list[object] = []
        self._types: dict[str, NumberType] = {}

    def refresh(self) -> None:
        """Make sure that the server runs. A download to a PLC can renumber namespaces under a session."""
        answers = self._services.read(_HEALTH)
        if (status := answers[1].StatusCode) is not None and status.name in TRANSIENT:
            raise ServiceRefusedError(status.value)  # and not a server without namespaces
        state, namespaces = map(good_value, answers)
        if state not in (None, ua.ServerState.Running):
            name = next((known.name for known in ua.ServerState if known == state), "unknown")
            raise DeviceError(f"the server's state is {name}, and not Running; start it")
        namespaces = namespaces if isinstance(namespaces, list) else []
        if namespaces != self._namespaces:
            self._namespaces = namespaces
            self._types.clear()

    def node_id(self, node: str) -> ua.NodeId:
        address = self._addresses[node]
        index = address.namespace
        if not isinstance(index, int):
            if index not in self._namespaces:
                raise PointError(f"is in the namespace {index}, which the server lacks; check the URI")
            index = self._namespaces.index(index)
        return ua.NodeId(address.identifier, ua.Int16(index))  # type: ignore[arg-type]

    def number_type(self, node: str) -> NumberType:
        """The type that writes must have. A failure is not kept, because the node may yet appear."""
        if node not in self._types:
            self._types[node] = self._look_up([self.node_id(node)])
        return self._types[node]

    def forget_type(self, node: str) -> None:
        self._types.pop(node, None)

    def _look_up(self, node: Sequence[ua.NodeId]) -> NumberType:
        (declared,) = self._services.read(node, AttributeIds.DataType)
        require_good(declared)
        rank = good_value(self._services.read(node, AttributeIds.ValueRank)[0])
        if isinstance(rank, int) and rank >= ua.ValueRank.OneOrMoreDimensions:
            raise PointError(_NO_NUMBER)
        built_in = self._built_in(good_value(declared))
        if built_in is None or built_in in _ABSTRACT:
            return number_type_of(self._services.read(node)[0])
        if built_in == ObjectIds.Enumeration:
            built_in = ObjectIds.Int32
        if built_in not in NUMBER_TYPES:
            raise PointError(_NO_NUMBER)
        return NUMBER_TYPES[built_in]

    def _built_in(self, data_type: object) -> int | None:
        """The nearest ancestor that the standard defines an encoding for, if the server tells."""
        for _ in range(_DEEPEST_SUBTYPE):
            if not isinstance(data_type, ua.NodeId):
                break
            number = data_type.Identifier
            if data_type.NamespaceIndex == 0 and isinstance(number, int) and number <= ObjectIds.Enumeration:
                return number
            data_type = self._services.supertype(data_type)
        return None
