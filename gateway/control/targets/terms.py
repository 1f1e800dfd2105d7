"""The optimizer's problem as terms that are linear in x, the free MVs' changes as fractions of their spans.

    terms = start + slopes · x

They are, in this order: each goal's distance past its bound, in units of x; the marginal cost of each
variable that has a cost; and each MV's distance from its anchor. Only `start` changes between cycles.
"""

from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import NEGLIGIBLE, Flags, Floats, Integers, row_lengths, unit_rows
from gateway.control.targets.goals import GoalTable


@dataclass(frozen=True)
class Costs:
    """The economic objective.

    Σ linear · value + quadratic · (value − centre)², over the variables that have either.
    """

    variable: Integers
    linear: Floats
    quadratic: Floats
    centre: Floats


class Terms:
    """The goals, the costs and the movements, as linear functions of x."""

    def __init__(self, goals: GoalTable, costs: Costs, lines: Floats, concern: Floats) -> None:
        """`lines` is (variables, free MVs): how each variable's steady state changes with x."""
        self.goals, self.costs, self.lines, self.concern = goals, costs, lines, concern
        rows, lengths = unit_rows(lines[goals.variable])
        self.rows: Floats = rows * goals.side[:, None]
        self.lengths = lengths
        self.importance: Floats = lengths / concern[goals.variable]  # of a unit of distance, in concerns
        self.cost_lines = lines[costs.variable]
        curvature = 2 * costs.quadratic
        self.slopes = np.vstack([self.rows, curvature[:, None] * self.cost_lines, np.eye(lines.shape[1])])
        self.distances = slice(len(rows))
        self.marginals = slice(len(rows), len(rows) + len(curvature))
        self.movements = slice(self.marginals.stop, None)
        self._free = goals.variable[: lines.shape[1]]  # the first goals are the free MVs' low limits
        self._variables = np.concatenate([goals.variable, costs.variable, self._free])
        self._scale = np.concatenate([goals.side / lengths, curvature, 1 / lengths[: len(self._free)]])
        self._constant = np.zeros(len(self.slopes))
        self._constant[self.marginals] = costs.linear

    def start(self, base: Floats, bounds: Floats, anchor: Floats) -> Floats:
        """`base` is where each variable settles at x = 0."""
        origins = np.concatenate([bounds, self.costs.centre, anchor.take(self._free)])
        start: Floats = (base.take(self._variables) - origins) * self._scale + self._constant
        return start


class Sensitivity:
    """How x follows the terms' start while one set of terms after another is made as small as it can be.

    x = `matrix` · start, and `free` holds the directions that none of them has taken yet.
    """

    def __init__(self, terms: Terms, held: Flags, lost: Flags) -> None:
        """The `held` goals stay on their bounds, and the `lost` ones share what is left, stage by stage."""
        self._slopes = terms.slopes
        self.matrix = np.zeros(terms.slopes.shape[::-1])
        self.free = np.eye(len(self.matrix))
        self._settle(np.flatnonzero(held), terms.rows[held], np.ones(np.count_nonzero(held)))
        for stage in terms.goals.stages(lost):
            self._settle(np.flatnonzero(stage), terms.rows[stage], terms.importance[stage])

    def _settle(self, chosen: Integers, rows: Floats, weights: Floats) -> None:
        """Least Σ (weight · term)², for the `chosen` terms, whose slopes are the unit `rows`."""
        taken, movable = self.take(rows)
        if taken.size:
            chosen, weights = chosen[movable], weights[movable, None]
            inverse = np.linalg.pinv(weights * rows[movable] @ taken, rcond=1e-15)
            self.matrix -= taken @ (inverse * weights.T) @ self.terms(chosen)

    def take(self, rows: Floats) -> tuple[Floats, Flags]:
        """Takes from `free` the directions that move these unit rows. Returns them, and the rows moved."""
        reduced = rows @ self.free
        movable = row_lengths(reduced) > NEGLIGIBLE
        if not movable.any():
            return self.free[:, :0], movable
        _, values, directions = np.linalg.svd(unit_rows(reduced[movable])[0])
        turned = self.free @ directions.T
        count = np.count_nonzero(values > NEGLIGIBLE)
        self.free = turned[:, count:]
        return turned[:, :count], movable

    def terms(self, chosen: Integers) -> Floats:
        """How these terms follow the start, with x as it follows so far."""
        following: Floats = self._slopes[chosen] @ self.matrix
        following[np.arange(len(chosen)), chosen] += 1.0
        return following
