"""Modbus TCP by hand, so that what measures the gateway shares no code with it."""

import asyncio
import struct


def read_request(unit: int, address: int, count: int) -> bytes:
    return struct.pack(">HHHBBHH", 1, 0, 6, unit, 3, address, count)


def write_request(unit: int, address: int, value: float) -> bytes:
    """Of one float32."""
    return struct.pack(">HHHBBHHBf", 1, 0, 11, unit, 16, address, 2, 4, value)


async def ask(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, request: bytes) -> None:
    """Waits for the reply, and raises `RuntimeError` if that is an exception."""
    writer.write(request)
    reply = await reader.readexactly(int.from_bytes((await reader.readexactly(6))[4:]))
    if reply[1] != request[7]:
        raise RuntimeError(f"Modbus function {request[7]} got exception {reply[2]}")
