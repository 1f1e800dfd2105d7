"""A plain asyncua or pymodbus server that holds the values of scan 0. Arguments: the library, the points."""

import asyncio
import socket
import struct
import sys
from contextlib import AbstractContextManager
from pathlib import Path

from benchmarks.serving import pattern
from rigs.children import Child, serving


def bare(folder: Path, library: str, points: int) -> AbstractContextManager[Child]:
    """This module as a child process."""
    command = [sys.executable, "-m", "benchmarks.serving.bare_servers", library, str(points)]
    return serving(command, folder / f"{library}.log", ports=1)


async def serve_asyncua(port: int, points: int) -> object:
    from datetime import UTC, datetime

    from asyncua import Server, ua

    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    namespace, now = await server.register_namespace("urn:bare"), datetime.now(UTC)
    for point in range(points):
        name, value = pattern.tag_name(point), float(pattern.value(0, point))
        node = await server.nodes.objects.add_variable(ua.NodeId(name, namespace), name, value)
        await server.write_attribute_value(node.nodeid, ua.DataValue(value, ua.StatusCode(), now, now))
    await server.start()
    return server


async def serve_pymodbus(port: int, points: int) -> object:
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    words = [word for (word,) in struct.iter_unpack(">H", pattern.registers(0, 0, points))]
    block = SimData(pattern.FIRST_ADDRESS, values=words, datatype=DataType.REGISTERS)
    server = ModbusTcpServer(SimDevice(2, simdata=[block]), address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    return server


async def main(library: str, points: int) -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    _server = await {"asyncua": serve_asyncua, "pymodbus": serve_pymodbus}[library](port, points)
    print(f"127.0.0.1:{port}", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], int(sys.argv[2])))
