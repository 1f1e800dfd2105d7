"""Tries solvers in turn until one gives an answer that passes the check."""

from collections.abc import Sequence
from enum import StrEnum
from importlib import import_module

from gateway.control.qp.problem import (
    Data,
    DeadlineError,
    Program,
    Solution,
    Solver,
    SolverError,
    TimeLeft,
    check_data,
    check_solution,
    unlimited,
)


class SolverName(StrEnum):
    DAQP = "daqp"
    LAZY_DAQP = "lazy_daqp"
    OSQP = "osqp"
    HIGHS = "highs"

    def load(self) -> type[Solver]:
        """Imported on first use: the reserve solvers would add half a second to every start."""
        adapter: type[Solver] = import_module(f"gateway.control.qp.{self}").Adapter
        return adapter


class Chain:
    def __init__(self, program: Program, order: Sequence[SolverName]) -> None:
        self._program = program
        self._order = order
        self._warm: dict[SolverName, Solver] = {}

    def solve(self, data: Data, time_left: TimeLeft = unlimited) -> Solution:
        """A checked solution, or `SolverError` with what went wrong in each solver."""
        check_data(self._program, data)
        failures = {}
        for name in self._order:
            # A workspace that has failed is thrown away, and its solver gets one try from scratch.
            for _ in range(2 if name in self._warm else 1):
                try:
                    solver = self._warm.pop(name, None) or name.load()(self._program)
                    solution = solver.solve(data, time_left)
                    check_solution(self._program, data, solution)
                except DeadlineError:
                    self._warm[name] = solver
                    raise
                except (SolverError, ArithmeticError, RuntimeError, ValueError) as error:
                    failures[name] = f"{name}: {error}"
                else:
                    self._warm[name] = solver
                    return solution
        raise SolverError("; ".join(failures.values()))
