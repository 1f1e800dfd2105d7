"""The OPC UA server, from binding its port to closing it."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import structlog
from asyncua import ua
from asyncua.server.server import Server

from gateway.errors import GatewayError
from gateway.protocols.opcua.certificates import Identity, application_uri
from gateway.protocols.opcua.naming import NAMESPACE
from gateway.servers.opcua import limits
from gateway.servers.opcua.address_space.server_object import PRODUCT_URI
from gateway.servers.opcua.asyncua_overrides import GatewayServer, Listener
from gateway.servers.opcua.events import Announcements
from gateway.servers.opcua.security.guard import AccessGuard, SecureGuard
from gateway.servers.opcua.security.identity import PRODUCT, concerns
from gateway.servers.opcua.settings import OpcUaSettings
from gateway.servers.opcua.subscriptions.changes import Changes
from gateway.tags import TagTable

log = structlog.get_logger()

_REPORT_PAUSE = 0.01  # seconds; a scan that runs flat out must leave the loop time for requests
_DAY = 86_400.0


@asynccontextmanager
async def serve(
    table: TagTable, settings: OpcUaSettings, state_dir: Path | None = None
) -> AsyncIterator[int]:
    """Serve the table while the context is entered, and yield the port.

    Raises `OSError` if it cannot listen, and `GatewayError` if it has no certificate that it can use.
    """
    async with AsyncExitStack() as stack:
        bound = stack.enter_context(_bind(settings))
        port = bound.getsockname()[1]
        guard = _guard(settings, state_dir)
        stack.callback(guard.close)
        iserver = GatewayServer(table, guard)
        listener = Listener(await _describe(iserver, settings, port), bound)
        changes, announcements = Changes(), Announcements()
        stack.callback(table.listen(changes.note))
        stack.callback(table.listen_for_events(announcements.note))

        async def report() -> None:
            iserver.feeds.report(await changes.take())

        async def announce() -> None:
            iserver.announce(await announcements.take())

        async def warn() -> None:
            if isinstance(guard, SecureGuard):
                for concern in concerns(guard.identity.certificate, settings):
                    log.warning(concern)

        jobs = {
            report: _REPORT_PAUSE,
            announce: _REPORT_PAUSE,
            iserver.review_sessions: limits.REVIEW_INTERVAL_MS / 1000,
            warn: _DAY,
        }
        for job, pause in jobs.items():
            stack.callback(asyncio.create_task(_repeat(job, pause)).cancel)
        stack.push_async_callback(listener.stop)
        await listener.start()
        yield port


def _bind(settings: OpcUaSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    bound = socket.create_server((settings.host, settings.port), family=family)
    # Connections inherit both. The first ends one whose peer lost power; asyncio does not set the second
    # on a socket that it did not make.
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return bound


def _guard(settings: OpcUaSettings, state_dir: Path | None) -> AccessGuard:
    if not settings.secure:
        return AccessGuard(settings)
    if state_dir is None:
        raise GatewayError("opcua.secure: there is no folder for certificates and users; give --state-dir")
    return SecureGuard(settings, state_dir)


async def _describe(iserver: GatewayServer, settings: OpcUaSettings, port: int) -> Server:
    """Say who the server is and whom it lets in."""
    identity = iserver.guard.identity if isinstance(iserver.guard, SecureGuard) else None
    server = Server(iserver=iserver)
    server.name = server.manufacturer_name = PRODUCT
    server.product_uri = PRODUCT_URI
    server.application_type = ua.ApplicationType.Server
    await server.init()
    # Clients compare it with the certificate's, which stays when the machine is renamed.
    await server.set_application_uri(identity.certificate.uri if identity else application_uri(PRODUCT))
    await server.register_namespace(NAMESPACE)
    server.set_endpoint(f"opc.tcp://{settings.local_address(port)}")
    if identity:
        _offer_security(server, settings, identity)
    else:
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
    return server


def _offer_security(server: Server, settings: OpcUaSettings, identity: Identity) -> None:
    server.iserver.certificate, server.iserver.private_key = identity.certificate.parsed, identity.key
    names = [
        f"{policy.replace('_', '')}_{mode}"
        for policy in settings.policies
        for mode in settings.security_modes
    ]
    server.set_security_policy([ua.SecurityPolicyType[name] for name in dict.fromkeys(names)])
    anonymous = [] if settings.role_without_login is None else [ua.AnonymousIdentityToken]
    server.set_identity_tokens([ua.UserNameIdentityToken, *anonymous])


async def _repeat(job: Callable[[], Awaitable[None]], pause: float) -> None:
    while True:
        try:
            await job()
        except Exception:
            # If the reports ended, every HMI would show its last values as live.
            log.exception("a task of the OPC UA server failed", task=job.__name__)
        await asyncio.sleep(pause)
