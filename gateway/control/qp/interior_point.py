"""A guess at which rows of a large QP bind, by Mehrotra's interior-point method.

An active-set solver takes an iteration for each row that changes sides; this, about fifteen in all.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from gateway.control.arrays import Floats
from gateway.control.qp.problem import QpVectors, Solution, TimeLeft, time_limit

_MOST_ITERATIONS = 40
_GAP = 1e-7  # the mean product of a row's slack and its dual, at which one of the two is clearly the smaller
_LEAST_WIDTH = 1e-7
_SIDES = np.array([[-1.0], [1.0]])


def warm_start(rows: Floats, softness: Floats, vectors: QpVectors, time_left: TimeLeft) -> Solution:
    """For a Hessian that is the identity. The multipliers of the rows that seem not to bind are 0.

    With λ the upper bounds' duals less the lower ones', it follows these equations as μ falls to 0:

        x + gradient + rowsᵀ·λ = 0
        rows·x − softness·λ = lower + slack[0] = upper − slack[1]
        slack · dual = μ
    """
    x = np.zeros(rows.shape[1])
    slack = np.tile(np.maximum(vectors.upper - vectors.lower, _LEAST_WIDTH) / 2, (2, 1))
    dual = np.ones(slack.shape)
    for _ in range(_MOST_ITERATIONS):
        time_limit(time_left)
        if (gap := np.mean(slack * dual)) < _GAP:
            break
        multipliers = dual[1] - dual[0]
        misfit = rows @ x - softness * multipliers - vectors.lower - slack[0]
        try:
            newton = _Newton(rows, softness, slack, dual, x + vectors.gradient + multipliers @ rows, misfit)
        except np.linalg.LinAlgError:
            break  # rows that bind have grown so stiff that rounding hides the rest; a rough guess will do
        _, slack_step, dual_step = newton.step(0.0)
        share = _reach(slack, dual, slack_step, dual_step)
        reached = np.mean((slack + share * slack_step) * (dual + share * dual_step))
        move, slack_step, dual_step = newton.step(gap * (reached / gap) ** 3 - slack_step * dual_step)
        share = 0.99 * _reach(slack, dual, slack_step, dual_step)
        x, slack, dual = x + share * move, slack + share * slack_step, dual + share * dual_step
    return Solution(x, (dual[1] - dual[0]) * (dual > slack).any(axis=0))


class _Newton:
    """The equations, linearised and reduced to x."""

    def __init__(
        self, rows: Floats, softness: Floats, slack: Floats, dual: Floats, unbalanced: Floats, misfit: Floats
    ) -> None:
        self._rows, self._slack, self._dual = rows, slack, dual
        self._unbalanced, self._misfit = unbalanced, misfit
        self._compliance = 1 / (dual / slack).sum(axis=0)
        self._stiffness = 1 / (softness + self._compliance)
        weighted = rows * np.sqrt(self._stiffness)[:, None]
        self._factor = cho_factor(np.eye(rows.shape[1]) + weighted.T @ weighted, check_finite=False)

    def step(self, product: Floats | float) -> tuple[Floats, Floats, Floats]:
        """The changes of x, of the slacks and of the duals that make for slack · dual = `product`."""
        wanted = product / self._slack - self._dual
        push = wanted[1] - wanted[0]
        shift = self._misfit + self._compliance * push
        move = -cho_solve(
            self._factor, self._unbalanced + (self._stiffness * shift) @ self._rows, check_finite=False
        )
        slack_step = -_SIDES * self._compliance * (self._stiffness * (self._rows @ move + shift) - push)
        return move, slack_step, wanted - self._dual / self._slack * slack_step


def _reach(slack: Floats, dual: Floats, slack_step: Floats, dual_step: Floats) -> float:
    """The share of a step, up to all of it, that leaves every slack and dual positive."""
    return float(1 / max(1.0, (-slack_step / slack).max(), (-dual_step / dual).max()))
