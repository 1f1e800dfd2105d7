"""Puts the controller and a rival through the cycles of one closed loop in turns, and checks their moves."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.control.loops import Case, record
from benchmarks.control.problem import Condensed, Problem
from benchmarks.control.solvers import Solve, with_daqp
from benchmarks.rows import DisagreementError, Row, median_and_worst
from gateway.control.controller import Controller

OUR_TOLERANCE, PEERS_TOLERANCE = 1e-4, 0.02  # of max_move
_TURNS = 10  # in each pass through the loop, because a shared machine's speed changes from second to second
_LEAST_SECONDS = 4.0  # for which the passes are repeated

Calls = Sequence[Callable[[], object]]


@dataclass(frozen=True)
class Heat:
    """The seconds of every cycle but each pass's first, which also builds or factorises matrices."""

    ours: np.ndarray
    theirs: np.ndarray
    results: list  # theirs

    @property
    def ratio(self) -> float:
        return float(np.median(self.theirs) / np.median(self.ours))


class Race:
    def __init__(self, case: Case) -> None:
        self.case, self._cycles = case, record(case)
        self.problem = Problem(case)
        self.situations = [self.problem.situation(cycle) for cycle in self._cycles]
        self.condensed = Condensed(self.problem)
        self._data = [self.condensed.data(situation) for situation in self.situations]
        seconds, answers = _timed(self.solving(with_daqp(self.condensed.program)))
        self._reference_seconds, self._reference = seconds[1:], self.first_moves(answers)

    def solving(self, solve: Solve) -> Calls:
        return [partial(solve, data) for data in self._data]

    def first_moves(self, answers: list) -> np.ndarray:
        return np.array([self.condensed.first_move(x) for x in answers])

    def run(self, theirs: Calls) -> Heat:
        ours_seconds, their_seconds, began = [], [], time.perf_counter()
        while not ours_seconds or time.perf_counter() - began < _LEAST_SECONDS:
            step = Controller(self.case.design).step
            ours = [partial(step, cycle.readings, cycle.settings) for cycle in self._cycles]
            results = []
            for turn in range(_TURNS):
                ours_seconds += _timed(_share(ours, turn))[0][not turn :]
                seconds, answers = _timed(_share(theirs, turn))
                their_seconds += seconds[not turn :]
                results += answers
        return Heat(np.array(ours_seconds), np.array(their_seconds), results)

    def error(self, moves: np.ndarray) -> float:
        """The largest of any first move, as a share of max_move. `moves` may be those of every nth cycle."""
        reference = self._reference[:: len(self._reference) // len(moves)]
        return float(np.nanmax(np.abs(moves - reference) / self.problem.max_move))

    def accuracy(self) -> Row:
        error = self.error(np.array([cycle.result.plan.mv[0] - cycle.readings.mv for cycle in self._cycles]))
        if error > OUR_TOLERANCE:
            raise DisagreementError(f"{self.case.name}: our first move is off by {error:.1e} of max_move")
        return Row(
            f"{self.case.name}: first move's error, share of that allowed",
            f"{error:.0e} of max_move",
            f"plain DAQP: {median_and_worst(self._reference_seconds)}",
            error / OUR_TOLERANCE,
            ("≤", 1),
        )

    def row(self, name: str, heat: Heat, moves: np.ndarray, faster: float | None, agrees: bool = True) -> Row:
        """Without `agrees`, the rival's tolerances may be too loose, and the row only says how far."""
        if (error := self.error(moves)) > PEERS_TOLERANCE and agrees:
            raise DisagreementError(f"{self.case.name}: {name} is off by {error:.1e} of max_move")
        if cut_off := np.isnan(moves[:, 0]).sum():
            name += f" ({cut_off} of {len(moves)} cut off)"
        return Row(
            f"{self.case.name}: step, times faster",
            median_and_worst(heat.ours),
            f"{name}: {median_and_worst(heat.theirs)}, off by {error:.0e}",
            heat.ratio,
            ("≥", faster) if faster else None,
        )


def _share(calls: Calls, turn: int) -> Calls:
    return calls[len(calls) * turn // _TURNS : len(calls) * (turn + 1) // _TURNS]


def _timed(calls: Calls) -> tuple[list[float], list]:
    seconds, results = [], []
    for call in calls:
        began = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - began)
        results.append(result.copy() if isinstance(result, np.ndarray) else None)
    return seconds, results
