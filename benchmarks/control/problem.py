"""The move plan's problem as docs/controller.md states it, written out apart from the controller's own code.

The peers are given the prediction and the targets, which `Controller.step` has to find for itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from benchmarks.control.loops import Case, Cycle
from gateway.control.moves.prediction_matrices import PredictionMatrices
from gateway.control.qp import QpMatrices, QpVectors


@dataclass(frozen=True)
class Situation:
    """One cycle's data. CVs count from their free response, and MVs from where they are."""

    error: np.ndarray  # (horizon, CVs), if no move is made
    cv_low: np.ndarray  # (horizon, CVs)
    cv_high: np.ndarray
    mv_target: np.ndarray
    mv_low: np.ndarray
    mv_high: np.ndarray


class Problem:
    """In engineering units. The weights are squared, and are the same in all of a case's phases."""

    def __init__(self, case: Case) -> None:
        self.design = design = case.design
        mv, cv = case.phases[0].mv, case.phases[0].cv
        self.step, self.max_move = design.mv_step, mv.max_move
        self.tracking, self.moving = (cv.weight * cv.setpoint_on) ** 2, mv.move_weight**2
        emphasis = (cv.weight * design.concern).max()

        points = PredictionMatrices(design, design.dynamics[0]).limit_points
        limit_weight = (
            np.array([cv_design.limit_weight for cv_design in design.per_cv]) * emphasis / design.concern
        )
        self.stiffness = np.zeros(self.step.shape[:2])
        self.stiffness[points.ahead, points.cv] = limit_weight[points.cv] ** 2 * points.stretch

        effect = np.linalg.norm(cv.weight[:, None] * design.mv_gain, axis=0)
        effect = np.maximum(effect, emphasis / design.mv_span)
        open_directions = linalg.null_space(design.mv_gain[cv.setpoint_on] / effect)
        self.pull = design.target_pull * open_directions.T * effect  # times the MVs' distance, and squared

    def situation(self, cycle: Cycle) -> Situation:
        mv, cv, targets = cycle.settings.mv, cycle.settings.cv, cycle.result.targets
        free, now = cycle.result.prediction.free_response, cycle.readings.mv
        error, given_up = free - targets.cv, cv.setpoint - targets.cv
        left = error + self.step @ (targets.mv - now)
        return Situation(
            error - np.clip(left, np.minimum(given_up, 0), np.maximum(given_up, 0)),
            np.minimum(cv.low, targets.cv) - free,
            np.maximum(cv.high, targets.cv) - free,
            targets.mv - now,
            mv.low - now,
            mv.high - now,
        )


class Condensed:
    """The same as a QP in each MV's moves, as fractions of its span. Rows and curvatures are about 1."""

    def __init__(self, problem: Problem) -> None:
        design, span = problem.design, problem.design.mv_span
        self._span, self._blocks = span, design.basis.size
        self._tracked = np.flatnonzero(problem.tracking)
        dynamic = design.basis.dynamic_matrix(problem.step * span).reshape(*problem.stiffness.shape, -1)
        tracked = dynamic[:, self._tracked].reshape(-1, dynamic.shape[2])
        levels = design.basis.levels(design.horizon)
        pull = (problem.pull * span).T @ (problem.pull * span)
        self._per_error = tracked.T * np.tile(problem.tracking[self._tracked], design.horizon)
        self._per_distance = np.kron(pull / span, levels.sum(axis=0)[:, None])
        hessian = self._per_error @ tracked + np.kron(pull, levels.T @ levels)
        hessian += np.diag(np.repeat(problem.moving * span**2, self._blocks))
        self._scale = 1 / hessian.diagonal().mean()

        self._points = np.nonzero((problem.stiffness > 0) & dynamic.any(axis=2))
        self._lengths = np.linalg.norm(dynamic[self._points], axis=1)
        later_levels = np.kron(np.eye(len(span)), np.tri(self._blocks)[1:])
        hard = np.vstack([np.eye(len(hessian)), later_levels])
        self._max_move = np.repeat(problem.max_move / span, self._blocks)
        softness = 1 / (self._scale * problem.stiffness[self._points] * self._lengths**2)
        self.program = QpMatrices(
            self._scale * (hessian + hessian.T) / 2,
            np.vstack([hard, dynamic[self._points] / self._lengths[:, None]]),
            np.concatenate([np.zeros(len(hard)), softness]),
        )

    def data(self, now: Situation) -> QpVectors:
        gradient = self._per_error @ now.error[:, self._tracked].ravel() - self._per_distance @ now.mv_target
        bounds = []
        for side, mv, cv in ((-1, now.mv_low, now.cv_low), (1, now.mv_high, now.cv_high)):
            moves, level = self._max_move.copy(), mv / self._span
            moves[:: self._blocks] = np.minimum(moves[:: self._blocks], side * level)
            parts = side * moves, np.repeat(level, self._blocks - 1), cv[self._points] / self._lengths
            bounds.append(np.concatenate(parts))
        return QpVectors(self._scale * gradient, *bounds)

    def first_move(self, x: np.ndarray) -> np.ndarray:
        return x[: len(self._max_move) : self._blocks] * self._span
