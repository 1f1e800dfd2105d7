"""Tries solvers in turn until one gives an answer that passes the check."""

from collections.abc import Sequence
from enum import StrEnum
from importlib import import_module

from gateway.control.qp.problem import (
    DeadlineError,
    QpMatrices,
    QpVectors,
    Solution,
    Solver,
    SolverError,
    TimeLeft,
    check_solution,
    check_vectors,
    unlimited,
)


class SolverName(StrEnum):
    DAQP = "daqp"
    LAZY_DAQP = "lazy_daqp"
    OSQP = "osqp"
    HIGHS = "highs"

    def load(self) -> type[Solver]:
        """Imported on first use: the reserve solvers would add half a second to every start."""
        adapter: type[Solver] = getattr(
            import_module(f"gateway.control.qp.{self}"), self.title().replace("_", "") + "Solver"
        )
        return adapter


class FallbackChain:
    def __init__(self, qp: QpMatrices, order: Sequence[SolverName]) -> None:
        self._qp = qp
        self._order = order
        self._warm: dict[SolverName, Solver] = {}

    def solve(self, vectors: QpVectors, time_left: TimeLeft = unlimited) -> Solution:
        """A checked solution, or `SolverError` with what went wrong in each solver."""
        check_vectors(self._qp, vectors)
        failures = {}
        for name in self._order:
            # A workspace that has failed is thrown away, and its solver gets one try from scratch.
            for _ in range(2 if name in self._warm else 1):
                try:
                    solver = self._warm.pop(name, None) or name.load()(self._qp)
                    solution = solver.solve(vectors, time_left)
                    check_solution(self._qp, vectors, solution)
                except DeadlineError:
                    self._warm[name] = solver
                    raise
                except (SolverError, ArithmeticError, RuntimeError, ValueError) as error:
                    failures[name] = f"{name}: {error}"
                else:
                    self._warm[name] = solver
                    return solution
        raise SolverError("; ".join(failures.values()))
