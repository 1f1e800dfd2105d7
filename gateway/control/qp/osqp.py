"""OSQP, an operator-splitting solver. Its default tolerances miss the first move by a third of max_move."""

import io
import signal
from contextlib import redirect_stdout

import numpy as np
import osqp
from scipy import sparse

from gateway.control.qp.problem import (
    DeadlineError,
    QpMatrices,
    QpVectors,
    Solution,
    SolverError,
    TimeLeft,
    time_limit,
)


class OsqpSolver:
    """OSQP with its workspace kept between solves.

    Each soft row gets a variable s that costs s²/2 and shifts the row by √softness · s.
    """

    def __init__(self, qp: QpMatrices) -> None:
        soft = np.flatnonzero(qp.softness)
        self._size = len(qp.hessian)
        self._slacks = np.zeros(len(soft))
        shifts = sparse.diags(-np.sqrt(qp.softness), format="csc")[:, soft]
        self._hessian = sparse.block_diag([np.triu(qp.hessian), sparse.eye(len(soft))], format="csc")
        self._rows = sparse.hstack([sparse.csc_matrix(qp.rows), shifts], format="csc")
        self._solver: osqp.OSQP | None = None

    def solve(self, vectors: QpVectors, time_left: TimeLeft) -> Solution:
        gradient = np.concatenate([vectors.gradient, self._slacks])
        # It prints about polishing whatever `verbose` says.
        with redirect_stdout(io.StringIO()):
            if self._solver is None:
                self._solver = self._set_up(QpVectors(gradient, vectors.lower, vectors.upper))
            else:
                self._solver.update(q=gradient, l=vectors.lower, u=vectors.upper)
            self._solver.update_settings(time_limit=time_limit(time_left))
            result = self._solver.solve(raise_error=False)
        if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
            # It takes over Ctrl-C while it solves, and keeps it to itself.
            signal.raise_signal(signal.SIGINT)
        if result.info.status_val == osqp.SolverStatus.OSQP_TIME_LIMIT_REACHED:
            raise DeadlineError
        if result.info.status_val not in (
            osqp.SolverStatus.OSQP_SOLVED,
            osqp.SolverStatus.OSQP_SOLVED_INACCURATE,
        ):
            raise SolverError(result.info.status)
        return Solution(np.array(result.x[: self._size]), np.array(result.y))

    def _set_up(self, vectors: QpVectors) -> osqp.OSQP:
        solver = osqp.OSQP()
        try:
            solver.setup(
                sparse.csc_matrix(self._hessian),
                vectors.gradient,
                sparse.csc_matrix(self._rows),
                vectors.lower,
                vectors.upper,
                verbose=False,
                eps_abs=1e-9,
                eps_rel=1e-9,
                max_iter=100_000,
                polishing=True,
            )
        except osqp.OSQPException as error:
            raise SolverError(f"set-up failed with code {error}") from error
        return solver
