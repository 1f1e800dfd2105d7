"""A month of the real daemon in minutes, with clients coming and going and devices failing.

Two daemons run. The controller's is sped up, and its simulated plant fails on a timetable. A plain gateway
beside it keeps real time, and reads the first over `opcua` and `modbus` devices whose connections keep
breaking. After a warm-up the run is cut into four parts, and it fails unless the last is like the first.
"""

import argparse
import asyncio
import logging
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from asyncua import Client

from benchmarks.endurance import soak_plant
from benchmarks.endurance.soak_clients import Traffic, new_client, tag
from rigs.children import Child, daemon, install_devices

PARTS = 4
WARM_UP = 2 / 30  # of the run
SAMPLE_PERIOD = 0.2
LONGEST_STANDSTILL = 60.0
MUST_HAPPEN = [
    "subscribers killed",
    "pollers killed",
    "notifications",
    "events",
    "history values",
    "writes",
    "writes refused",
    "requests for auto",
    "field connections broken",
]


@dataclass(frozen=True)
class Usage:
    megabytes: float
    descriptors: int
    threads: int
    scan_seconds: float  # of CPU so far, in the thread that scans


def usage(child: Child) -> Usage:
    return Usage(child.megabytes(), child.descriptors(), child.status("Threads"), child.scan_seconds())


@dataclass(frozen=True)
class Sample:
    day: float
    in_auto: bool
    solve_ms: float
    controller: Usage
    field: Usage


@dataclass(frozen=True)
class Measure:
    name: str
    of: Callable[[list[Sample]], float]
    ratio: float = 1.0  # the last part may be this multiple of the first,
    extra: float = 0.0  # and this much more


def measures(period: float) -> list[Measure]:
    def median(side: str, what: str) -> Callable[[list[Sample]], float]:
        return lambda part: statistics.median(getattr(getattr(sample, side), what) for sample in part)

    def cycle_ms(part: list[Sample]) -> float:
        cycles = (part[-1].day - part[0].day) * soak_plant.DAY / period
        return 1000 * (part[-1].controller.scan_seconds - part[0].controller.scan_seconds) / cycles

    def solve_ms(part: list[Sample]) -> float:
        """It is wall time, so the slower cycles show only how busy the machine was."""
        return statistics.quantiles([sample.solve_ms for sample in part if sample.in_auto], n=10)[0]

    # The extras are the connections and readers that are open at one moment and not at the next.
    return [
        Measure("cycle, CPU ms", cycle_ms, ratio=1.25),
        Measure("solve_ms, first decile", solve_ms, ratio=1.25),
        *(
            measure
            for side in ("controller", "field")
            for measure in (
                Measure(f"{side}: memory, MB", median(side, "megabytes"), ratio=1.03),
                Measure(f"{side}: descriptors", median(side, "descriptors"), extra=4),
                Measure(f"{side}: threads", median(side, "threads"), extra=1),
            )
        ),
    ]


async def watch(client: Client, controller: Child, field: Child, days: float) -> list[Sample]:
    nodes = [tag(client, name) for name in ("plant.day", "unit.state", "unit.solve_ms")]
    samples: list[Sample] = []
    moved_at = time.monotonic()
    while not samples or samples[-1].day < days:
        await asyncio.sleep(SAMPLE_PERIOD)
        values = await client.read_attributes(nodes)
        day, state, solve_ms = (read.Value.Value for read in values)
        if day is not None and (not samples or day > samples[-1].day):
            samples.append(Sample(day, state == 2, solve_ms, usage(controller), usage(field)))
            moved_at = time.monotonic()
        if time.monotonic() - moved_at > LONGEST_STANDSTILL:
            raise RuntimeError("the daemon has stopped scanning")
    return samples


async def soak(folder: Path, days: float, period: float, speed: float) -> tuple[list[Sample], list[str]]:
    """The samples, and what went wrong beside them."""
    install_devices(folder, failing=soak_plant.FailingPlant)
    with ExitStack() as stack:
        controller = stack.enter_context(
            daemon(folder, "controller", soak_plant.controller_config(period), speed)
        )
        traffic = Traffic(*controller.ports)
        relays = [await traffic.relay(port) for port in controller.ports]
        config = soak_plant.field_config(*(relay.sockets[0].getsockname()[1] for relay in relays))
        field = stack.enter_context(daemon(folder, "field", config))
        async with new_client(controller.ports[0]) as client, asyncio.TaskGroup() as group:
            jobs = [traffic.subscribe(), traffic.subscribe(), traffic.poll(), traffic.operate(client)]
            tasks = [group.create_task(job) for job in jobs]
            samples = await watch(client, controller, field, days)
            for task in tasks:
                task.cancel()
    print(", ".join(f"{count:,} {name}" for name, count in sorted(traffic.counts.items())))
    failures = [f"there were no {name}" for name in MUST_HAPPEN if not traffic.counts[name]]
    for log in (controller.log.read_text(), field.log.read_text()):
        if "Traceback" in log:
            failures.append(f"a daemon logged: {log[log.index('Traceback') :][:2000]}")
    return samples, failures


def judge(samples: list[Sample], days: float, period: float) -> list[str]:
    """Prints the table, and returns what is not flat."""
    start, length = WARM_UP * days, (1 - WARM_UP) * days / PARTS
    spans = [(start + k * length, start + (k + 1) * length) for k in range(PARTS)]
    parts = [[sample for sample in samples if low <= sample.day < high] for low, high in spans]
    if any(sum(sample.in_auto for sample in part) < max(5, len(part) / 2) for part in parts):
        return ["too few samples were taken in auto; lower --speed or raise --days"]
    print(f"{'days':26}{''.join(f'{low:.3g}-{high:.3g}'.rjust(10) for low, high in spans)}  last/first")
    failures = []
    for measure in measures(period):
        values = [measure.of(part) for part in parts]
        print(
            f"{measure.name:26}{''.join(f'{value:10.4g}' for value in values)}{values[-1] / values[0]:12.3f}"
        )
        if values[-1] > values[0] * measure.ratio + measure.extra:
            failures.append(f"{measure.name} is not flat")
    return failures


def positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError("give a number above 0")
    return float(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=positive, default=30, help="simulated; default 30")
    parser.add_argument("--period", type=positive, default=120, help="of the controller, in s; default 120")
    parser.add_argument("--speed", type=positive, default=15_000, help="default 15000")
    options = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it reports each client that is killed
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        samples, failures = asyncio.run(soak(Path(folder), options.days, options.period, options.speed))
        stored = sum(path.stat().st_size for path in Path(folder, "controller.state").rglob("*"))
    failures += judge(samples, options.days, options.period)
    in_auto = statistics.mean(sample.in_auto for sample in samples)
    print(f"{time.monotonic() - began:.0f} s, {in_auto:.0%} of it in auto, {stored / 1e6:.1f} MB stored")
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
