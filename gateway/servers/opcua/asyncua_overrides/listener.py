"""The listening socket and its connections."""

import asyncio
import socket
from typing import Any

from asyncua.common.connection import TransportLimits
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.server import Server

from gateway.servers.opcua import limits
from gateway.servers.opcua.asyncua_overrides.channel import SecureChannel

_TRANSPORT = TransportLimits(
    limits.MAX_CHUNK_BYTES, limits.MAX_CHUNK_BYTES, limits.MAX_REQUEST_CHUNKS, limits.MAX_REQUEST_BYTES
)


class _ClientConnection(OPCUAProtocol):
    """One client's TCP connection."""

    def connection_made(self, transport: Any) -> None:
        if not self._make_room():
            transport.abort()
            return
        super().connection_made(transport)
        self.processor = SecureChannel(self.iserver, transport, self.limits)
        self.processor.set_policies(self.policies)  # type: ignore[no-untyped-call]

    def connection_lost(self, ex: BaseException | None) -> None:
        super().connection_lost(ex)
        # asyncua would keep each of these, and its connection's buffers, for up to ten seconds.
        self.closing_tasks[:] = [task for task in self.closing_tasks if not task.done()]

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        # asyncua collects as much as a header announces, up to 4 GB, before it looks at the size.
        if len(self._buffer) > limits.MAX_CHUNK_BYTES and self.transport:
            self.transport.abort()

    async def _activation_watchdog(self) -> None:
        channel: Any = self.processor
        seconds_unused = 0
        while seconds_unused < limits.MAX_SECONDS_WITHOUT_SESSION:
            await asyncio.sleep(1)
            seconds_unused = 0 if channel.in_use else seconds_unused + 1
        if self.transport:
            self.transport.abort()

    def _make_room(self) -> bool:
        """Connections without a session give way, those of the address that has most of them first."""
        if len(self.clients) < limits.MAX_CONNECTIONS:
            return True
        clients: list[Any] = self.clients
        idle = [client for client in clients if not client.processor.in_use]
        if not idle:
            return False
        addresses = [client.processor.address for client in idle]
        loser = max(idle, key=lambda client: addresses.count(client.processor.address))
        self.clients.remove(loser)
        loser.transport.abort()
        return True


class Listener(BinaryServer):
    """Serves on a socket that is bound already, and does not wait for its clients when it stops."""

    def __init__(self, server: Server, bound: socket.socket) -> None:
        host, port = bound.getsockname()[:2]
        super().__init__(server.iserver, host, port, _TRANSPORT)
        self._owner = server
        self._bound = bound

    def _make_protocol(self) -> OPCUAProtocol:
        return _ClientConnection(self.iserver, self._policies, self.clients, self.closing_tasks, self.limits)

    async def start(self) -> None:
        await self._owner._setup_server_nodes()
        self.set_policies(self._owner._policies)
        await self.iserver.start()
        self._server = await asyncio.get_running_loop().create_server(self._make_protocol, sock=self._bound)
        self.cleanup_task = asyncio.create_task(self._close_task_loop())

    async def stop(self) -> None:
        if self._server:
            self._server.close()
        await asyncio.sleep(0)  # lets a connection that was just accepted join the list
        while self.iserver.asyncio_transports:
            for transport in self.iserver.asyncio_transports:
                transport.abort()
            await asyncio.sleep(0)
        await super().stop()
        await self.iserver.stop()
