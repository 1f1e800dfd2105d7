"""Lexicographic optimisation: each goal is met only with the freedom that the goals before it have left."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import NEGLIGIBLE, Flags, Floats, null_space, row_lengths, unit_rows
from gateway.control.qp import FallbackChain, QpMatrices, QpVectors, SolverError, TimeLeft

_ROUNDING = 1e-8  # a violation or a multiplier below this is the solver's
_SIGNIFICANT = 1e-4  # a multiplier that is this share of the largest is no rounding error


@dataclass(frozen=True, slots=True)
class LinearConstraints:
    """The constraints lower ≤ rows·x ≤ upper, for rows of length 1."""

    rows: Floats
    lower: Floats
    upper: Floats

    def __getitem__(self, chosen: Flags) -> "LinearConstraints":
        return LinearConstraints(self.rows[chosen], self.lower[chosen], self.upper[chosen])

    def __add__(self, other: "LinearConstraints") -> "LinearConstraints":
        return LinearConstraints(
            np.vstack([self.rows, other.rows]),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.upper, other.upper]),
        )


class LexicographicSolver:
    """Meets goals in order of rank, each only as far as those before it allow.

    The points that serve all goals so far equally well are x + directions·y, within the kept constraints.

    A row that binds at a goal's optimum has the same value at all of its optima, so it is pinned: taken out
    of `directions`. Bounding it instead would hand the next solve a feasible set of no thickness.
    """

    def __init__(self, lower: Floats, upper: Floats, solvers: Sequence[str], time_left: TimeLeft) -> None:
        self.x = np.clip(0.0, lower, upper)
        self._kept = LinearConstraints(np.eye(len(lower)), lower, upper)
        self._directions = self._kept.rows[:, lower < upper]
        self._solvers, self._time_left = solvers, time_left

    def minimise_violation(self, goal: LinearConstraints, importance: Floats) -> None:
        """Minimise Σ (importance · violation)², and keep each row no worse from then on."""
        while (movable := self._movable(goal.rows)).any():
            goal, importance = goal[movable], importance[movable]
            constraints, lengths = self._reduced(goal)
            if self._satisfy(constraints) or not self._compromise(goal, constraints, importance * lengths):
                self._pin(goal.rows[goal.lower == goal.upper])
                self._kept += goal
                return

    def minimise_cost(self, cost: Floats, squares: Floats, scale: float) -> None:
        """Minimise cost·x + ‖squares·x‖².

        `scale` is the size of the terms that `cost` sums, by which a cost that cancels out is known.
        """
        # One pass settles the dearest variables, and the next those whose cost was lost beside theirs.
        rows, _ = unit_rows(squares)
        scale += float(np.sum(squares**2))
        while self._directions.size and scale:
            curved = self._movable(rows)
            reduced = squares[curved] @ self._directions
            hessian = 2 * reduced.T @ reduced
            gradient = (cost + 2 * (squares @ self.x) @ squares) @ self._directions
            size = max(np.linalg.norm(gradient), np.linalg.norm(hessian))
            if size <= 1e-12 * scale:
                return
            kept, constraints = self._constraints()
            multipliers = np.abs(self._move(hessian / size, gradient / size, constraints, self._solvers))
            binding = multipliers >= max(_SIGNIFICANT * multipliers.max(), _ROUNDING)
            steepness = row_lengths(reduced)
            settled = rows[curved][steepness**2 >= _SIGNIFICANT * size]
            if not (binding.any() or settled.size):
                return
            self._pin(np.vstack([kept.rows[binding], settled]))

    def minimise_movement(self, origin: Floats) -> None:
        gradient = (self.x - origin) @ self._directions
        if gradient.any():
            _, constraints = self._constraints()
            self._move(1.0, gradient, constraints, self._solvers)

    def _satisfy(self, goal: LinearConstraints) -> bool:
        """Move to a point that meets the goal in full, if there is one."""
        if (goal.lower <= 0).all() and (goal.upper >= 0).all():
            return True
        constraints = self._constraints()[1] + goal
        # "Infeasible" is an ordinary answer here, and no reason to ask the reserve solver.
        with suppress(SolverError):
            self._move(1.0, np.zeros(constraints.rows.shape[1]), constraints, self._solvers[:1])
            return True
        return False

    def _compromise(self, goal: LinearConstraints, reduced: LinearConstraints, weight: Floats) -> bool:
        """Share the violations, and pin the rows that clash the hardest. False if none clash after all.

        Beside those rows, far lighter ones are solved only roughly; they get their turn in the next pass.
        """
        kept, constraints = self._constraints()
        softness = 1e-2 * np.minimum(weight.max() / weight, 1e6) ** 2
        # A row that y barely reaches lies very far away. Its multiplier is scaled to stay within 100.
        softness *= max(1.0, (1e-2 * np.maximum(reduced.lower, -reduced.upper) / softness).max())
        softness = np.concatenate([np.zeros(len(constraints.rows)), softness])
        gradient = np.zeros(constraints.rows.shape[1])
        multipliers = np.abs(self._move(0.0, gradient, constraints + reduced, self._solvers, softness))
        if (multipliers * softness).max() <= _ROUNDING:
            return False
        self._pin((kept + goal).rows[multipliers >= _SIGNIFICANT * multipliers.max()])
        return True

    def _move(
        self,
        hessian: Floats | float,
        gradient: Floats,
        constraints: LinearConstraints,
        solvers: Sequence[str],
        softness: Floats | None = None,
    ) -> Floats:
        """Move x to the optimum of a problem in y, and return its multipliers. A scalar is a diagonal.

        Without `softness`, every row is hard.
        """
        qp = QpMatrices(
            hessian if isinstance(hessian, np.ndarray) else hessian * np.eye(len(gradient)),
            constraints.rows,
            np.zeros(len(constraints.rows)) if softness is None else softness,
        )
        vectors = QpVectors(gradient, constraints.lower, constraints.upper)
        solution = FallbackChain(qp, solvers).solve(vectors, self._time_left)
        self.x = self.x + self._directions @ solution.x
        return solution.multipliers

    def _constraints(self) -> tuple[LinearConstraints, LinearConstraints]:
        """The kept rows that y can still change, in terms of x and in terms of y."""
        self._kept = self._kept[self._movable(self._kept.rows)]
        constraints, _ = self._reduced(self._kept)
        # Rounding must not make the present point infeasible.
        lower, upper = np.minimum(constraints.lower, 0), np.maximum(constraints.upper, 0)
        return self._kept, LinearConstraints(constraints.rows, lower, upper)

    def _reduced(self, constraints: LinearConstraints) -> tuple[LinearConstraints, Floats]:
        """The constraints in terms of y, and how much of each row's length y reaches."""
        rows, lengths = unit_rows(constraints.rows @ self._directions)
        value = constraints.rows @ self.x
        lower, upper = (constraints.lower - value) / lengths, (constraints.upper - value) / lengths
        return LinearConstraints(rows, lower, upper), lengths

    def _movable(self, rows: Floats) -> Flags:
        return row_lengths(rows @ self._directions) > NEGLIGIBLE

    def _pin(self, rows: Floats) -> None:
        if rows.size:
            self._directions = self._directions @ null_space(unit_rows(rows @ self._directions)[0])
