"""A guess at which rows of a large QP bind, by Mehrotra's interior-point method.

An active-set solver takes an iteration for each row that changes sides; this, about fifteen in all.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from gateway.control.arrays import Floats
from gateway.control.qp.problem import Data, Solution, TimeLeft, time_limit

_MOST_ITERATIONS = 40
_GAP = 1e-7  # the mean product of a row's room and its force, at which one of the two is clearly the smaller
_LEAST_WIDTH = 1e-7
_SIDES = np.array([[-1.0], [1.0]])


def guess(rows: Floats, softness: Floats, data: Data, time_left: TimeLeft) -> Solution:
    """For a Hessian that is the identity. The multipliers of the rows that seem not to bind are 0.

    With λ the upper bounds' forces less the lower ones', it follows these equations as μ falls to 0:

        x + gradient + rowsᵀ·λ = 0
        rows·x − softness·λ = lower + room[0] = upper − room[1]
        room · force = μ
    """
    x = np.zeros(rows.shape[1])
    room = np.tile(np.maximum(data.upper - data.lower, _LEAST_WIDTH) / 2, (2, 1))
    force = np.ones(room.shape)
    for _ in range(_MOST_ITERATIONS):
        time_limit(time_left)
        if (gap := np.mean(room * force)) < _GAP:
            break
        multipliers = force[1] - force[0]
        misfit = rows @ x - softness * multipliers - data.lower - room[0]
        try:
            newton = _Newton(rows, softness, room, force, x + data.gradient + multipliers @ rows, misfit)
        except np.linalg.LinAlgError:
            break  # rows that bind have grown so stiff that rounding hides the rest; a rough guess will do
        _, more_room, more_force = newton.step(0.0)
        share = _reach(room, force, more_room, more_force)
        reached = np.mean((room + share * more_room) * (force + share * more_force))
        move, more_room, more_force = newton.step(gap * (reached / gap) ** 3 - more_room * more_force)
        share = 0.99 * _reach(room, force, more_room, more_force)
        x, room, force = x + share * move, room + share * more_room, force + share * more_force
    return Solution(x, (force[1] - force[0]) * (force > room).any(axis=0))


class _Newton:
    """The equations, linearised and reduced to x."""

    def __init__(
        self, rows: Floats, softness: Floats, room: Floats, force: Floats, unbalanced: Floats, misfit: Floats
    ) -> None:
        self._rows, self._room, self._force = rows, room, force
        self._unbalanced, self._misfit = unbalanced, misfit
        self._give = 1 / (force / room).sum(axis=0)
        self._stiffness = 1 / (softness + self._give)
        weighted = rows * np.sqrt(self._stiffness)[:, None]
        self._factor = cho_factor(np.eye(rows.shape[1]) + weighted.T @ weighted, check_finite=False)

    def step(self, product: Floats | float) -> tuple[Floats, Floats, Floats]:
        """The changes of x, of the rooms and of the forces that make for room · force = `product`."""
        wanted = product / self._room - self._force
        push = wanted[1] - wanted[0]
        shift = self._misfit + self._give * push
        move = -cho_solve(
            self._factor, self._unbalanced + (self._stiffness * shift) @ self._rows, check_finite=False
        )
        more_room = -_SIDES * self._give * (self._stiffness * (self._rows @ move + shift) - push)
        return move, more_room, wanted - self._force / self._room * more_room


def _reach(room: Floats, force: Floats, more_room: Floats, more_force: Floats) -> float:
    """The share of a step, up to all of it, that leaves every room and force positive."""
    return float(1 / max(1.0, (-more_room / room).max(), (-more_force / force).max()))
