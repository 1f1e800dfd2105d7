"""The Modbus TCP server."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from gateway.servers.modbus.addresses import AddressMap
from gateway.servers.modbus.connections import TcpConnection, TcpConnections
from gateway.servers.modbus.rtu_server import serve_rtu
from gateway.servers.modbus.settings import ModbusSettings
from gateway.servers.modbus.slave import Slave
from gateway.servers.modbus.unit import SlotRefusal, never
from gateway.tags import TagTable


@asynccontextmanager
async def serve(
    table: TagTable, settings: ModbusSettings, refusal: SlotRefusal = never
) -> AsyncIterator[int]:
    """Serve `table` while entered, and yield the TCP port, or 0 without one.

    Raises `OSError` if it cannot listen, and `GatewayError` if it cannot have the serial port.
    """
    slave = Slave(table, AddressMap(table.tags.values(), settings), refusal)
    async with AsyncExitStack() as stack:
        port = await stack.enter_async_context(_serve_tcp(slave, settings)) if settings.tcp else 0
        if settings.rtu:
            stack.enter_context(serve_rtu(slave, settings.rtu, settings.rtu_role))
        yield port


@asynccontextmanager
async def _serve_tcp(slave: Slave, settings: ModbusSettings) -> AsyncIterator[int]:
    connections = TcpConnections(slave, settings)
    # Not pymodbus's listener, which logs why it cannot bind and tells its caller only that it could not.
    server = await asyncio.get_running_loop().create_server(
        lambda: TcpConnection(connections),
        settings.host,
        settings.port,
        backlog=max(settings.max_connections, 100),
    )
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        await _stop_accepting(server)
        connections.abort()
        await asyncio.sleep(0)  # aborted sockets close in the loop's next turn


async def _stop_accepting(server: asyncio.Server) -> None:
    for listener in server.sockets:
        server.get_loop().remove_reader(listener.fileno())
    # An accepted socket takes two turns of the loop to become a connection, and leaks if the server
    # closes in between.
    await asyncio.sleep(0)
    await asyncio.sleep(0)
    server.close()
