"""What the gateway says of itself to function 43, Read Device Identification."""

from importlib.metadata import version

from gateway.protocols.modbus.standard import ExceptionCode
from gateway.servers.modbus.pdus import ExceptionReplyError, IdentifyRequest

_BASIC, _REGULAR, _EXTENDED, _INDIVIDUAL = 1, 2, 3, 4
_LAST_BASIC_OBJECT = 2


class DeviceIdentity:
    """What the gateway says of itself to function 43.

    Kept here and not in pymodbus, whose identity is one for the whole process.
    """

    def __init__(self) -> None:
        self._objects = {
            0: "dmc-gateway",  # VendorName
            1: "dmc-gateway",  # ProductCode
            2: version("dmc-gateway"),  # MajorMinorRevision
            4: "Dynamic Matrix Control gateway",  # ProductName
        }

    def select(self, request: IdentifyRequest) -> dict[int, str]:
        """The objects asked for. There are no extended ones, so that stream is the regular one."""
        if request.read_code == _INDIVIDUAL:
            if request.object_id not in self._objects:
                raise ExceptionReplyError(ExceptionCode.ILLEGAL_ADDRESS)
            return {request.object_id: self._objects[request.object_id]}
        if request.read_code not in (_BASIC, _REGULAR, _EXTENDED):
            raise ExceptionReplyError(ExceptionCode.ILLEGAL_VALUE)
        stream = [n for n in self._objects if request.read_code != _BASIC or n <= _LAST_BASIC_OBJECT]
        # The standard starts a stream over when it does not have the first object asked for.
        first = request.object_id if request.object_id in stream else 0
        return {n: self._objects[n] for n in stream if n >= first}
