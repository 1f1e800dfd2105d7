"""A session with a gateway, in the tag table's own terms."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from gateway.client.access import Access, refusal, secure
from gateway.client.discovery import Discovery, read_attributes
from gateway.errors import GatewayError, InputError
from gateway.protocols.opcua.naming import NAMESPACE, REFUSALS, tag_id
from gateway.schema import did_you_mean
from gateway.tags import Quality, Refusal, Sample, Tag

T = TypeVar("T")

TIMEOUT = 3.0  # seconds that the gateway may take over one request
_LOGIN_TIMEOUT = 15.0  # it makes a client wait after a wrong password

# Each failure reaches the caller as one exception. Without a handler, asyncua would print it too.
logging.getLogger("asyncua").addHandler(logging.NullHandler())


@dataclass(frozen=True, slots=True)
class Refused:
    """The gateway's answer to a write that it did not take."""

    code: str  # the name of the status code
    refusal: Refusal | None  # None for a code that no refusal of the table has


class Connection:
    """A session with a running gateway. Every method raises `GatewayError` if the gateway does not answer."""

    def __init__(self, client: Client, url: str, namespace_index: int, user: str | None) -> None:
        self.user = user
        self.secured = client.security_policy.Mode != ua.MessageSecurityMode.None_
        self._client = client
        self._url = url
        self._index = namespace_index
        self._discovery = Discovery(client, namespace_index)

    async def tags(self, names: Sequence[str] = ()) -> list[Tag]:
        """The tags at or under these names, or else all. An unknown name is an `InputError`."""
        found = await _answer(self._url, self._discovery.tags(names))
        for name in names:
            if not any(f"{tag.name}.".startswith(f"{name}.") for tag in found):
                known = await _answer(self._url, self._discovery.names())
                raise InputError(f"{name}: there is no such tag; {did_you_mean(name, known)}")
        return found

    async def read(self, names: Sequence[str]) -> list[Sample]:
        wanted = [(tag_id(name, self._index), AttributeIds.Value) for name in names]
        return [_sample(value) for value in await _answer(self._url, read_attributes(self._client, wanted))]

    async def write(self, items: Sequence[tuple[str, float | bool | str]]) -> list[Refused | None]:
        """Write in one request. The verdict is None for each item that was stored."""
        nodes = [tag_id(name, self._index) for name, _ in items]
        values = [ua.DataValue(ua.Variant(value)) for _, value in items]
        request = _in_time(self._client.uaclient.write_attributes(nodes, values))
        codes = await _answer(self._url, request, "the write may have been stored: read the tags to see")
        refusals = {code.value: cause for cause, code in REFUSALS.items()}
        return [None if code.is_good() else Refused(code.name, refusals.get(code.value)) for code in codes]


class _SecuredError(GatewayError):
    """The gateway gives no session on an unsecured channel."""


@asynccontextmanager
async def connect(url: str, access: Access | None = None) -> AsyncIterator[Connection]:
    """With security if the gateway or `access` asks for it."""
    access = access or Access()
    async with AsyncExitStack() as stack:
        try:
            client = await stack.enter_async_context(_session(url, access, access.needs_security))
        except _SecuredError:
            client = await stack.enter_async_context(_session(url, access, secured=True))
        namespaces = await _answer(url, client.get_namespace_array())
        if NAMESPACE not in namespaces:
            raise GatewayError(f"{url}: this OPC UA server is no dmc-gateway; check the address")
        yield Connection(client, url, namespaces.index(NAMESPACE), access.user)


@asynccontextmanager
async def _session(url: str, access: Access, secured: bool) -> AsyncIterator[Client]:
    timeout = _LOGIN_TIMEOUT if secured else TIMEOUT
    # Our own requests show soon enough that the gateway is gone, so asyncua's probe can be rare.
    client = Client(url, timeout=timeout, watchdog_intervall=30)
    client.name = client.description = "dmc-gateway"
    client.session_timeout = 60_000
    try:
        if secured:
            endpoints = await _answer(url, _in_time(client.connect_and_get_server_endpoints()))
            await secure(client, url, endpoints, access)
        await _answer(url, _in_time(_log_in(client, url, access), timeout))
        yield client
    except BaseException:
        client.disconnect_socket()  # a farewell to a silent gateway would take another timeout
        await asyncio.sleep(0)
        raise
    finally:
        await client.disconnect()


async def _log_in(client: Client, url: str, access: Access) -> None:
    try:
        await client.connect()
    except UaStatusCodeError as error:
        if error.code == StatusCodes.BadSecurityPolicyRejected:
            raise _SecuredError(
                f"{url}: the server refuses this client's security; check the address"
            ) from None
        if explained := refusal(url, error.code, access):
            raise explained from None
        raise


async def _in_time(request: Awaitable[T], timeout: float | None = None) -> T:
    async with asyncio.timeout(timeout or TIMEOUT):
        return await request


async def _answer(url: str, request: Awaitable[T], advice: str = "") -> T:
    try:
        return await request
    except (OSError, UaError) as error:
        cause, fix = _explain(error)
        raise GatewayError(f"{url}: {cause}; {advice or fix}") from error


def _explain(error: Exception) -> tuple[str, str]:
    check = "check that the gateway is running and that this is its OPC UA port"
    if isinstance(error, ConnectionRefusedError):
        return "no gateway is listening", "start one with `dmc-gateway run`, or give --url or --config"
    if isinstance(error, socket.gaierror):
        return "the host is unknown", "check the address"
    if isinstance(error, TimeoutError):
        return f"no answer within {TIMEOUT:g} s", check
    if isinstance(error, UaStatusCodeError) and error.code == StatusCodes.BadSessionIdInvalid:
        return "the gateway has ended this session", "check that the user and the certificate are still known"
    if isinstance(error, UaStatusCodeError):
        return f"the server answered {ua.StatusCode(ua.UInt32(error.code)).name}", check
    return "the connection failed", check


def _sample(data: ua.DataValue) -> Sample:
    code = data.StatusCode or ua.StatusCode()
    value = data.Value.Value if data.Value else None
    time = data.SourceTimestamp.timestamp() if data.SourceTimestamp else 0.0
    if value is None or code.is_bad():
        return Sample(None, Quality.BAD, time)
    quality = Quality.GOOD if code.is_good() else Quality.UNCERTAIN
    return Sample(tuple(value) if isinstance(value, list) else value, quality, time)
