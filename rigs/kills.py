"""Kills the daemon at random moments under a stream of writes, and counts the acknowledged ones it lost."""

import asyncio
import math
import os
import random
import signal
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from gateway.client.connection import connect
from gateway.config import load_config
from gateway.errors import GatewayError
from gateway.runtime.store.journal.audit import read_audit
from gateway.servers.modbus.addresses import AddressMap
from rigs import modbus
from rigs.children import running
from rigs.configs import STARTER

FLAGS = ("--speed", "100", "--set", "log.level=error", "--set", "store.audit_entries=1000000")


@dataclass
class Stream:
    """Writes 1, 2, 3 and so on, each to all of its tags in one request."""

    tags: tuple[str, ...]
    sent: int = 0
    acknowledged: list[int] = field(default_factory=list)

    async def run(self, write: Callable[[float], Awaitable[None]]) -> None:
        while True:
            self.sent += 1
            await write(float(self.sent))
            self.acknowledged.append(self.sent)

    def is_intact(self, values: list[object]) -> bool:
        """A write that was under way may or may not have been stored, but never in part."""
        least = self.acknowledged[-1] if self.acknowledged else 0
        return len(set(values)) == 1 and values[0] in range(least, self.sent + 1)


@dataclass
class Outcome:
    opcua: Stream = field(default_factory=lambda: Stream(("lab.T1.cost", "lab.Q1.cost")))
    modbus: Stream = field(default_factory=lambda: Stream(("lab.T2.cost",)))
    losses: list[str] = field(default_factory=list)


async def write_over_opcua(url: str, stream: Stream) -> None:
    with suppress(GatewayError):
        async with connect(url) as client:

            async def write(value: float) -> None:
                if any(verdicts := await client.write([(tag, value) for tag in stream.tags])):
                    raise RuntimeError(f"refused: {verdicts}")

            await stream.run(write)


async def write_over_modbus(port: int, stream: Stream) -> None:
    config = load_config(STARTER)
    entry = AddressMap(config.tags.values(), config.modbus).entry(stream.tags[0])
    assert entry

    async def write(value: float) -> None:
        await modbus.ask(reader, writer, modbus.write_request(entry.unit_id, entry.address, value))

    with suppress(OSError, asyncio.IncompleteReadError):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        try:
            await stream.run(write)
        finally:
            writer.close()
            await writer.wait_closed()


async def live_once(folder: Path, outcome: Outcome, lifetime: float) -> None:
    """Start, check what the last life left, write, and be killed `lifetime` after the first answers."""
    streams, writers = (outcome.opcua, outcome.modbus), []
    with running(STARTER, folder / "daemon.log", "--state-dir", str(folder), *FLAGS) as child:
        url, port = child.url, child.ports[1]
        try:
            async with connect(url) as client:
                for stream in streams:
                    if not stream.is_intact(
                        found := [sample.value for sample in await client.read(stream.tags)]
                    ):
                        outcome.losses.append(f"{stream.tags} are {found} after {stream.acknowledged[-1:]}")
            counts = [len(stream.acknowledged) for stream in streams]
            jobs = write_over_opcua(url, outcome.opcua), write_over_modbus(port, outcome.modbus)
            writers = [asyncio.create_task(job) for job in jobs]
            async with asyncio.timeout(30):
                while any(
                    len(stream.acknowledged) == count for stream, count in zip(streams, counts, strict=True)
                ):
                    await asyncio.sleep(0.005)
            await asyncio.sleep(lifetime)
        finally:
            os.kill(child.pid, signal.SIGKILL)
            sys.stderr.write(child.log.read_text())
            await asyncio.gather(*writers)


async def kill(folder: Path, times: int, seed: int, longest: float = 1.0) -> Outcome:
    outcome, chance = Outcome(), random.Random(seed)
    for _ in range(times + 1):  # the last start checks the last kill
        await live_once(folder, outcome, chance.uniform(0, longest))
    trail = {
        (entry.tag, entry.new) for entry in read_audit(folder, -math.inf, math.inf) if entry.kind == "write"
    }
    for stream in (outcome.opcua, outcome.modbus):
        expected = {(tag, str(float(value))) for tag in stream.tags for value in stream.acknowledged}
        outcome.losses += [f"the audit trail lacks {write}" for write in expected - trail]
    outcome.losses += [f"{path.name} was set aside" for path in folder.glob("*.damaged-*")]
    return outcome
