"""The large controllers in the real daemon: changes that rebuild the matrices, and peak memory."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from asyncua.sync import Client

from benchmarks.control import loops
from benchmarks.rows import DisagreementError, Row, median_and_worst
from gateway.tags import Mode
from rigs.children import Child, daemon

_CHANGES = (
    {"y0.weight": 2.0},
    {"u0.move_weight": 1.0},
    {"u1.on": False},
    {"y1.on": False},
    {"y2.setpoint_on": False},
    {"u1.on": True, "y1.on": True},
)


def _config(mvs: int, period: int) -> str:
    random = np.random.default_rng(mvs)
    model = [
        f"y{cv}.u{mv} = {{ gain = {gain}, delay = {delay * period}, lags = [{lag * period}] }}"
        for (cv, mv), (gain, delay, lag) in loops.pairs(mvs, random).items()
    ]
    lines = ["[devices.p]", 'type = "linear-sim"', *(f"inputs.u{mv} = 0" for mv in range(mvs))]
    lines += [*(f"outputs.y{cv} = 0" for cv in range(2 * mvs)), "[devices.p.model]", *model]
    lines += ["[controllers.c]", f"period = {period}", f"horizon = {loops.COEFFICIENTS * period}"]
    lines += [f"move_times = {[cycle * period for cycle in loops.BLOCKS]}", 'start_mode = "auto"']
    for mv in range(mvs):
        limits = f"range = [-50, 50], low = -40, high = 40, max_move = 3, cost = {random.normal()}"
        lines.append(f'mv.u{mv} = {{ point = "p.u{mv}", {limits} }}')
    for cv in range(2 * mvs):
        limits = f"range = [-50, 50], low = -12, high = 12, rank = {random.integers(1, 4)}"
        setpoint = f", setpoint = {random.uniform(-5, 5)}" * (cv < mvs // 3)
        lines.append(f'cv.y{cv} = {{ point = "p.y{cv}", {limits}{setpoint} }}')
    return "\n".join([*lines, "[controllers.c.model]", *model])


class _Operator:
    def __init__(self, child: Child, client: Client) -> None:
        self.child, self._client = child, client

    def __getitem__(self, name: str) -> float:
        return self._client.get_node(f"ns=2;s=c.{name}").read_value()

    def step_after(self, values: dict[str, float]) -> float:
        """Writes just after a cycle. Returns the seconds that the next one's step takes."""
        self._next_cycle()
        for name, value in values.items():
            self._client.get_node(f"ns=2;s=c.{name}").write_value(value)
        self._next_cycle()
        if self["state"] != Mode.AUTO:
            raise DisagreementError(f"the controller is not in auto: {self['reason_text']}")
        return self["solve_ms"] / 1000

    def _next_cycle(self) -> None:
        before, give_up_at = self["heartbeat"], time.monotonic() + 120
        while self["heartbeat"] == before:
            if time.monotonic() > give_up_at:
                raise DisagreementError("the controller has stopped cycling")
            time.sleep(0.05)


@contextmanager
def _operating(mvs: int, period: int) -> Iterator[_Operator]:
    with (
        tempfile.TemporaryDirectory() as folder,
        daemon(Path(folder), "large", _config(mvs, period)) as child,
        Client(child.url, timeout=60) as client,
    ):
        yield _Operator(child, client)


def _clash(mvs: int) -> dict[str, float]:
    return {
        f"y{cv}.{limit}": value
        for cv in range(4, 2 * mvs, 5)
        for limit, value in (("high", 40.0), ("low", 30.0))
    }


def rows() -> Iterator[Row]:
    with _operating(30, period=1) as operator:
        changes = [*_CHANGES, _clash(30), {"y0.weight": 1.0}, {"u2.on": False}, {"y4.on": False}]
        seconds = [operator.step_after(change) for change in changes]
        missed = operator["overruns"]
    yield Row(
        "30 × 60 daemon: worst step after a weight or on/off, share of the period",
        f"{median_and_worst(seconds)}, {missed} missed",
        "a period of 1 s",
        max(*seconds, 1.0 * bool(missed)),
        ("<", 1),
    )
    with _operating(100, period=15) as operator:
        operator.step_after({"y0.weight": 2.0} | _clash(100))
        peak = 1e6 * operator.child.megabytes("VmHWM")
    yield Row(
        "100 × 200 daemon: peak memory, share of 1 GB", f"{peak / 1e6:.0f} MB", "", peak / 1e9, ("<", 1)
    )
