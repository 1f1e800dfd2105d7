"""DAQP on those rows of a large QP that bind or nearly do. It scans every row that it has at every iteration.

Rows are added as the answer violates them. An optimum that violates none of the rest is the whole problem's.
When very many rows change sides at once, DAQP is started again from a guess at those that bind.
"""

import numpy as np
from scipy.linalg import solve_triangular

from gateway.control.arrays import Floats, Integers, all_finite, largest, row_lengths, some
from gateway.control.qp import daqp, interior_point
from gateway.control.qp.problem import QpMatrices, QpVectors, Solution, SolverError, TimeLeft

_VIOLATED = 1e-9
_REMEMBERED = 10  # solves for which a row that has bound stays in
# A new choice of rows costs a new factorisation, which grows with the cube of those that bind. So it takes in
# this many rows that are only near their bounds, and this many more for each that binds.
_SPARE, _SPARE_EACH = 150, 3


class LazyDaqpSolver:
    """DAQP on a chosen part of a large QP's rows.

    Solves for w = Lᵀ·x, where hessian = L·Lᵀ, so that the Hessian is factorised only once.
    """

    def __init__(self, qp: QpMatrices) -> None:
        count, size = qp.rows.shape
        self._qp, self._identity = qp, np.eye(size)
        self._inverse = solve_triangular(np.linalg.cholesky(qp.hessian), self._identity, lower=True)
        self._rows = qp.rows @ self._inverse.T
        # Over these, a row's distance from its bound is the root of what it would cost to be pushed that far.
        self._lengths = np.sqrt(row_lengths(self._rows) ** 2 + qp.softness + 1e-300)
        self._chosen: Integers = np.arange(0)
        self._kept = np.zeros(count, dtype=bool)  # within a solve the choice only grows, so that it ends
        self._solver: daqp.DaqpSolver | None = None
        self._idle = np.full(count, _REMEMBERED)  # solves since each row last bound
        # It outlasts a deadline, or each late cycle would throw DAQP's progress away for the same guess.
        self._warm_started = False

    def solve(self, vectors: QpVectors, time_left: TimeLeft) -> Solution:
        vectors = QpVectors(self._inverse.dot(vectors.gradient), vectors.lower, vectors.upper)
        self._idle += 1
        self._kept[:] = False
        try:
            return self._add_rows(vectors, time_left)
        except daqp.OutOfIterationsError:
            if self._warm_started:
                raise
            start = interior_point.warm_start(self._rows, self._qp.softness, vectors, time_left)
            self._choose(start.multipliers, self._excess(start.x.dot(self._inverse), vectors))
            self._warm_started = True
            return self._add_rows(vectors, time_left)

    def _add_rows(self, vectors: QpVectors, time_left: TimeLeft) -> Solution:
        while True:
            solution = self._solve_chosen(vectors, time_left)
            if not all_finite(solution.x):
                raise SolverError("the answer is not finite")
            excess = self._excess(solution.x, vectors)
            excess[self._chosen] = np.minimum(excess[self._chosen], 0.0)
            self._idle[solution.multipliers != 0] = 0
            too_many = not some(self._kept) and len(self._chosen) > 2 * self._wanted(solution.multipliers, 0)
            if largest(excess) <= _VIOLATED and not too_many:
                self._warm_started = False
                return solution
            self._choose(solution.multipliers, excess)

    def _solve_chosen(self, vectors: QpVectors, time_left: TimeLeft) -> Solution:
        chosen, multipliers = self._chosen, np.zeros(len(self._idle))
        if self._solver is None:
            return Solution(-vectors.gradient.dot(self._inverse), multipliers)
        # This many iterations take about a third as long as the guess does.
        few = max(self._rows.size // (2 * len(chosen)), 100)
        iterations = daqp.MOST_ITERATIONS if self._warm_started else few
        part = self._solver.solve(
            QpVectors(vectors.gradient, vectors.lower[chosen], vectors.upper[chosen]), time_left, iterations
        )
        multipliers[chosen] = part.multipliers
        return Solution(part.x.dot(self._inverse), multipliers)

    def _excess(self, x: Floats, vectors: QpVectors) -> Floats:
        value = self._qp.values_at(x)
        return np.maximum(value - vectors.upper, vectors.lower - value)

    def _wanted(self, multipliers: Floats, violated: int) -> int:
        recent, binding = np.count_nonzero(self._idle < _REMEMBERED), np.count_nonzero(multipliers)
        return int(violated + recent + _SPARE + _SPARE_EACH * binding)

    def _choose(self, multipliers: Floats, excess: Floats) -> None:
        self._idle[multipliers != 0] = 0
        distance = np.where(self._idle < _REMEMBERED, -np.inf, -excess / self._lengths)
        violated = (excess > _VIOLATED) & (self._idle >= _REMEMBERED)
        last = min(self._wanted(multipliers, int(violated.sum())), len(distance)) - 1
        self._kept |= distance <= np.partition(distance, last)[last]
        self._chosen = chosen = np.flatnonzero(self._kept)
        part = QpMatrices(self._identity, self._rows.take(chosen, axis=0), self._qp.softness[chosen])
        self._solver = daqp.DaqpSolver(part, multipliers[chosen])
