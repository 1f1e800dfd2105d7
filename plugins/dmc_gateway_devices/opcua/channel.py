"""One socket with its secure channel, as blocking calls. All use of asyncua's inner parts is here.

`Client.connect` is avoided. It starts a watchdog with a timeout of its own, and its reconnection can hold a
request for a minute and deliver it afterwards. Here nothing runs between two calls, so nothing can be sent
that the caller has given up.
"""

import asyncio
import logging
import socket
import struct
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self, TypeVar, cast

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from dmc_gateway_devices.opcua.binary import AttributeValue, BinaryCursor
from dmc_gateway_devices.opcua.failures import ServiceRefusedError, explain
from gateway.device import DeviceError

T = TypeVar("T")

_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
_LARGEST_MESSAGE = 16_000_000

# Each failure reaches the caller as one exception. Without a handler, asyncua would print it too.
logging.getLogger("asyncua").addHandler(logging.NullHandler())


class _EncodedArray(bytes):
    """Elements that are encoded already. As a ByteString, asyncua sends their count and then their bytes."""

    _count: int

    def __new__(cls, elements: Sequence[bytes]) -> Self:
        array = super().__new__(cls, b"".join(elements))
        array._count = len(elements)
        return array

    def __len__(self) -> int:
        return self._count


@dataclass
class _EncodedWriteRequest:
    """A WriteRequest whose values asyncua passes on untouched."""

    TypeId: ua.NodeId
    RequestHeader: ua.RequestHeader
    NodesToWrite: ua.ByteString


class ClientChannel:
    """A secure channel to a server, as blocking calls."""

    def __init__(self, url: str, timeout: float) -> None:
        self.client = Client(url, timeout=timeout)
        self.client.max_messagesize = _LARGEST_MESSAGE
        self._url = url
        self._timeout = timeout
        self._runner = asyncio.Runner()
        self._answers = False
        self._renew_at = 0.0

    def open(self) -> None:
        self.call(self.client.connect_socket)
        if transport := self._transport:
            # After a plain close the kernel goes on resending, and a move would arrive once a cable is back.
            transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE
            )
        self.call(self.client.send_hello)
        self._get_token(renew=False)
        self._answers = True

    def set_timeout(self, timeout: float) -> None:
        """It also goes to the server, as each request's TimeoutHint."""
        self._timeout = timeout
        if protocol := self.client.uaclient.protocol:
            protocol.timeout = timeout

    def renew_if_due(self) -> None:
        if time.monotonic() >= self._renew_at:
            self._get_token(renew=True)
            self.client.uaclient.revolve_security_token()

    def call(self, request: Callable[..., Coroutine[Any, Any, T]], *arguments: object) -> T:
        """Send once and wait no longer than the timeout. Every failure is a `DeviceError`."""
        try:
            return self._runner.run(asyncio.wait_for(request(*arguments), self._timeout))
        except Exception as error:
            failure = explain(error, self._url, self._timeout)
            self._answers &= isinstance(failure, ServiceRefusedError)
            raise failure from None

    async def read(self, items: list[ua.ReadValueId]) -> list[AttributeValue]:
        """The Read service, for `call`. The values are left as the server encoded them."""
        request = ua.ReadRequest()  # its MaxAge of 0 asks for a fresh value, and not a cached one
        request.Parameters.NodesToRead = items
        return await self._exchange(request, BinaryCursor.data_value)

    async def write(self, items: Sequence[bytes]) -> list[ua.StatusCode]:
        """The Write service, for `call`. The WriteValues are encoded already."""
        plain = ua.WriteRequest()
        request = _EncodedWriteRequest(
            plain.TypeId, plain.RequestHeader, cast(ua.ByteString, _EncodedArray(items))
        )
        return await self._exchange(request, BinaryCursor.status)

    def close(self) -> None:
        """Says goodbye only to a server that still answers."""
        for farewell in (self.client.close_session, self.client.close_secure_channel):
            if self._answers:
                with suppress(DeviceError):
                    self.call(farewell)
        if transport := self._transport:
            transport.abort()
        self._runner.run(asyncio.sleep(0))  # the loop closes the socket on its next turn
        self._runner.close()

    @property
    def _transport(self) -> asyncio.Transport | None:
        protocol = self.client.uaclient.protocol
        return protocol.transport if protocol else None

    async def _exchange(self, request: object, next_result: Callable[[BinaryCursor], T]) -> list[T]:
        response = await self.client.uaclient._send_request(request)
        nodeid_from_binary(response)
        struct_from_binary(ua.ResponseHeader, response).ServiceResult.check()
        cursor = BinaryCursor(bytes(response))
        return [next_result(cursor) for _ in range(cursor.length())]

    def _get_token(self, *, renew: bool) -> None:
        began = time.monotonic()
        self.call(self.client.open_secure_channel, renew)
        self._renew_at = began + self.client.secure_channel_timeout / 1000 / 2
