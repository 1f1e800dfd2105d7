"""The parts of the move objective that draw the plant to its targets.

      Σ (weight · (CV − reference))²   over the horizon or its coincidence points, for CVs with a setpoint
    + Σ (pull · (MV − target))²        over the horizon, in the directions that no setpoint decides

The variables are the basis coefficients of the MVs that are on, as fractions of their spans.
"""

import numpy as np

from gateway.control.arrays import Floats, clipped, null_space, some, unit_rows
from gateway.control.models.conditioning import strong_part
from gateway.control.moves.dynamic_matrix import DynamicMatrix
from gateway.control.moves.prediction_matrices import PredictionMatrices
from gateway.control.settings import CycleSettings
from gateway.control.types import Prediction, Targets

_TRACE = 1e-10  # of the concern: a target that is this near its setpoint is on it


class TrackingObjective:
    """The move plan's cost of CV errors and of the MVs' distance from their targets, as a quadratic."""

    def __init__(self, matrices: PredictionMatrices, settings: CycleSettings, emphasis: float) -> None:
        design, on, cv = matrices.design, settings.mv.on, settings.cv
        self._matrices = matrices
        weight = cv.weight * cv.on
        steered = cv.setpoint_on & (weight > 0)
        effect = matrices.effect[:, on]
        self.strong, weak = strong_part(effect[steered], design.max_condition)
        """(MVs, MVs): takes the ill-conditioned directions out of a move, so that no error asks for them."""

        self._tracked = tracked = np.flatnonzero(
            steered & [not cv_design.funnel_time for cv_design in design.per_cv]
        )
        time_weight = (design.time_weights() * weight)[:, tracked]
        step = matrices.step[:, tracked]
        strong_step = step[:, :, on] @ self.strong if weak else step[:, :, on]
        matrix = design.basis.dynamic_matrix(strong_step)
        matrix *= time_weight[:, :, None, None]
        matrix = matrix.reshape(-1, on.sum() * design.basis.size)

        # CVs that are off count too: an MV whose CV drops out in mid-move must still come to rest.
        size = np.maximum(np.linalg.norm(cv.weight[:, None] * effect, axis=0), emphasis)
        pull = design.target_pull * null_space(unit_rows(effect[steered] @ self.strong / size)[0]).T * size
        pull, levels = pull.T @ pull, matrices.levels
        self.hessian: Floats = matrix.T @ matrix + np.kron(pull, levels.T @ levels)

        # Each of the following is flat, with a value for each period and within it for each tracked CV.
        self._weight = time_weight.ravel() ** 2
        self._cv = np.tile(tracked, design.horizon)
        self._flat_index = self._cv + np.repeat(np.arange(design.horizon), len(tracked)) * len(cv.on)
        self._step = (step[:, :, on] / design.mv_span[on]).reshape(len(matrix), on.sum())
        reference = matrices.reference.take(self._flat_index)
        self._reference = reference if any(design.per_cv[index].reference_time for index in tracked) else None

        self._dynamic = DynamicMatrix(design.basis, strong_step)
        self._per_distance = np.kron(pull / design.mv_span[on], levels.sum(axis=0)[:, None])
        self._trace = _TRACE * design.concern[tracked]

    def gradient(
        self, mv: Floats, prediction: Prediction, targets: Targets, settings: CycleSettings
    ) -> Floats:
        gradient: Floats = self._per_distance.dot((mv - targets.mv)[settings.mv.on])
        if self._tracked.size:
            gradient += self._dynamic.back(self._weight * self._error(mv, prediction, targets, settings))
        return gradient

    def _error(self, mv: Floats, prediction: Prediction, targets: Targets, settings: CycleSettings) -> Floats:
        """The free response less the reference.

        Where a setpoint is given up, the transient that would be left with the MVs on their targets is
        forgiven on the setpoint's side. Hurrying the CV on would push it away from where it is wanted.
        """
        limits, cv = settings.mv, self._cv
        error: Floats = prediction.free_response.take(self._flat_index) - targets.cv.take(cv)
        if self._reference is not None:
            error -= (self._matrices.start(prediction) - targets.cv).take(cv) * self._reference
        given_up = settings.cv.setpoint - targets.cv
        if not some(np.abs(given_up.take(self._tracked)) > self._trace) and not targets.explanation.relaxed:
            return error
        below, above = np.minimum(given_up, 0.0), np.maximum(given_up, 0.0)
        # A level that cannot be balanced has no value to go to; the least ramp is all that can be asked.
        if unbalanced := targets.unbalanced:
            below[unbalanced], above[unbalanced] = -np.inf, np.inf
        distance = (clipped(mv, limits.low, limits.high) - targets.mv)[limits.on]
        return error - clipped(error - self._step.dot(distance), below.take(cv), above.take(cv))
