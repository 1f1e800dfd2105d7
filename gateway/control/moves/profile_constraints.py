"""The move plan's QP with the limits on profiles: a slack for each side, and a row for each point and period.

Few of those rows ever bind. The lazy choice solves without them, adds the worst of those that the answer
violates, and solves again. An optimum that violates none of the rows left out is that of the full problem.

The slack's time weights make a violation far ahead very dear, so the plan must not be asked for what cannot
be had: it would throw the MVs about for a trifle. `_ceiling` eases such bounds, by the yardstick of the MVs'
step to their targets.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gateway.control.arrays import Flags, Floats, Integers, largest, unit_rows
from gateway.control.moves.prediction_matrices import PredictionMatrices
from gateway.control.profiles import ProfileLimit, RowChoice
from gateway.control.qp import FallbackChain, QpMatrices, QpVectors, SolverError, TimeLeft
from gateway.control.settings import CycleSettings, MvSettings, ProfileSettings
from gateway.control.types import Prediction, ProfilePlan, ProfilePrediction, Targets

_FAR = 1e12  # stands for the missing side of a row
_AMPLE = 1e4  # concerns of room, for a row that is never to bind
_VIOLATED = 1e-9  # of the concern
_PERIODS_PER_PASS = 16
_AROUND = np.array([-6, -3, -1, 0, 1, 3, 6])  # a peak that is pushed down comes up again nearby
_MOST_KEPT = 300  # rows of a lazy limit between cycles; beyond it, only those that bind
_MOST_PASSES = 200
_MARGIN = 1e-3  # of the concern


@dataclass(frozen=True, slots=True)
class _TargetApproach:
    """The MVs' way to their targets."""

    states: Floats  # (horizon, states): what a step to them would add
    periods: int  # that max_move draws it out over


class ProfileConstraints:
    """The move plan's QP with the constraints of its profiles added.

    It has the variables of `qp` and then the slacks, each scaled to a curvature of 1.
    """

    def __init__(
        self,
        qp: QpMatrices,
        matrices: PredictionMatrices,
        settings: CycleSettings,
        unit_cost: float,
        solvers: Sequence[str],
    ) -> None:
        """`unit_cost` is the curvature, in `qp`, of a CV's error of one concern."""
        self._qp, self._matrices, self._solvers = qp, matrices, solvers
        dynamic = matrices.state_dynamic[:, :, settings.mv.on]
        dynamic = dynamic.reshape(*dynamic.shape[:2], -1)
        self._states = dynamic.reshape(-1, dynamic.shape[2])
        self._columns = [np.ascontiguousarray(limit.profile.rows.T) for limit in matrices.design.profiles]
        self._limits = [
            (index, _ProfileSide(limit, side, dynamic, matrices.reaches[index] @ settings.mv.on, unit_cost))
            for index, limit in enumerate(matrices.design.profiles)
            if settings.profiles[index].on
            for side in limit.sides
        ]
        self._slack_gradient = np.array([rows.slack_gradient for _, rows in self._limits])
        self._slack_upper = np.full(len(self._limits), _FAR)
        self._move_cycles = matrices.design.basis.cycles
        self._built: tuple[FallbackChain, Floats] | None = None

    def solve(
        self,
        vectors: QpVectors,
        mv: Floats,
        prediction: Prediction,
        targets: Targets,
        settings: CycleSettings,
        time_left: TimeLeft,
    ) -> tuple[Floats, tuple[ProfilePlan, ...]]:
        size, predictions = len(vectors.gradient), prediction.profiles
        approach = partial(self._approach, mv, targets, settings.mv)
        for index, rows in self._limits:
            given = predictions[index], targets.profiles[index], settings.profiles[index]
            rows.ceiling = _ceiling(rows.limit, rows.side, *given, approach)
        gradient = np.concatenate([vectors.gradient, self._slack_gradient])
        for _ in range(_MOST_PASSES):
            chain, lower = self._built = self._built or self._build()
            upper = [rows.bounds(predictions[index].free_response) for index, rows in self._limits]
            solution = chain.solve(
                QpVectors(
                    gradient,
                    np.concatenate([vectors.lower, lower]),
                    np.concatenate([vectors.upper, self._slack_upper, *upper]),
                ),
                time_left,
            )
            x, slacks = solution.x[:size], solution.x[size:].tolist()
            states = self._states.dot(x).reshape(len(prediction.free_response), -1)
            planned = [states.dot(columns) for columns in self._columns]
            for values, predicted in zip(planned, predictions, strict=True):
                values += predicted.free_response
            added = [
                rows.add_violated(planned[index], slack)
                for (index, rows), slack in zip(self._limits, slacks, strict=True)
            ]
            if not any(added):
                return x, self._conclude(
                    planned, slacks, solution.multipliers[len(vectors.lower) + len(slacks) :]
                )
            self._built = None
        raise SolverError("the rows of a profile's limit do not settle")

    def _conclude(
        self, planned: list[Floats], slacks: list[float], multipliers: Floats
    ) -> tuple[ProfilePlan, ...]:
        """Each profile with its larger slack, and the number of its rows in the last solve."""
        largest_slack, counts = [0.0] * len(planned), [0] * len(planned)
        for (index, rows), slack in zip(self._limits, slacks, strict=True):
            own, multipliers = multipliers[: len(rows.chosen)], multipliers[len(rows.chosen) :]
            largest_slack[index] = max(largest_slack[index], slack * rows.slack_unit)
            counts[index] += len(own)
            if rows.prune(own):
                self._built = None
        return tuple(map(ProfilePlan, planned, largest_slack, counts))

    def _approach(self, mv: Floats, targets: Targets, limits: MvSettings) -> _TargetApproach:
        distance = np.where(limits.on, targets.mv - mv, 0.0)
        moves = min(int(np.max(np.abs(distance) / limits.max_move)), len(self._move_cycles) - 1)
        return _TargetApproach(self._matrices.state_steps @ distance, self._move_cycles[moves])

    def _build(self) -> tuple[FallbackChain, Floats]:
        """With the lower bounds of the rows that it adds."""
        qp, slacks = self._qp, len(self._limits)
        size = len(qp.hessian)
        hessian = np.eye(size + slacks)
        blocks = [np.hstack([qp.rows, np.zeros((len(qp.rows), slacks))]), hessian[size:].copy()]
        blocks += [rows.matrix(slack, slacks) for slack, (_, rows) in enumerate(self._limits)]
        hessian[:size, :size] = qp.hessian
        matrix = np.vstack(blocks)
        lower = np.full(len(matrix) - len(qp.rows), -_FAR)
        lower[:slacks] = 0.0
        softness = np.concatenate([qp.softness, np.zeros(len(lower))])
        return FallbackChain(QpMatrices(hessian, matrix, softness), self._solvers), lower


class _ProfileSide:
    """The constraints of one side of a profile. They are numbered by period, and within it by point."""

    def __init__(
        self, limit: ProfileLimit, side: int, dynamic: Floats, movable: Flags, unit_cost: float
    ) -> None:
        self.limit, self.side, self._dynamic = limit, side, dynamic  # (horizon, states, variables)
        self._columns = side * limit.profile.rows[limit.points]
        root = limit.weight * np.sqrt(unit_cost)
        self.slack_unit = float(limit.concern / root)
        self.slack_gradient = float(unit_cost * limit.linear_weight / (2 * root))
        self._allowance = limit.time_weights(len(dynamic)) * self.slack_unit
        self.ceiling: Floats = np.empty(0)
        # A point that no move reaches yet would only use up the slack, and so ease all the others.
        self._reached = np.outer(dynamic.any(axis=(1, 2)), movable[limit.points]).ravel()
        self._lazy = limit.rows is RowChoice.LAZY
        self._unreached = np.flatnonzero(~self._reached)
        self._choose(np.arange(0 if self._lazy else self._reached.size))

    def _choose(self, chosen: Integers) -> None:
        self.chosen = chosen
        self._period, self._column = np.divmod(chosen, len(self._columns))
        self._flat_index = self._period * len(self.limit.profile.rest) + self.limit.points[self._column]
        self._idle = np.flatnonzero(~self._reached[chosen])
        self._lengths = np.empty(0)  # until `matrix`

    def matrix(self, slack: int, slacks: int) -> Floats:
        period, column, size = self._period, self._column, self._dynamic.shape[2]
        rows = np.zeros((len(period), size + slacks))
        if self._lazy:
            rows[:, :size] = (self._columns[column, None] @ self._dynamic[period])[:, 0]
        else:
            rows[:, :size] = (self._columns @ self._dynamic)[period, column]
        rows[:, size + slack] = -self._allowance[period]
        rows, self._lengths = unit_rows(rows)
        return rows

    def bounds(self, free_response: Floats) -> Floats:
        most = self.ceiling.take(self._column if self.ceiling.ndim == 1 else self.chosen)
        room: Floats = most - self.side * free_response.take(self._flat_index)
        room[self._idle] = _AMPLE * self.limit.concern
        return room / self._lengths

    def add_violated(self, planned: Floats, slack: float) -> bool:
        if not self._lazy:
            return False
        excess = planned - self.ceiling if self.side > 0 else -self.ceiling - planned
        excess.put(self.chosen, -np.inf)
        excess.put(self._unreached, -np.inf)
        if largest(excess) <= _VIOLATED * self.limit.concern:
            return False
        column = excess.argmax(axis=1)
        worst = excess[np.arange(len(column)), column] - slack * self._allowance
        periods = np.flatnonzero(worst > _VIOLATED * self.limit.concern)
        if not periods.size:
            return False
        periods = periods[np.argsort(-worst[periods])[:_PERIODS_PER_PASS]]
        nearby = np.clip(column[periods, None] + _AROUND, 0, len(self._columns) - 1)
        new = (periods[:, None] * len(self._columns) + nearby).ravel()
        self._choose(np.union1d(self.chosen, new[excess.take(new) > -np.inf]))
        return True

    def prune(self, multipliers: Floats) -> bool:
        """Drops the rows that do not bind, once they are many or none does."""
        if not self._lazy or not len(self.chosen) or (len(self.chosen) <= _MOST_KEPT and multipliers.any()):
            return False
        self._choose(self.chosen[multipliers != 0])
        return True


def _ceiling(
    limit: ProfileLimit,
    side: int,
    predicted: ProfilePrediction,
    target: Floats,
    settings: ProfileSettings,
    approach: Callable[[], _TargetApproach],
) -> Floats:
    """The most that side · value may be: (limited points,) for all periods, or (horizon, limited points)."""
    now, target = side * predicted.now.take(limit.points), side * target.take(limit.points)
    asked = (settings.high if side > 0 else -settings.low) - limit.margins
    bound: Floats = np.maximum(asked, target)
    margin = _MARGIN * limit.concern
    is_given_up = largest(target - asked) > margin
    if not is_given_up and largest(now - bound) <= margin:
        return bound
    given_up = is_given_up & (target > asked - limit.concern)
    [eased] = (given_up | (now > bound)).nonzero()
    points, way = limit.points[eased], approach()
    added = side * way.states @ limit.profile.rows[points].T
    late = added[np.maximum(np.arange(len(added)) - way.periods, 0)]
    course = side * predicted.free_response[:, points] + np.maximum(added, late)
    # A point that is outside already may get no worse, and has to return no slower than on that course.
    allowed = np.where(
        given_up[eased], np.maximum(course, target[eased]) + limit.concern, np.minimum(course, now[eased])
    )
    bounds = np.tile(bound, (len(added), 1))
    bounds[:, eased] = np.maximum(bound[eased], allowed)
    return bounds
