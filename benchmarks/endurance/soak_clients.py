"""What the soak does to a daemon from outside. Each job repeats until it is cancelled."""

import asyncio
import random
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from asyncua import Client, Node, ua

from rigs import modbus

_WATCHED = ["y1.value", "y2.value", "u1.value", "u2.target", "y1.plan", "state", "reason_text", "heartbeat"]
_SETPOINT = 3008  # of the first CV


def tag(client: Client, name: str) -> Node:
    return client.get_node(f"ns=2;s={name}")


def new_client(port: int, session_seconds: int = 60) -> Client:
    client = Client(f"opc.tcp://127.0.0.1:{port}", timeout=30, watchdog_intervall=30)
    client.session_timeout = 1000 * session_seconds
    return client


class Traffic:
    def __init__(self, opcua_port: int, modbus_port: int) -> None:
        self.counts: Counter[str] = Counter()
        self._opcua_port = opcua_port
        self._modbus_port = modbus_port
        self._chance = random.Random(0)

    def datachange_notification(self, *_: object) -> None:
        self.counts["notifications"] += 1

    def event_notification(self, _: object) -> None:
        self.counts["events"] += 1

    def status_change_notification(self, _: object) -> None:
        """A subscriber that is cut off on purpose has nothing to learn from this."""

    async def subscribe(self) -> None:
        while True:
            client = new_client(self._opcua_port, session_seconds=5)
            await client.connect()
            subscription = await client.create_subscription(50, self)
            await subscription.subscribe_data_change([tag(client, f"unit.{name}") for name in _WATCHED])
            await subscription.subscribe_events()
            now = datetime.now(UTC)
            past = await tag(client, "unit.y1.value").read_raw_history(now - timedelta(seconds=1), now)
            self.counts["history values"] += len(past)
            await asyncio.sleep(self._chance.uniform(0.3, 1.5))
            if self._chance.random() < 0.4:
                client.uaclient.protocol.transport.abort()
                await asyncio.sleep(0)
                self.counts["subscribers killed"] += 1
            await client.disconnect()
            self.counts["subscribers"] += 1

    async def poll(self) -> None:
        while True:
            reader, writer = await asyncio.open_connection("127.0.0.1", self._modbus_port)
            write = modbus.write_request(1, _SETPOINT, self._chance.uniform(45, 60))
            for request in [write, *[modbus.read_request(1, 3000, 120)] * 5]:
                await modbus.ask(reader, writer, request)
                await asyncio.sleep(0.05)
            if self._chance.random() < 0.4:
                writer.write(b"\0\1\0\0\0\6\1")  # it dies in mid-request
                writer.transport.abort()
                self.counts["pollers killed"] += 1
            writer.close()
            self.counts.update(["pollers", "writes"])

    async def operate(self, client: Client) -> None:
        """Moves the load, makes a mistake, and asks for auto again after a shed."""
        while True:
            await asyncio.sleep(0.1)
            if "Write mode again" in await tag(client, "unit.reason_text").read_value():
                await self._write(client, "unit.mode", 2)
                self.counts["requests for auto"] += 1
            await self._write(client, "plant.load", self._chance.uniform(5, 15))
            await self._write(client, "unit.y1.setpoint", 1000)

    async def _write(self, client: Client, name: str, value: float) -> None:
        try:
            await tag(client, name).write_value(ua.DataValue(float(value)))
            self.counts["writes"] += 1
        except ua.UaStatusCodeError:
            self.counts["writes refused"] += 1

    async def relay(self, port: int) -> asyncio.Server:
        """A way to `port` on which every connection is cut or frozen within two seconds."""

        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with suppress(OSError, asyncio.CancelledError):
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
                pumps = [
                    asyncio.create_task(_pump(*way)) for way in ((reader, far_writer), (far_reader, writer))
                ]
                life = self._chance.uniform(0.5, 2)
                ended, _ = await asyncio.wait(pumps, timeout=life, return_when=asyncio.FIRST_COMPLETED)
                for pump in pumps:
                    pump.cancel()
                if not ended:
                    self.counts["field connections broken"] += 1
                    await asyncio.sleep(self._chance.choice([0, 1.5]))
                far_writer.transport.abort()
            writer.transport.abort()

        return await asyncio.start_server(serve, "127.0.0.1", 0)


async def _pump(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while data := await reader.read(65536):
            writer.write(data)
