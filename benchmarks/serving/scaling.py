"""Start-up time, scan cost and memory of the daemon by its number of TCLab controllers.

Growth is judged by what one more controller costs from 100 to 200, over what it costs from 1 to 100. That is
1 for linear growth and 3 for quadratic, whatever the fixed cost. Among the smaller daemons the fixed cost
would hide any growth, and its noise would swamp the differences.
"""

import socket
import struct
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.rows import DisagreementError, Row, figure
from benchmarks.serving.bare_servers import bare
from rigs import modbus
from rigs.children import Child, daemon
from rigs.configs import STARTER

SIZES = (1, 10, 100, 200)
ROUNDS = 6
SCANS = 6
SPEED = 50
MOST_GROWTH = 1.25  # the margin over 1 is for noise
_STATE = 901  # a controller's register, which its reason and its heartbeat follow
_AUTO = 2


@dataclass(frozen=True)
class Cost:
    start_seconds: float
    start_cpu_seconds: float
    scan_ms: float  # of CPU, in the thread that scans
    megabytes: float  # the peak


def config(controllers: int) -> str:
    """The starter's board and controller, each with its own copy."""
    text = STARTER.read_text()
    one = text[text.index("[devices.board]") : text.index("[scenarios.")]
    return "".join(
        one.replace("board", f"board{number}").replace("controllers.lab", f"controllers.lab{number}")
        for number in range(controllers)
    )


def _after_scan(child: Child, unit: int, least: int) -> tuple[int, float]:
    """The heartbeat, once it has changed and is at `least`, and the scan's CPU time by then."""
    with socket.create_connection(("127.0.0.1", child.ports[1]), timeout=30) as link:
        first, give_up = None, time.monotonic() + 60
        while time.monotonic() < give_up:
            link.sendall(modbus.read_request(unit, _STATE, 3))
            state, _, beat = struct.unpack_from(">3H", link.recv(100), 9)
            if state != _AUTO:
                raise DisagreementError(f"controller {unit} is not in auto")
            first = beat if first is None else first
            if beat > first and beat >= least:
                return beat, child.scan_seconds()
            time.sleep(0.005)
    raise DisagreementError(f"controller {unit} does not scan")


def _measure(folder: Path, controllers: int) -> Cost:
    with daemon(folder, f"{controllers}", config(controllers), SPEED) as child:
        start_cpu = child.cpu_seconds()
        first, before = _after_scan(child, controllers, 0)
        last, after = _after_scan(child, controllers, first + SCANS)
        scan_ms = 1000 * (after - before) / (last - first)
        return Cost(child.start_seconds, start_cpu, scan_ms, child.megabytes("VmHWM"))


def _growth(work: str, unit: str, costs: dict[int, list[Cost]], field: str) -> Row:
    """Other work on the machine only ever adds to a cost, so each is the least of its rounds."""
    least = {size: min(getattr(cost, field) for cost in costs[size]) for size in SIZES}
    small, *_, middle, large = SIZES
    early, late = ((least[b] - least[a]) / (b - a) for a, b in ((small, middle), (middle, large)))
    return Row(
        f"{work} at {', '.join(map(str, SIZES))} controllers",
        f"{', '.join(figure(cost) for cost in least.values())} {unit}",
        f"each adds {figure(early)} {unit} up to {middle}, then {figure(late)}",
        late / early,
        ("≤", MOST_GROWTH),
    )


def _beside_bare(ours: list[Cost], theirs: list[tuple[float, float]]) -> Row:
    def described(seconds: np.ndarray, megabytes: np.ndarray) -> str:
        return f"{figure(np.median(seconds))} / {figure(seconds.max())} s, {figure(megabytes.max())} MB"

    own, other = np.array([(cost.start_seconds, cost.megabytes) for cost in ours]).T, np.array(theirs).T
    ratio = float(np.median(other[0]) / np.median(own[0]))
    return Row("Start-up with one controller", described(*own), f"bare asyncua: {described(*other)}", ratio)


def rows() -> list[Row]:
    costs: dict[int, list[Cost]] = {size: [] for size in SIZES}
    bares = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            for size in SIZES:
                costs[size].append(_measure(Path(folder), size))
            with bare(Path(folder), "asyncua", 0) as child:
                bares.append((child.start_seconds, child.megabytes("VmHWM")))
    return [
        _beside_bare(costs[1], bares),
        _growth("CPU time to start", "s", costs, "start_cpu_seconds"),
        _growth("CPU time of a scan", "ms", costs, "scan_ms"),
        _growth("Peak memory", "MB", costs, "megabytes"),
    ]
