"""Reads from the daemon, whose values change ten times a second, beside bare servers with static values.

One client asks, waits for the answer, checks it and asks again. It takes the two servers in turns.
"""

import asyncio
import tempfile
import time
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.rows import DisagreementError, Row, figure, median_and_worst
from benchmarks.serving import load_plant
from benchmarks.serving.bare_servers import bare
from benchmarks.serving.lean_clients import Poller, read_request, session
from rigs.children import daemon, install_devices

POINTS = 100
ROUNDS = 7
ROUND_SECONDS = 0.25

Read = Callable[[], Awaitable[int]]
"""Returns the scan whose values it got."""


async def _round(read: Read) -> tuple[list[float], int]:
    """The seconds that each read took, and the last one's scan."""
    times = [time.perf_counter()]
    while times[-1] - times[0] < ROUND_SECONDS:
        scan = await read()
        times.append(time.perf_counter())
    return np.diff(times).tolist(), scan


async def _compare(work: str, library: str, ours: Read, theirs: Read) -> Row:
    last = await ours()
    await theirs()
    rounds: dict[Read, list[list[float]]] = {ours: [], theirs: []}
    for number in range(ROUNDS):
        scans = {}
        for read in (theirs, ours) if number % 2 else (ours, theirs):
            seconds, scans[read] = await _round(read)
            rounds[read].append(seconds)
        if scans[theirs] != 0 or scans[ours] <= last:
            raise DisagreementError(f"{work}: the daemon's values stand still, or the bare server's do not")
        last = scans[ours]
    rates = {read: np.array([1 / np.mean(seconds) for seconds in rounds[read]]) for read in rounds}

    def described(read: Read) -> str:
        return f"{figure(np.median(rates[read]))}/s, {median_and_worst(np.concatenate(rounds[read]))}"

    ratio = float(np.median(rates[ours] / rates[theirs]))
    return Row(work, described(ours), f"bare {library}: {described(theirs)}", ratio, ("≥", 0.9))


async def _poll(poller: Poller) -> int:
    poller.ask()
    poller.take_reply()
    return poller.scan


async def _modbus(ports: tuple[int, int], points: int) -> Row:
    ours, theirs = (Poller(port, load_plant.unit_of(0), 0, points) for port in ports)
    with ours.socket, theirs.socket:
        work = f"Modbus read of {4 * points} registers"
        return await _compare(work, "pymodbus", partial(_poll, ours), partial(_poll, theirs))


async def _opcua(ports: tuple[int, int], points: int) -> Row:
    async with session(ports[0]) as ours, session(ports[1]) as theirs:
        request, work = read_request(points), f"OPC UA read of {points} value{'s' * (points > 1)}"
        return await _compare(work, "asyncua", partial(ours.read, request), partial(theirs.read, request))


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        install_devices(folder, counter=load_plant.Counter, timed=load_plant.TimedPlant)
        with (
            bare(folder, "pymodbus", POINTS) as pymodbus,
            bare(folder, "asyncua", POINTS) as asyncua,
            daemon(folder, "reads", load_plant.config(POINTS, folder / "times.json")) as ours,
        ):
            return [
                *(asyncio.run(_modbus((ours.ports[1], pymodbus.ports[0]), points)) for points in (1, 30)),
                *(asyncio.run(_opcua((ours.ports[0], asyncua.ports[0]), points)) for points in (1, POINTS)),
            ]
