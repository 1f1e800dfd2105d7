"""Everything that is asked of the steady state, as one table in order of rank."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gateway.control.arrays import Flags, Floats, Integers, clipped, some
from gateway.control.design import Design
from gateway.control.settings import CycleSettings
from gateway.control.types import Goal, GoalKind

# Within one rank: the balance of integrators, then limits, then setpoints, then resting values.
_TURN = {
    GoalKind.BALANCE: 0,
    GoalKind.LOW: 1,
    GoalKind.HIGH: 1,
    GoalKind.SETPOINT: 2,
    GoalKind.RESTING_VALUE: 3,
}
_NO_LIMIT = 1e12  # stands for a profile's infinite limit, which solvers and regions cannot compute with


class _GoalGroup(NamedTuple):
    """One kind of goal for a run of variables, of which some are chosen."""

    kind: GoalKind
    variable: Integers
    chosen: Flags
    rank: Integers


class GoalTable:
    """All goals of the steady state, in order of rank.

    Goal g wants side[g] · (value[variable[g]] − bound[g]) to be at most 0, or just 0 if it is `exact`.

    The value of an integrating CV is its rate. Goals of one `stage` share their violations, and a lower stage
    comes first. The table depends on the switches and ranks alone; the bounds are an input of each cycle.
    """

    def __init__(self, design: Design, settings: CycleSettings) -> None:
        mv, cv = settings.mv, settings.cv
        mvs, cvs = np.arange(len(mv.on)), len(mv.on) + np.arange(len(cv.on))
        low_rank, high_rank = (np.where(own > 0, own, cv.rank) for own in (cv.low_rank, cv.high_rank))
        settling, hard = cv.on & ~design.integrating, np.zeros_like(mvs)
        groups = (
            _GoalGroup(GoalKind.LOW, mvs, mv.on, hard),
            _GoalGroup(GoalKind.HIGH, mvs, mv.on, hard),
            _GoalGroup(GoalKind.BALANCE, cvs, cv.on & design.integrating, np.minimum(low_rank, high_rank)),
            _GoalGroup(GoalKind.LOW, cvs, settling, low_rank),
            _GoalGroup(GoalKind.HIGH, cvs, settling, high_rank),
            _GoalGroup(GoalKind.SETPOINT, cvs, settling & cv.setpoint_on, cv.setpoint_rank),
            _GoalGroup(GoalKind.RESTING_VALUE, mvs, mv.on & mv.resting_on, mv.resting_rank),
            *_profile_groups(design, settings, len(mvs) + len(cvs)),
        )
        kinds, variables, choices, ranks = zip(*groups, strict=True)
        kind = np.repeat(kinds, [len(indices) for indices in variables])
        chosen, rank = np.concatenate(choices), np.concatenate(ranks)
        stage = 4 * rank + np.array([_TURN[goal_kind] for goal_kind in GoalKind])[kind]
        self._order = order = np.flatnonzero(chosen)[np.argsort(stage[chosen], kind="stable")]
        self.variable: Integers = np.concatenate(variables)[order]  # the MVs, the CVs, the profiles' points
        self.kind: Integers = kind[order]
        self.rank: Integers = rank[order]
        self.stage: Integers = stage[order]
        self.side = np.where(self.kind == GoalKind.LOW, -1.0, 1.0)
        self.exact: Flags = (self.kind != GoalKind.LOW) & (self.kind != GoalKind.HIGH)
        self._mirror = np.where(self.exact, -1.0, 1.0)

        self._profiles, self._balanced = design.profiles, np.zeros(len(cvs))
        # A setpoint that outranks its own CV's limit stops there all the same.
        self._outranks = cv.setpoint_rank < low_rank, cv.setpoint_rank < high_rank
        self._some_outrank = some(cv.setpoint_on & np.logical_or(*self._outranks))

    def bounds(self, settings: CycleSettings) -> Floats:
        mv, cv, setpoint = settings.mv, settings.cv, settings.cv.setpoint
        if self._some_outrank:
            low, high = self._outranks
            setpoint = clipped(setpoint, np.where(low, cv.low, -np.inf), np.where(high, cv.high, np.inf))
        bounds = [mv.low, mv.high, self._balanced, cv.low, cv.high, setpoint, mv.resting_value]
        for limit, asked in zip(self._profiles, settings.profiles, strict=True):
            lowest, highest = max(asked.low, -_NO_LIMIT), min(asked.high, _NO_LIMIT)
            bounds += [(highest if side > 0 else lowest) - side * limit.margins for side in limit.sides]
        return np.concatenate(bounds).take(self._order)

    def violation(self, distance: Floats) -> Floats:
        """`distance` is side · (value − bound), in any scale."""
        return np.maximum(distance, distance * self._mirror)

    def stages(self, among: Flags) -> Iterator[Flags]:
        for stage in np.unique(self.stage[among]):
            yield among & (self.stage == stage)

    def describe(self, goal: int) -> Goal:
        return Goal(int(self.variable[goal]), GoalKind(self.kind[goal]), int(self.rank[goal]))


def _profile_groups(design: Design, settings: CycleSettings, start: int) -> Iterator[_GoalGroup]:
    for limit, asked in zip(design.profiles, settings.profiles, strict=True):
        on, rank = (np.full(len(limit.points), value) for value in (asked.on, asked.rank))
        for side in limit.sides:
            yield _GoalGroup(GoalKind.HIGH if side > 0 else GoalKind.LOW, start + limit.points, on, rank)
        start += len(limit.profile.rest)
