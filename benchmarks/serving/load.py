"""How punctual the scans are while subscribers and pollers take all they can, and what those receive."""

import asyncio
import json
import multiprocessing
import selectors
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.rows import DisagreementError, Row, figure, median_and_worst
from benchmarks.serving import load_plant
from benchmarks.serving.lean_clients import Poller, Session, session
from benchmarks.serving.pattern import PERIOD
from rigs.children import Child, daemon, install_devices

SUBSCRIBERS = POLLERS = 10
POINTS = 2000
POINTS_PER_POLL = 30  # 120 registers
SECONDS = 30.0
ON_TIME = 0.010
_SETTLING = 1.0  # seconds before and after the span that is judged


@dataclass
class Received:
    """By one subscriber."""

    latest: np.ndarray = field(default_factory=lambda: np.full(POINTS, -1))  # each point's scan
    times: list[float] = field(default_factory=list)  # of the messages
    counts: list[np.ndarray] = field(default_factory=list)  # of each message's values, by their scan

    def add(self, came: float, points: np.ndarray, scans: np.ndarray) -> None:
        if (scans <= self.latest[points]).any():
            raise DisagreementError("a subscriber got a value twice, or out of order")
        np.maximum.at(self.latest, points, scans)
        self.times.append(came)
        self.counts.append(np.bincount(scans))


@dataclass(frozen=True)
class Outcome:
    began: float  # the span that is judged lasts `SECONDS` from then
    received: list[Received]
    replies: list[int]  # for each poller
    idle_lateness: list[float]
    cpu_share: float  # of a core, that the daemon took


def _poll(port: int, began: float, ends: float) -> list[int]:
    """Each poller asks again as soon as it has its answer."""
    selector, replies = selectors.DefaultSelector(), [0] * POLLERS
    for number in range(POLLERS):
        first = number * (POINTS // POLLERS)
        poller = Poller(port, load_plant.unit_of(first), first, POINTS_PER_POLL)
        selector.register(poller.socket, selectors.EVENT_READ, (number, poller))
        poller.ask()
    while (now := time.monotonic()) < ends:
        for key, _ in selector.select(1):
            number, poller = key.data
            poller.take_reply()
            poller.ask()
            replies[number] += now >= began
    return replies


def _tick(began: float, ends: float) -> list[float]:
    """How late a process with nothing else to do wakes, which is the machine's own share of the lateness."""
    lateness = []
    for due in np.arange(began, ends, PERIOD).tolist():
        time.sleep(max(0.0, due - time.monotonic()))
        lateness.append(time.monotonic() - due)
    return lateness


async def _listen(subscriber: Session, received: Received, over: asyncio.Event) -> None:
    while not over.is_set():
        received.add(*await subscriber.publish())


async def _drive(child: Child, pool: ProcessPoolExecutor) -> Outcome:
    loop, over = asyncio.get_running_loop(), asyncio.Event()
    received, listeners = [Received() for _ in range(SUBSCRIBERS)], []
    # Starts both processes, and gets their imports done.
    ready = asyncio.gather(*(loop.run_in_executor(pool, _tick, 0, 0) for _ in range(2)))
    async with AsyncExitStack() as stack:
        for receipt in received:
            subscriber = await stack.enter_async_context(session(child.ports[0]))
            await subscriber.subscribe(POINTS)
            listeners.append(asyncio.create_task(_listen(subscriber, receipt, over)))
        await ready
        began = time.monotonic() + _SETTLING
        polling = loop.run_in_executor(pool, _poll, child.ports[1], began, began + SECONDS)
        ticking = loop.run_in_executor(pool, _tick, began, began + SECONDS)
        await asyncio.sleep(_SETTLING)
        used = child.cpu_seconds()
        replies = await polling
        used = child.cpu_seconds() - used
        await asyncio.sleep(_SETTLING)
        over.set()
        await asyncio.gather(*listeners)
    return Outcome(began, received, replies, await ticking, used / SECONDS)


def _lateness(events: list[list[float]], opened: float, scans: range) -> np.ndarray:
    """Of those among `scans` that took place."""
    return np.array([at - opened - due for due, at in events if round(due / PERIOD) in scans])


def _scan_rows(times: dict, scans: range, idle: list[float]) -> list[Row]:
    starts, moves = (_lateness(times[key], times["opened"], scans) for key in ("reads", "writes"))
    missed = round(times["reads"][-1][0] / PERIOD) + 1 - len(times["reads"])
    if missed == 0 and len(moves) != len(scans):
        raise DisagreementError("the controller did not make a move in every scan")
    return [
        Row(
            "Under load: % of scans that start within 10 ms",
            f"{median_and_worst(starts)} late, in {len(scans)} scans",
            f"an idle process: {median_and_worst(idle)}",
            100 * np.sum(starts <= ON_TIME) / len(scans),
            ("≥", 99),
        ),
        Row(
            "Under load: scans missed, also while clients come and go",
            f"{missed} of {missed + len(times['reads'])}",
            f"moves are written after {median_and_worst(moves)}",
            missed,
            ("≤", 0),
        ),
    ]


def _client_rows(outcome: Outcome, opened: float, scans: range) -> list[Row]:
    totals, ages = [], []
    for received in outcome.received:
        totals.append(sum(counts[scans.start : scans.stop].sum() for counts in received.counts))
        ages += [
            came - opened - scan * PERIOD
            for came, counts in zip(received.times, received.counts, strict=True)
            for scan in np.flatnonzero(counts).tolist()
            if scan in scans
        ]
    return [
        Row(
            "Under load: % of changes that reach the worst-served subscriber",
            f"{figure(sum(totals) / SECONDS)} values/s in all",
            f"{median_and_worst(ages or [np.inf])} after their scan was due",
            100 * min(totals) / (POINTS * len(scans)),
        ),
        Row(
            "Under load: the slowest poller's rate ÷ the mean",
            f"{figure(sum(outcome.replies) / SECONDS)} reads/s in all",
            f"the daemon takes {outcome.cpu_share:.0%} of a core",
            min(outcome.replies) / np.mean(outcome.replies),
        ),
    ]


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        install_devices(folder, counter=load_plant.Counter, timed=load_plant.TimedPlant)
        with (
            daemon(folder, "load", load_plant.config(POINTS, folder / "times.json")) as child,
            ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
        ):
            outcome = asyncio.run(_drive(child, pool))
        times = json.loads((folder / "times.json").read_text())
    first = round((outcome.began - times["opened"]) / PERIOD)
    scans = range(first, first + round(SECONDS / PERIOD))
    return _scan_rows(times, scans, outcome.idle_lateness) + _client_rows(outcome, times["opened"], scans)
