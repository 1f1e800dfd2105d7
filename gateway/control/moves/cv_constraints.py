"""The predicted CV values that the move plan pays for leaving: limits, and funnels around targets."""

import numpy as np

from gateway.control.arrays import Floats, unit_rows
from gateway.control.moves.prediction_matrices import PredictionMatrices
from gateway.control.settings import CycleSettings
from gateway.control.types import Prediction, Targets


class CvConstraints:
    """The move plan's soft constraints: the CVs' limits and funnels.

    `rows` have length 1, and a violation v of one costs `stiffness` · v².
    """

    def __init__(
        self, matrices: PredictionMatrices, settings: CycleSettings, emphasis: float, strong: Floats
    ) -> None:
        design, cv = matrices.design, settings.cv
        limits, funnels = matrices.limit_points, matrices.funnel_points
        limit_weight = (
            np.array([cv_design.limit_weight for cv_design in design.per_cv]) * emphasis / design.concern
        )
        cvs, ahead = np.concatenate([limits.cv, funnels.cv]), np.concatenate([limits.ahead, funnels.ahead])
        is_funnel = np.arange(len(cvs)) >= len(limits.cv)
        weight = np.where(is_funnel, (cv.weight * cv.setpoint_on)[cvs], limit_weight[cvs]) * cv.on[cvs]
        rows = design.basis.dynamic_rows(matrices.step[:, :, settings.mv.on], ahead, cvs)
        rows[is_funnel] = strong.T @ rows[is_funnel]
        rows = rows.reshape(len(cvs), len(strong) * design.basis.size)
        # A point that no move can reach would only add a constant to the objective.
        chosen = (weight > 0) & rows.any(axis=1)

        self.rows, self._lengths = unit_rows(rows[chosen])
        self.stiffness = (weight[chosen] * self._lengths) ** 2 * np.concatenate(
            [limits.stretch, funnels.stretch]
        )[chosen]
        self.is_funnel = is_funnel[chosen]
        self._matrices = matrices
        self._cv, ahead = cvs[chosen], ahead[chosen]
        self._flat_index = ahead * len(cv.on) + self._cv
        self._opening = matrices.funnel.take(self._flat_index)
        self._has_funnels = any(cv_design.funnel_time for cv_design in design.per_cv)

    def bounds(
        self, prediction: Prediction, targets: Targets, settings: CycleSettings
    ) -> tuple[Floats, Floats]:
        """A funnel widens a bound to where the CV starts, and narrows back to it within the funnel time."""
        cv = self._cv
        # A limit that the optimizer has given up must not fight the target.
        low = np.minimum(settings.cv.low, targets.cv).take(cv)
        high = np.maximum(settings.cv.high, targets.cv).take(cv)
        if self._has_funnels:
            target, start = targets.cv.take(cv), self._matrices.start(prediction).take(cv)
            low, high = np.where(self.is_funnel, target, low), np.where(self.is_funnel, target, high)
            low += np.minimum(start - low, 0) * self._opening
            high += np.maximum(start - high, 0) * self._opening
        free = prediction.free_response.take(self._flat_index)
        return (low - free) / self._lengths, (high - free) / self._lengths
