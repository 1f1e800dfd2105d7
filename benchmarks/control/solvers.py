"""Solvers and packages that are given the condensed QP. Each returns a function from a cycle's data to x."""

import io
import tempfile
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

import daqp
import numpy as np
import osqp
from scipy import sparse

from gateway.control.qp import QpMatrices, QpVectors

Solve = Callable[[QpVectors], np.ndarray]


def with_daqp(program: QpMatrices) -> Solve:
    """With every row, and a tolerance of 1e-10: the reference."""
    model, soft = daqp.Model(), program.softness > 0
    model.settings = {"primal_tol": 1e-10, "iter_limit": 100_000, "eq_reduction": -1}
    wide, softness = np.ones(len(soft)), np.where(soft, program.softness, 1.0)
    model.setup(
        program.hessian, 0 * program.hessian[0], program.rows, wide, -wide, (8 * soft).astype(np.intc)
    )
    model.soft_weights(rho_l=softness, rho_u=softness)

    def solve(data: QpVectors) -> np.ndarray:
        model.update(f=data.gradient, bupper=data.upper, blower=data.lower)
        x, _, flag, _ = model.solve()
        if flag <= 0:
            raise RuntimeError(f"the reference failed with flag {flag}")
        return x

    return solve


def _shifts(program: QpMatrices) -> sparse.csc_matrix:
    """A soft row gets a variable s that costs s²/2, and is shifted by its column of this."""
    return sparse.diags(np.sqrt(program.softness), format="csc")[:, np.flatnonzero(program.softness)]


def with_osqp(program: QpMatrices, patience: tuple[float, float] = (1e9, 1e9), **settings: float) -> Solve:
    """Sparse, factorised once, and started from its last answer.

    `patience` is the time limit until a solve has taken twice the second limit, which holds from then on. So
    one long solve is seen and a dozen are not waited for. A solve that is cut off gives NaN.
    """
    solver, shifts, wide = osqp.OSQP(), _shifts(program), np.ones(len(program.rows))
    hessian = sparse.csc_matrix(sparse.block_diag([np.triu(program.hessian), sparse.eye(shifts.shape[1])]))
    rows = sparse.hstack([sparse.csc_matrix(program.rows), shifts], format="csc")
    solver.setup(
        hessian, np.zeros(rows.shape[1]), rows, -wide, wide, verbose=False, time_limit=patience[0], **settings
    )
    padding = np.zeros(shifts.shape[1])

    def solve(data: QpVectors) -> np.ndarray:
        solver.update(q=np.concatenate([data.gradient, padding]), l=data.lower, u=data.upper)
        with redirect_stdout(io.StringIO()):
            result = solver.solve(raise_error=False)
        if result.info.solve_time > 2 * patience[1]:
            solver.update_settings(time_limit=patience[1])
        return result.x * (
            np.nan if result.info.status_val == osqp.SolverStatus.OSQP_TIME_LIMIT_REACHED else 1
        )

    return solve


def with_cvxpy(program: QpMatrices, tolerance: float) -> Solve:
    """Parameters keep it from compiling the problem again, and OSQP starts warm."""
    import cvxpy

    shifts, (count, size) = _shifts(program), program.rows.shape
    x, slack = cvxpy.Variable(size), cvxpy.Variable(shifts.shape[1])
    gradient, lower, upper = cvxpy.Parameter(size), cvxpy.Parameter(count), cvxpy.Parameter(count)
    value = program.rows @ x + shifts @ slack
    cost = (cvxpy.quad_form(x, cvxpy.psd_wrap(program.hessian)) + cvxpy.sum_squares(slack)) / 2 + gradient @ x
    problem = cvxpy.Problem(cvxpy.Minimize(cost), [value >= lower, value <= upper])

    def solve(data: QpVectors) -> np.ndarray:
        gradient.value, lower.value, upper.value = data.gradient, data.lower, data.upper
        with redirect_stdout(io.StringIO()):
            problem.solve(
                solver=cvxpy.OSQP, warm_start=True, eps_abs=tolerance, eps_rel=tolerance, max_iter=100_000
            )
        return x.value

    return solve


def with_gekko(program: QpMatrices, folder: Path) -> Solve:
    """On this machine, never on its public server. It leaves its files in `folder`."""
    from gekko import GEKKO

    tempfile.tempdir, before = str(folder), tempfile.tempdir
    model = GEKKO(remote=False)
    tempfile.tempdir = before
    count, size = program.rows.shape
    x = model.Array(model.Var, size)
    gradient, lower, upper = (model.Array(model.Param, length) for length in (size, count, count))

    def product(row: np.ndarray) -> object:
        return sum(float(row[index]) * x[index] for index in np.flatnonzero(row))

    for row, variable, slope in zip(program.hessian, x, gradient, strict=True):
        model.Minimize(variable * (product(row) / 2 + slope))
    for row, softness, low, high in zip(program.rows, program.softness, lower, upper, strict=True):
        value = product(row)
        if softness:
            model.Minimize((slack := model.Var()) ** 2 / 2)
            value += float(softness) ** 0.5 * slack
        model.Equations([value >= low, value <= high])
    model.options.IMODE, model.options.SOLVER = 3, 3  # a static optimum, by IPOPT
    model.options.OTOL = model.options.RTOL = 1e-10  # at its defaults the move is wrong by all of max_move

    def solve(data: QpVectors) -> np.ndarray:
        values = np.concatenate([data.gradient, data.lower, data.upper])
        for parameter, value in zip([*gradient, *lower, *upper], values.tolist(), strict=True):
            parameter.value = value
        model.solve(disp=False)
        return np.array([variable.value[0] for variable in x])

    return solve
