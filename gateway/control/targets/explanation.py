"""Why the targets are where they are: what each limit is worth, and what is given up for what."""

from collections.abc import Mapping, Sequence

import numpy as np

from gateway.control.arrays import NEGLIGIBLE, Flags, Floats, Integers
from gateway.control.cache import Cache
from gateway.control.targets.goals import GoalTable
from gateway.control.targets.terms import Sensitivity, Terms
from gateway.control.types import Explanation, Goal, RelaxedGoal

MARGIN = 1e-4
"""A variable within this share of its concern of a bound is on it."""


class Explainer:
    """Explains every optimum at which these goals are on their bounds, and these past them."""

    def __init__(self, terms: Terms, touching: Flags, lost: Flags, sizes: Sequence[int]) -> None:
        """Each run of variables in `sizes`, such as the points of a profile, is taken as one."""
        goals, self._cost_lines = terms.goals, terms.cost_lines
        # Of two goals that hold one variable at one value, such as a setpoint on a limit, the first counts.
        first = np.flatnonzero(touching)[np.unique(goals.variable[touching], return_index=True)[1]]
        held = np.isin(np.arange(len(lost)), first)
        owner = np.repeat(np.arange(len(sizes)), sizes)
        self._relaxed = _merged(_relaxed_goals(goals, terms.rows, np.flatnonzero(held), lost), owner)
        limits = np.flatnonzero(held & ~goals.exact & self._cost_lines.any())
        # How x follows a tightening of each limit, while the others stay held and the lost share the rest.
        self._shifts = Sensitivity(terms, held, lost).matrix[:, limits] if limits.size else terms.rows[:0].T
        self._lengths, self._owner = terms.lengths[limits], owner[goals.variable[limits]]
        self._count = len(sizes)
        self._last: Cache[Explanation] = Cache()

    def at(self, marginal_costs: Floats) -> Explanation:
        return self._last.get(
            marginal_costs.tobytes(), lambda: self._priced(marginal_costs @ self._cost_lines)
        )

    def _priced(self, gradient: Floats) -> Explanation:
        worth = gradient @ self._shifts
        prices = np.where(np.abs(worth) > NEGLIGIBLE * np.linalg.norm(gradient), worth / self._lengths, 0.0)
        return Explanation(np.bincount(self._owner, prices, self._count).astype(float), self._relaxed)


def _merged(relaxed: Mapping[int, RelaxedGoal], owner: Integers) -> dict[int, RelaxedGoal]:
    def whole(goal: Goal) -> Goal:
        return Goal(int(owner[goal.variable]), goal.kind, goal.rank)

    merged: dict[int, RelaxedGoal] = {}
    for relaxed_goal in relaxed.values():
        if (goal := whole(relaxed_goal.goal)).variable not in merged:
            others = dict.fromkeys(
                blocking for blocking in map(whole, relaxed_goal.blocking_goals) if blocking != goal
            )
            merged[goal.variable] = RelaxedGoal(
                goal, tuple(others) or (goal,) * bool(relaxed_goal.blocking_goals)
            )
    return merged


def _relaxed_goals(goals: GoalTable, rows: Floats, held: Integers, lost: Flags) -> dict[int, RelaxedGoal]:
    """A lost goal's row is a combination of the rows that block it: earlier ones if they suffice."""
    relaxed: dict[int, RelaxedGoal] = {}
    binding = np.union1d(held, np.flatnonzero(lost))
    described = {index: goals.describe(index) for index in binding.tolist()}
    for stage in np.unique(goals.stage[lost]):
        earlier, peers = binding[goals.stage[binding] < stage], binding[goals.stage[binding] == stage]
        own = peers[lost[peers]]
        shares = np.linalg.lstsq(rows[earlier].T, rows[own].T, rcond=NEGLIGIBLE)[0].T
        rests = rows[own] - shares @ rows[earlier]
        for index, share, rest in zip(own, shares, rests, strict=True):
            competing = peers[(np.abs(rows[peers] @ rest) > 1e-3 * np.linalg.norm(rest)) & (peers != index)]
            if np.linalg.norm(rest) < 1e-6:
                competing = competing[:0]
            blocking_goals = np.concatenate([earlier[np.abs(share) > 1e-6], competing])
            relaxed_goal = RelaxedGoal(
                described[index], tuple(described[blocking] for blocking in blocking_goals[::-1].tolist())
            )
            relaxed.setdefault(relaxed_goal.goal.variable, relaxed_goal)
    return relaxed
