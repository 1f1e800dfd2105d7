"""SciPy's HiGHS, a simplex solver: slow, but it shares no weakness with DAQP.

SciPy offers it for linear programs only. So each square in the objective is replaced by chords, which are
shortest around the last answer, and the LP is solved again until the answer stops moving.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from gateway.control.arrays import Floats
from gateway.control.qp.problem import (
    DeadlineError,
    QpMatrices,
    QpVectors,
    Solution,
    SolverError,
    TimeLeft,
    time_limit,
)

_REACH = 2.0 ** np.arange(-32, 22)
_KNOTS = np.concatenate([-_REACH[::-1], [0.0], _REACH])  # as distances from the last answer
_MIDDLES = (_KNOTS[1:] + _KNOTS[:-1]) / 2
_ROUNDS = 60
_OUT_OF_TIME = 1  # or of iterations, which have no limit here
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}


class HighsSolver:
    """HiGHS, on a QP that is turned into a sequence of LPs.

    The LP's variables are x, each row's value within its bounds, and each soft row's share of each chord.

    The Hessian enters as further soft rows that want to be 0, one for each of its eigenvectors.
    """

    def __init__(self, qp: QpMatrices) -> None:
        curvatures, directions = np.linalg.eigh(qp.hessian)
        curved = curvatures > 1e-14 * max(curvatures.max(), 1e-300)
        self._count = len(qp.rows)
        self._padding = np.zeros(np.count_nonzero(curved))
        rows = np.vstack([qp.rows, directions.T[curved]])
        softness = np.concatenate([qp.softness, 1 / curvatures[curved]])
        self._soft = np.flatnonzero(softness)
        self._softness = softness[self._soft]
        identity = sparse.eye(len(rows), format="csc")
        chords = sparse.kron(identity[:, self._soft], np.ones((1, len(_MIDDLES))))
        self._equations = sparse.hstack([sparse.csc_matrix(rows), -identity, -chords], format="csc")

    def solve(self, vectors: QpVectors, time_left: TimeLeft) -> Solution:
        violations = np.concatenate([-np.clip(0.0, vectors.lower, vectors.upper), self._padding])[self._soft]
        for _ in range(_ROUNDS):
            solution, change = self._solve_around(vectors, violations, time_limit(time_left))
            violations += change
            if (np.abs(change) <= 1e-9 * (1 + np.abs(violations))).all():
                break
        return solution

    def _solve_around(
        self, vectors: QpVectors, violations: Floats, seconds: float
    ) -> tuple[Solution, Floats]:
        size, count = len(vectors.gradient), self._equations.shape[0]
        slopes = (violations[:, None] + _MIDDLES) / self._softness[:, None]
        # A chord left of the centre is travelled backwards.
        lengths = np.tile(np.diff(_KNOTS) * np.sign(_MIDDLES), len(violations))
        lower = np.concatenate([np.full(size, -np.inf), vectors.lower, self._padding, np.minimum(lengths, 0)])
        upper = np.concatenate([np.full(size, np.inf), vectors.upper, self._padding, np.maximum(lengths, 0)])
        centre = np.zeros(count)
        centre[self._soft] = violations
        result = linprog(
            np.concatenate([vectors.gradient, np.zeros(count), slopes.ravel()]),
            A_eq=self._equations,
            b_eq=centre,
            bounds=np.column_stack([lower, upper]),
            method="highs-ds",
            options=_OPTIONS | {"time_limit": seconds},
        )
        if result.status == _OUT_OF_TIME:
            raise DeadlineError
        if result.status != 0:
            raise SolverError(result.message)
        change = result.x[size + count :].reshape(len(violations), len(_MIDDLES)).sum(axis=1)
        return Solution(result.x[:size], -result.eqlin.marginals[: self._count]), change
