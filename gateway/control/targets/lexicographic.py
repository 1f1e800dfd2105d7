"""Lexicographic optimisation: each goal is met only with the freedom that the goals before it have left."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import NEGLIGIBLE, Flags, Floats, null_space, row_lengths, unit_rows
from gateway.control.qp import Chain, Data, Program, SolverError, SolverName, TimeLeft

_ROUNDING = 1e-8  # a violation or a multiplier below this is the solver's
_SIGNIFICANT = 1e-4  # a multiplier that is this share of the largest is no rounding error


@dataclass(frozen=True, slots=True)
class Band:
    """lower ≤ rows·x ≤ upper, for rows of length 1."""

    rows: Floats
    lower: Floats
    upper: Floats

    def __getitem__(self, chosen: Flags) -> "Band":
        return Band(self.rows[chosen], self.lower[chosen], self.upper[chosen])

    def __add__(self, other: "Band") -> "Band":
        return Band(
            np.vstack([self.rows, other.rows]),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.upper, other.upper]),
        )


class Freedom:
    """The points that serve all goals so far equally well: x + directions·y, within the kept band.

    A row that binds at a goal's optimum has the same value at all of its optima, so it is pinned: taken out
    of `directions`. Bounding it instead would hand the next solve a feasible set of no thickness.
    """

    def __init__(
        self, lower: Floats, upper: Floats, solvers: Sequence[SolverName], time_left: TimeLeft
    ) -> None:
        self.x = np.clip(0.0, lower, upper)
        self._kept = Band(np.eye(len(lower)), lower, upper)
        self._directions = self._kept.rows[:, lower < upper]
        self._solvers, self._time_left = solvers, time_left

    def approach(self, goal: Band, importance: Floats) -> None:
        """Minimise Σ (importance · violation)², and keep each row no worse from then on."""
        while (movable := self._movable(goal.rows)).any():
            goal, importance = goal[movable], importance[movable]
            band, lengths = self._reduced(goal)
            if self._satisfy(band) or not self._compromise(goal, band, importance * lengths):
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
            kept, band = self._constraints()
            force = np.abs(
                self._move(hessian / size, gradient / size, band, np.zeros(len(band.rows)), self._solvers)
            )
            binding = force >= max(_SIGNIFICANT * force.max(), _ROUNDING)
            steepness = row_lengths(reduced)
            settled = rows[curved][steepness**2 >= _SIGNIFICANT * size]
            if not (binding.any() or settled.size):
                return
            self._pin(np.vstack([kept.rows[binding], settled]))

    def minimise_movement(self, origin: Floats) -> None:
        gradient = (self.x - origin) @ self._directions
        if gradient.any():
            _, band = self._constraints()
            self._move(1.0, gradient, band, np.zeros(len(band.rows)), self._solvers)

    def _satisfy(self, goal: Band) -> bool:
        """Move to a point that meets the goal in full, if there is one."""
        if (goal.lower <= 0).all() and (goal.upper >= 0).all():
            return True
        band = self._constraints()[1] + goal
        # "Infeasible" is an ordinary answer here, and no reason to ask the reserve solver.
        with suppress(SolverError):
            self._move(1.0, np.zeros(band.rows.shape[1]), band, np.zeros(len(band.rows)), self._solvers[:1])
            return True
        return False

    def _compromise(self, goal: Band, reduced: Band, weight: Floats) -> bool:
        """Share the violations, and pin the rows that clash the hardest. False if none clash after all.

        Beside those rows, far lighter ones are solved only roughly; they get their turn in the next pass.
        """
        kept, band = self._constraints()
        softness = 1e-2 * np.minimum(weight.max() / weight, 1e6) ** 2
        # A row that y barely reaches lies very far away. Its multiplier is scaled to stay within 100.
        softness *= max(1.0, (1e-2 * np.maximum(reduced.lower, -reduced.upper) / softness).max())
        softness = np.concatenate([np.zeros(len(band.rows)), softness])
        force = np.abs(self._move(0.0, np.zeros(band.rows.shape[1]), band + reduced, softness, self._solvers))
        if (force * softness).max() <= _ROUNDING:
            return False
        self._pin((kept + goal).rows[force >= _SIGNIFICANT * force.max()])
        return True

    def _move(
        self,
        hessian: Floats | float,
        gradient: Floats,
        band: Band,
        softness: Floats,
        solvers: Sequence[SolverName],
    ) -> Floats:
        """Move x to the optimum of a problem in y, and return its multipliers. A scalar is a diagonal."""
        program = Program(
            hessian if isinstance(hessian, np.ndarray) else hessian * np.eye(len(gradient)),
            band.rows,
            softness,
        )
        solution = Chain(program, solvers).solve(Data(gradient, band.lower, band.upper), self._time_left)
        self.x = self.x + self._directions @ solution.x
        return solution.multipliers

    def _constraints(self) -> tuple[Band, Band]:
        """The kept rows that y can still change, in terms of x and in terms of y."""
        self._kept = self._kept[self._movable(self._kept.rows)]
        band, _ = self._reduced(self._kept)
        # Rounding must not make the present point infeasible.
        return self._kept, Band(band.rows, np.minimum(band.lower, 0), np.maximum(band.upper, 0))

    def _reduced(self, band: Band) -> tuple[Band, Floats]:
        """The band in terms of y, and how much of each row's length y reaches."""
        rows, lengths = unit_rows(band.rows @ self._directions)
        value = band.rows @ self.x
        return Band(rows, (band.lower - value) / lengths, (band.upper - value) / lengths), lengths

    def _movable(self, rows: Floats) -> Flags:
        return row_lengths(rows @ self._directions) > NEGLIGIBLE

    def _pin(self, rows: Floats) -> None:
        if rows.size:
            self._directions = self._directions @ null_space(unit_rows(rows @ self._directions)[0])
