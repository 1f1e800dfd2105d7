"""Tries solvers in turn until one gives an answer that passes the check."""

from collections.abc import Sequence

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
from gateway.control.qp.solvers import load_solver


class FallbackChain:
    """Solves one QP again and again, each time by the first of its solvers whose answer passes."""

    def __init__(self, qp: QpMatrices, order: Sequence[str]) -> None:
        self._qp = qp
        self._order = order
        self._warm: dict[str, Solver] = {}

    def solve(self, vectors: QpVectors, time_left: TimeLeft = unlimited) -> Solution:
        """A checked solution, or `SolverError` with what went wrong in each solver."""
        check_vectors(self._qp, vectors)
        failures = {}
        for name in self._order:
            # A workspace that has failed is thrown away, and its solver gets one try from scratch.
            for _ in range(2 if name in self._warm else 1):
                try:
                    solver = self._warm.pop(name, None) or load_solver(name)(self._qp)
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
