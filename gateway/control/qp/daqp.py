"""DAQP, a dual active-set solver: exact, and fastest when it starts from the last cycle's active set."""

import daqp
import numpy as np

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

_ACTIVE, _AT_LOWER, _SOFT = 1, 2, 8
_OUT_OF_ITERATIONS, _OUT_OF_TIME = -4, -7
MOST_ITERATIONS = 10_000
# DAQP marks a row whose bounds meet as an equality, and keeps the mark when they part again.
_LEAST_WIDTH = 1e-10


class OutOfIterationsError(SolverError):
    """DAQP has used up the iterations that it was given."""


class DaqpSolver:
    """DAQP with its workspace kept between solves."""

    def __init__(self, qp: QpMatrices, start: Floats | None = None) -> None:
        """`start` are multipliers, whose rows make the first active set."""
        self._qp = qp
        self._start = start
        self._model: daqp.Model | None = None

    def solve(self, vectors: QpVectors, time_left: TimeLeft, iterations: int = MOST_ITERATIONS) -> Solution:
        upper = np.maximum(vectors.upper, vectors.lower + _LEAST_WIDTH)
        if self._model is None:
            self._model = self._set_up(QpVectors(vectors.gradient, vectors.lower, upper))
        elif (flag := self._model.update(f=vectors.gradient, bupper=upper, blower=vectors.lower)) < 0:
            raise SolverError(f"update failed with flag {flag}")
        self._model.settings = {"time_limit": time_limit(time_left), "iter_limit": iterations}
        x, _, flag, info = self._model.solve()
        if flag == _OUT_OF_TIME:
            raise DeadlineError
        if flag == _OUT_OF_ITERATIONS:
            raise OutOfIterationsError(f"no answer in {iterations} iterations")
        if flag <= 0:
            raise SolverError(f"exit flag {flag}")
        return Solution(np.array(x), np.array(info["lam"]))

    def _set_up(self, vectors: QpVectors) -> daqp.Model:
        qp = self._qp
        soft = qp.softness > 0
        sense = np.where(soft, _SOFT, 0)
        model = daqp.Model()
        model.settings = {"primal_tol": 1e-9, "eps_prox": -1e-5, "eta_prox": 1e-9, "eq_reduction": -1}
        flag, _ = model.setup(
            np.ascontiguousarray(qp.hessian),
            vectors.gradient,
            np.ascontiguousarray(qp.rows),
            vectors.upper,
            vectors.lower,
            sense.astype(np.intc),
        )
        if flag < 0:
            raise SolverError(f"set-up failed with flag {flag}")
        if soft.any():
            softness = np.where(soft, qp.softness, 1.0)
            model.soft_weights(rho_l=softness, rho_u=softness)
        if self._start is not None:
            # Only now, because the active set is factorised with the soft weights.
            sense += _ACTIVE * (self._start != 0) + _AT_LOWER * (self._start < 0)
            model.update(sense=sense.astype(np.intc))
        return model
