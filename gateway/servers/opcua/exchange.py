"""A request and the way back to its client."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_to_binary

from gateway.protocols.opcua.naming import status


@dataclass(frozen=True, slots=True)
class Exchange:
    """One request that is yet to be answered, once. Only Publish keeps its exchange for later."""

    handle: int  # the client's own number for the request
    timeout: float  # the seconds that the client will wait; may be infinite
    room: int  # the most bytes that the client takes in an answer
    send: Callable[[bytes], None]

    def answer(self, response: Any) -> None:
        """With one of asyncua's response objects, or with a response that is encoded already."""
        encoded = response if isinstance(response, bytes) else self._encode(response)
        if len(encoded) > self.room:
            self.refuse(StatusCodes.BadResponseTooLarge)
        else:
            self.send(encoded)

    def refuse(self, code: int) -> None:
        fault = ua.ServiceFault()
        fault.ResponseHeader.ServiceResult = status(code)
        self.send(self._encode(fault))

    def _encode(self, response: Any) -> bytes:
        response.ResponseHeader.RequestHandle = self.handle
        return struct_to_binary(response)
