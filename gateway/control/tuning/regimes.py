"""The ways of running in which the controller is linear: each holds certain CVs, and no MV is at a limit.

Everything here is scaled: MVs by their spans and CVs by their concerns, so no result depends on a unit.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import NEGLIGIBLE, Flags, Floats, Integers, null_space, unit_rows
from gateway.control.models.conditioning import strong_part
from gateway.control.models.responses import Model
from gateway.control.moves.constraint_points import dead_times
from gateway.control.tuning.task import Task, TuningError

_LAST = 10**6  # a stage after every rank


@dataclass(frozen=True)
class Regime:
    """One way of running in which the controller is linear: the MVs that move and the CVs that are held."""

    model: Model
    mvs: Integers  # those that move
    cvs: Integers  # those that feed back, which the arrays below follow
    judged: Integers  # positions in `cvs` of a largest set that the MVs can move independently
    scale: Floats  # (cvs, mvs): from the model's units to the scaled ones, gain multipliers included
    gain: Floats  # (cvs, mvs); of an integrating CV, per period
    strong: Floats  # (mvs, mvs): takes out the directions that max_condition gives up
    weight: Floats  # (horizon, cvs), in the move plan
    reference: Floats  # (horizon + 1, cvs): the share of the starting error that is allowed j periods ahead
    start: Integers  # (cvs,): the period ahead from which that reference sets out
    pull: Floats  # (mvs, mvs): the curvature of the pull of the MVs to their targets
    inverse: Floats  # (mvs, cvs): how the MVs' targets answer the CVs' errors
    stability_only: bool

    @property
    def fatal_error(self) -> float:
        """The least error in a single gain, as a share, at which the targets run away whatever the tuning.

        A share δ of gain[i, j] makes det(inverse · plant) proportional to 1 + δ · gain[i, j] · inverse[j, i].
        """
        return float(1 / np.abs(self.gain * self.inverse.T).max())


def regimes(task: Task) -> list[Regime]:
    """For each model: the setpoints alone; then with limits held by the targets; then with limits pressed on.

    As many limits are taken, by rank, as there are MVs to spare. A limit acts on one side only, so it need
    only be stable, unless there is no setpoint to judge by.
    """
    found = [regime for model in task.design.models for regime in _Builder(task, model).regimes()]
    if not found:
        raise TuningError(
            "no MV that is on moves a CV that is on, so there is no loop; switch them on, or add responses"
        )
    return found


class _Builder:
    """Finds the regimes of one model."""

    def __init__(self, task: Task, model: Model) -> None:
        design, cv, count = task.design, task.settings.cv, len(task.design.mv_span)
        self._task, self._model = task, model
        multiplier = np.broadcast_to(task.settings.gain_multiplier, model.gain.shape)[:, :count]
        scale = multiplier * design.mv_span / design.concern[:, None]
        step = model.step(design.period, design.horizon)[:, :, :count] * scale
        self._mvs = mvs = np.flatnonzero(task.settings.mv.on & step[:, cv.on].any(axis=(0, 1)))
        self._scale, self._dead = scale[:, mvs], dead_times(step)
        ramps = design.integrating[:, None]
        self._gain = np.where(ramps, model.slope * design.period, model.gain)[:, mvs] * self._scale
        self._effect = np.where(ramps, step[-1][:, mvs], self._gain)
        self._live = cv.on & self._gain.any(axis=1)
        self._setpoints = self._live & cv.setpoint_on
        self._any_weight = cv.weight * design.concern
        self._weight = self._any_weight * cv.on
        self._emphasis = float(self._weight.max()) or 1.0

    def regimes(self) -> Iterator[Regime]:
        design, setpoints = self._task.design, self._setpoints
        held = setpoints | (self._live & design.integrating)
        limited = self._live & (self._task.limited | design.integrating) & ~setpoints
        # With neither setpoints nor limits, the CVs' ranges are all that the controller holds.
        limited = limited if (limited | held).any() else self._live
        pressed = _with_room(self._gain, held, limited, self._task.settings.cv.rank)
        if setpoints.any():
            yield self._regime(held, 0.0, stability_only=False)
        if (pressed & ~held).any():
            yield self._regime(held | pressed, 0.0, stability_only=bool(held.any()))
        if pressed.any():
            stiffness = np.array([cv_design.limit_weight for cv_design in design.per_cv]) * self._emphasis
            yield self._regime(held | pressed, stiffness * pressed, stability_only=bool(setpoints.any()))

    def _regime(self, chosen: Flags, limit_weight: Floats | float, stability_only: bool) -> Regime:
        design, cvs = self._task.design, np.flatnonzero(chosen)
        steered = self._setpoints & (self._weight > 0)
        strong = strong_part(self._effect[steered], design.max_condition)[0]
        size = np.maximum(np.linalg.norm(self._any_weight[:, None] * self._effect, axis=0), self._emphasis)
        pull = (
            self._task.design.target_pull
            * null_space(unit_rows(self._effect[steered] @ strong / size)[0]).T
            * size
        )
        gain, stages = self._gain[cvs], self._stages()[cvs]
        return Regime(
            self._model,
            self._mvs,
            cvs,
            np.sort(_independent(gain @ strong, np.argsort(stages, kind="stable"))),
            self._scale[cvs],
            gain,
            strong,
            (design.time_weights() * self._weight * steered + limit_weight)[:, cvs],
            self._reference()[:, cvs],
            self._dead[cvs],
            pull.T @ pull,
            self._inverse(gain @ strong, stages),
            stability_only,
        )

    def _stages(self) -> Integers:
        """The order in which the optimizer serves the CVs."""
        cv, integrating = self._task.settings.cv, self._task.design.integrating
        return np.where(integrating, 0, np.where(self._setpoints, 2 * cv.setpoint_rank + 1, 2 * cv.rank))

    def _reference(self) -> Floats:
        design = self._task.design
        times = np.array([cv_design.reference_time for cv_design in design.per_cv]) * self._setpoints
        since = np.maximum(np.arange(design.horizon + 1)[:, None] - self._dead, 1e-9)
        return np.asarray(np.exp(-since / np.maximum(times, 1e-12)))

    def _inverse(self, gain: Floats, stages: Integers) -> Floats:
        """An MV with a resting value keeps its target, as long as the others can do the work."""
        mv = self._task.settings.mv
        resting = mv.resting_on[self._mvs]
        rows = np.vstack([gain, np.eye(len(resting))[resting]])
        stages = np.concatenate([stages, _LAST + mv.resting_rank[self._mvs][resting]])
        return _ranked_inverse(rows, stages)[:, : len(gain)]


def _with_room(gain: Floats, held: Flags, limited: Flags, rank: Integers) -> Flags:
    """Those of `limited` that can be held at once, beside `held`."""
    spare = np.flatnonzero(limited & ~held)
    order = np.concatenate([np.flatnonzero(held), spare[np.argsort(rank[spare], kind="stable")]])
    return limited & (held | np.isin(np.arange(len(gain)), _independent(gain, order)))


def _independent(gain: Floats, order: Integers) -> Integers:
    """The rows, taken in `order`, that are no combination of those before them."""
    rows = unit_rows(gain)[0]
    chosen: list[int] = []
    for row in order:
        if np.linalg.norm(rows[row] @ null_space(rows[chosen])) > 10 * NEGLIGIBLE:
            chosen.append(int(row))
    return np.array(chosen, dtype=np.int64)


def _ranked_inverse(gain: Floats, ranks: Integers) -> Floats:
    """L with x = L·e: least ‖gain·x − e‖ rank by rank, and then least ‖x‖."""
    inverse = np.zeros(gain.T.shape)
    rows = unit_rows(gain)[0]
    for rank in np.unique(ranks):
        group, free = ranks == rank, null_space(rows[ranks < rank])
        group &= np.linalg.norm(rows @ free, axis=1) > NEGLIGIBLE
        if group.any():
            left = np.eye(len(gain))[group] - gain[group] @ inverse
            inverse += free @ np.linalg.pinv(gain[group] @ free, rcond=1e-10) @ left
    return inverse
