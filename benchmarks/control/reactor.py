"""What each choice of a profile's rows costs on the reactor, and whether the daemon keeps its period."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
from asyncua.sync import Client

from benchmarks.rows import DisagreementError, Row, figure, median_and_worst
from gateway.control.moves.planner import Planner
from gateway.control.qp import FallbackChain
from rigs.children import running
from rigs.reactor import CONFIG, ROWS, closed_loop, controller_with

ROUNDS = 5
TOLERANCE = 1e-6  # K
REAL_SECONDS = 20


def _replay(choice: str, cycles: list[tuple]) -> tuple[list[float], np.ndarray, int]:
    """The seconds of each move plan but the first, which builds the matrices; the moves; the most rows."""
    plan, seconds, controller = Planner.plan, [], controller_with(choice)

    def timed(*given):
        began = time.perf_counter()
        result = plan(*given)
        seconds.append(time.perf_counter() - began)
        return result

    with patch.object(Planner, "plan", timed):
        plans = [
            (plan.mv, plan.profiles[0].rows) for plan in (controller.step(*cycle).plan for cycle in cycles)
        ]
    moves, rows = zip(*plans, strict=True)
    return seconds[1:], np.array(moves), max(rows)


def _real_time() -> Row:
    with (
        tempfile.TemporaryDirectory() as folder,
        running(CONFIG, Path(folder, "daemon.log"), "--state-dir", folder) as child,
        Client(child.url, timeout=60) as client,
    ):
        feed = [client.get_node(f"ns=2;s=reactor.{name}") for name in ("T_in", "C_in")]
        client.write_values(feed, [364.0, 0.023])
        time.sleep(REAL_SECONDS)
        cycles, missed = (
            client.get_node(f"ns=2;s=tube.{name}").read_value() for name in ("heartbeat", "overruns")
        )
    return Row(
        "Reactor daemon: cycles missed", f"{missed} of {cycles}", "a period of 0.2 s", missed, ("≤", 0)
    )


def _compare(cycles: list[tuple], how: str) -> Iterator[Row]:
    rounds = [{choice: _replay(choice, cycles) for choice in ROWS} for _ in range(ROUNDS)]
    seconds = {choice: np.ravel([round[choice][0] for round in rounds]) for choice in ROWS}
    _, all_moves, all_rows = rounds[0]["all"]

    def described(choice: str) -> str:
        return f"{median_and_worst(seconds[choice])}, mean {figure(1000 * seconds[choice].mean())}"

    for choice, target in (("lazy", ("≥", 15)), ("similar", None)):
        _, moves, most = rounds[0][choice]
        if (error := np.abs(moves - all_moves).max()) > TOLERANCE and target:
            raise DisagreementError(f"the moves with {choice} rows are off by {error:.1e} K")
        yield Row(
            f"Reactor, {how}: {most:,} {choice} rows, times faster on average",
            f"{described(choice)}, off by {error:.0e} K",
            f"all {all_rows:,} rows: {described('all')}",
            seconds["all"].mean() / seconds[choice].mean(),
            target,
        )


def rows() -> Iterator[Row]:
    cycles, solve = closed_loop("large-feed-step").cycles, FallbackChain.solve
    yield from _compare(cycles, "as the daemon plans")
    # Both sides keep their matrices, but the solver keeps nothing from its last solve.
    with patch.object(
        FallbackChain, "solve", lambda chain, *given: chain._warm.clear() or solve(chain, *given)
    ):
        yield from _compare(cycles, "solver started cold")
    yield _real_time()
