"""The steady-state optimizer: where the MVs and CVs should come to rest.

With x the MVs' changes as fractions of their spans, every variable settles at base + line · x. Goals are met
in strict order, each only with the freedom that those before it have left:

1. the MV limits, always;
2. CV limits, setpoints and resting values, rank by rank: least Σ (violation / concern)²;
3. least Σ cost · value + quadratic_cost · (value − cost_centre)²;
4. least movement from the anchor, which is the last cycle's target.

Arrays over the variables list the MVs, the CVs and then the profiles' points.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from gateway.control.arrays import Flags, Floats, clipped, some
from gateway.control.cache import Cache
from gateway.control.design import Design
from gateway.control.qp import TimeLeft, unlimited
from gateway.control.qp.solvers import TARGET_SOLVERS
from gateway.control.settings import CvSettings, CycleSettings, Matrices, structure_key
from gateway.control.targets.explanation import MARGIN
from gateway.control.targets.goals import GoalTable
from gateway.control.targets.problem import Optimum, TargetProblem
from gateway.control.targets.terms import Costs, Terms
from gateway.control.types import GoalKind, Prediction, Targets

_REPAIRS = 4


class Optimizer:
    """Finds the steady-state targets of the MVs and the CVs, for one model."""

    def __init__(
        self,
        design: Design,
        gain: Floats,
        solvers: Sequence[str] = TARGET_SOLVERS,
    ) -> None:
        """`gain` is (the CVs and then the profiles' points, MVs)."""
        self._design, self._gain, self._solvers = design, gain, solvers
        self._integrates = some(design.integrating)
        self._points = [len(limit.profile.rest) for limit in design.profiles]
        self._profiles = [slice(*ends) for ends in pairwise(accumulate([len(design.concern), *self._points]))]
        self._problems: Cache[TargetProblem] = Cache()

    def find(
        self,
        mv: Floats,
        prediction: Prediction,
        settings: CycleSettings,
        anchor: Floats,
        time_left: TimeLeft = unlimited,
    ) -> Targets:
        """Movement counts from `anchor` and not from the MVs. In control they overshoot to hurry the plant
        along, and a target that followed them would make the overshoot last."""
        design, limits = self._design, settings.mv
        problem = self._problems.get(_structure_key(settings), lambda: self._pose(settings))
        cvs = prediction.filtered_steady_state
        if self._integrates:
            cvs = np.where(design.integrating, prediction.rate, cvs)
        base = np.concatenate([mv, cvs, *[predicted.steady_state for predicted in prediction.profiles]])
        given = base, problem.terms.goals.bounds(settings), anchor, time_left
        if design.max_condition:
            problem, optimum, weak = self._solve_conditioned(problem, given, limits.on, design.max_condition)
        else:
            optimum, weak = problem.solve(*given), 0

        change = problem.terms.lines[: len(mv)].dot(optimum.x)
        target = np.where(limits.on, clipped(mv + change, limits.low, limits.high), mv)
        settled = base[len(mv) :] + self._gain.dot(change)
        cvs = settled[: len(cvs)]
        if self._integrates:
            cvs = self._with_levels(cvs, prediction, settings.cv)
        profiles = tuple([settled[points] for points in self._profiles])
        return Targets(target, cvs, problem.explain(optimum), weak, profiles)

    def _pose(self, settings: CycleSettings) -> TargetProblem:
        design, mv, cv = self._design, settings.mv, settings.cv
        lines = np.vstack([np.eye(len(mv.on)), self._gain])[:, mv.on] * design.mv_span[mv.on]
        per_period = np.where(design.integrating, 1 / design.horizon, 1.0)
        # A whole profile that is one concern too high is as bad as one CV that is.
        of_points = (
            np.full(len(limit.profile.rest), limit.concern * len(limit.points) ** 0.5)
            for limit in design.profiles
        )
        concern = np.concatenate([design.mv_span / 100, design.concern * per_period, *of_points])
        linear, quadratic, centre = (
            np.concatenate([getattr(mv, name), getattr(cv, name)])
            for name in ("cost", "quadratic_cost", "cost_centre")
        )
        on = np.concatenate([mv.on, cv.on & ~design.integrating])
        costed = np.flatnonzero(on & ((linear != 0) | (quadratic != 0)))
        costs = Costs(costed, linear[costed], quadratic[costed], centre[costed])
        sizes = [1] * len(on) + self._points
        return TargetProblem(Terms(GoalTable(design, settings), costs, lines, concern), self._solvers, sizes)

    def _solve_conditioned(
        self,
        problem: TargetProblem,
        given: tuple[Floats, Floats, Floats, TimeLeft],
        on: Flags,
        max_condition: float,
    ) -> tuple[TargetProblem, Optimum, int]:
        """With the problem that it ends at, and the number of weak directions taken out on the way.

        Conditioning is that of the CVs that bind and the MVs that are free, which only a solve can tell.
        """
        goals, mvs = problem.terms.goals, len(on)
        held, is_cv = np.zeros((2, len(problem.terms.lines)), dtype=bool)
        is_cv[mvs : mvs + len(self._design.concern)] = True  # a profile's points are alike by nature
        held[goals.variable[(goals.kind == GoalKind.SETPOINT) | (goals.kind == GoalKind.BALANCE)]] = True
        problem, weak = problem.repaired(held, on[on], max_condition)
        optimum = problem.solve(*given)
        for _ in range(_REPAIRS):
            held[goals.variable[optimum.binding]] = True
            problem, found = problem.repaired(held & is_cv, on[on], max_condition)
            if not found:
                problem, found = problem.repaired(held & is_cv, ~held[:mvs][on], max_condition)
            if not found:
                break
            weak += found
            held[:mvs] = False
            optimum = problem.solve(*given)
        return problem, optimum, weak

    def _with_levels(self, settled: Floats, prediction: Prediction, cv: CvSettings) -> Floats:
        """An integrating CV's rate, replaced by the level that it is to go to or will drift to."""
        design = self._design
        level = clipped(np.where(cv.setpoint_on, cv.setpoint, prediction.now), cv.low, cv.high)
        drift = settled * design.horizon
        level = np.where(cv.on & (np.abs(drift) <= MARGIN * design.concern), level, prediction.now + drift)
        return np.where(design.integrating, level, settled)


def _structure_key(settings: CycleSettings) -> tuple[object, ...]:
    """Differs whenever the problem's matrices do."""
    profiles = [(profile.on, profile.rank) for profile in settings.profiles]
    return structure_key(settings, Matrices.TARGETS), *profiles
