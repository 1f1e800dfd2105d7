"""Spline DMC beside step DMC on the three tanks. Run as `python -m benchmarks.three_tanks`."""

import statistics
import time
from typing import Any
from unittest.mock import patch

from scipy.optimize import brentq

from gateway.control.controller import Controller
from gateway.runtime.process.logs import configure_logging
from rigs.three_tanks import PLANTS, outcome, spline, steps


def row(moves: tuple[str, ...], plant: str) -> str:
    seconds, step = [], Controller.step

    def timed(*arguments: Any) -> object:
        began = time.thread_time()
        result = step(*arguments)
        seconds.append(time.thread_time() - began)
        return result

    with patch.object(Controller, "step", timed):
        runs = [outcome(moves, plant, scenario) for scenario in ("setpoint", "leak")]
    figures = " | ".join(f"{run.iae:.2f} | {run.oscillation:z.2f} | {run.travel:.2f}" for run in runs)
    return f"{figures} | {1000 * statistics.median(seconds):.2f}"


def rise_time(moves: tuple[str, ...]) -> float:
    return outcome(moves, "W3", "setpoint").rise_time


def main() -> None:
    configure_logging("error")
    wanted = rise_time(spline())
    matched = brentq(lambda weight: rise_time(steps(weight)) - wanted, 0.1, 10, xtol=1e-3)
    rivals = {
        "spline": spline(),
        "step": steps(),
        "step, equal rise": steps(matched),
    }
    print(f"Step DMC rises as the spline does with a move weight of {matched:.3f}.")
    other_readings = {
        "spline that rests after 8 min": spline((0, 3, 6, 8)),
        "spline, weight 0.5": spline(move_weight=0.5),
        "step, weight 1.2": steps(1.2),
    }
    for name, moves in (rivals | other_readings).items():
        print(f"{name}: 90 % of a step on W3 after {rise_time(moves):.2f} min")
    figures = "IAE | Oscillation | Travel"
    print(f"\n| Plant | Moves | Setpoint: {figures} | Leak: {figures} | Solve, ms |")
    print("|---" * 9 + "|")
    for plant in PLANTS:
        for name, moves in rivals.items():
            print(f"| {plant} | {name} | {row(moves, plant)} |")


if __name__ == "__main__":
    main()
