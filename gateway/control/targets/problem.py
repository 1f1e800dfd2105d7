"""The ranked problem for one set of gains, switches, ranks and costs, and its solution cycle after cycle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import Flags, Floats
from gateway.control.cache import Cache
from gateway.control.models.conditioning import strong_part
from gateway.control.qp import TimeLeft
from gateway.control.targets.critical_region import CriticalRegion, active_set
from gateway.control.targets.explanation import MARGIN, Explainer
from gateway.control.targets.lexicographic import LexicographicSolver, LinearConstraints
from gateway.control.targets.terms import Terms
from gateway.control.types import Explanation

_FAR = 1e3  # in spans: stands for the missing side of a one-sided goal
_REGIONS = 16  # noise takes the optimum back and forth among neighbouring ones
_REPAIRS_KEPT = 4


@dataclass(frozen=True, slots=True)
class Optimum:
    """A solution of the ranked problem, with the goals that bind there."""

    x: Floats
    marginal_costs: Floats
    binding: Flags  # the goals that are on their bounds or past them
    lost: Flags


class TargetProblem:
    """The ranked problem, solved in a known critical region if it can be, and else afresh."""

    def __init__(self, terms: Terms, solvers: Sequence[str], sizes: Sequence[int]) -> None:
        """`sizes` are those of the runs of variables that are explained as one."""
        self.terms = terms
        self._solvers, self._sizes = solvers, sizes
        self._margin = MARGIN / terms.importance
        self._below_margin = -self._margin
        self._regions: list[CriticalRegion] = []  # the last used first
        self._solved = False
        self._unproved = b""
        self._explainers: Cache[Explainer] = Cache(2 * _REGIONS)
        self._repairs: Cache[tuple[TargetProblem | None, int]] = Cache(_REPAIRS_KEPT)

    def solve(self, base: Floats, bounds: Floats, anchor: Floats, time_left: TimeLeft) -> Optimum:
        terms = self.terms
        start = terms.start(base, bounds, anchor)
        x, values = self._in_known_region(start) or self._afresh(start, time_left)
        violation = terms.goals.violation(values[terms.distances])
        return Optimum(x, values[terms.marginals], violation >= self._below_margin, violation > self._margin)

    def explain(self, optimum: Optimum) -> Explanation:
        binding, lost = optimum.binding, optimum.lost
        explainer = self._explainers.get(
            binding.tobytes() + lost.tobytes(),
            lambda: Explainer(self.terms, binding & ~lost, lost, self._sizes),
        )
        return explainer.at(optimum.marginal_costs)

    def repaired(self, variables: Flags, columns: Flags, max_condition: float) -> tuple["TargetProblem", int]:
        """Without the weak directions of this block of the gains, and how many there were."""

        def repair() -> tuple[TargetProblem | None, int]:
            terms, block = self.terms, np.ix_(variables, columns)
            keep, weak = strong_part(terms.lines[block], max_condition)
            if not weak:
                return None, 0
            lines = terms.lines.copy()
            lines[block] = lines[block] @ keep
            strong = Terms(terms.goals, terms.costs, lines, terms.concern)
            return TargetProblem(strong, self._solvers, self._sizes), weak

        problem, weak = self._repairs.get(variables.tobytes() + columns.tobytes(), repair)
        return problem or self, weak

    def _in_known_region(self, start: Floats) -> tuple[Floats, Floats] | None:
        for index, region in enumerate(self._regions):
            if found := region.solve(start):
                self._regions.insert(0, self._regions.pop(index))
                return found
        return None

    def _afresh(self, start: Floats, time_left: TimeLeft) -> tuple[Floats, Floats]:
        x = _solve_in_turn(self.terms, start, self._solvers, time_left)
        values = start + self.terms.slopes @ x
        key = np.concatenate(active_set(self.terms, values)).tobytes()
        # A region costs as much as a solve, and a scheduled model may not last for a second one.
        if self._solved and key != self._unproved:
            region = CriticalRegion(self.terms, values)
            if region.confirms(start, x):
                self._regions = [region, *self._regions[: _REGIONS - 1]]
            else:
                self._unproved = key
        self._solved = True
        return x, values


def _solve_in_turn(terms: Terms, start: Floats, solvers: Sequence[str], time_left: TimeLeft) -> Floats:
    goals, room = terms.goals, -start[terms.distances]
    below, above = np.split(room[goals.rank == 0], 2)
    solver = LexicographicSolver(-below, above, solvers, time_left)
    floor = np.where(goals.exact, room, np.minimum(room, 0) - _FAR)
    for stage in goals.stages(goals.rank > 0):
        solver.minimise_violation(
            LinearConstraints(terms.rows[stage], floor[stage], room[stage]), terms.importance[stage]
        )
    costs, lines = terms.costs, terms.cost_lines
    squares = (np.sqrt(costs.quadratic)[:, None] * lines)[costs.quadratic > 0]
    scale = float((np.abs(costs.linear) @ np.abs(lines)).sum())
    solver.minimise_cost(start[terms.marginals] @ lines, squares, scale)
    solver.minimise_movement(-start[terms.movements])
    return np.asarray(solver.x)
