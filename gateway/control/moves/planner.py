"""The dynamic QP: future moves that take the plant to its targets.

    minimise  the terms of `objective`  +  Σ (move_weight · move)²  +  violations of `cv_constraints`
    within    the limits of `mv_constraints` and of `profile_constraints`

The variables are each MV's basis coefficients as fractions of its span, and the objective is divided by the
curvature of its lightest MV, so the solver sees the same numbers whatever the units.
"""

import numpy as np

from gateway.control.arrays import Floats, clipped
from gateway.control.cache import Cache
from gateway.control.moves.cv_constraints import CvConstraints
from gateway.control.moves.mv_constraints import MvConstraints
from gateway.control.moves.objective import TrackingObjective
from gateway.control.moves.prediction_matrices import PredictionMatrices
from gateway.control.moves.profile_constraints import ProfileConstraints
from gateway.control.qp import FallbackChain, QpMatrices, QpVectors, TimeLeft
from gateway.control.qp.solvers import move_plan_solvers
from gateway.control.settings import CycleSettings, Matrices, structure_key
from gateway.control.types import Plan, Prediction, ProfilePlan, Targets

# Relative to the lightest MV. A stiffer row counts as hard to the solvers, which then find no solution, and a
# heavier MV stands still anyway and would drown the others in rounding error.
_STIFFEST_ROW = 1e5
_HEAVIEST_MV = 1e8


class Planner:
    """Plans the moves that take the plant to its targets, for one model."""

    def __init__(self, matrices: PredictionMatrices) -> None:
        self.matrices = matrices
        self._condensed: Cache[_CondensedQp] = Cache()

    def plan(
        self,
        mv: Floats,
        prediction: Prediction,
        targets: Targets,
        settings: CycleSettings,
        time_left: TimeLeft,
    ) -> Plan:
        """Raises `SolverError` if no solver gives an answer that passes the check."""
        matrices, limits = self.matrices, settings.mv
        condensed = self._condensed.get(_structure_key(settings), lambda: _CondensedQp(matrices, settings))
        x, profiles = condensed.solve(mv, prediction, targets, settings, time_left)
        coefficients = np.zeros((len(mv), matrices.levels.shape[1]))
        coefficients.put(condensed.variables, x * condensed.spans)
        levels = (coefficients.dot(matrices.levels.T) + mv[:, None]).T
        # The solver meets bounds only to its tolerance, and these are hard. max_move has the last word.
        first = clipped(
            clipped(levels[0], limits.low, limits.high), mv - limits.max_move, mv + limits.max_move
        )
        levels[0] = np.where(limits.on, first, mv)
        return Plan(levels, prediction.free_response + matrices.dynamic.forward(coefficients), profiles)


class _CondensedQp:
    """The QP for one choice of weights and of variables that are on."""

    def __init__(self, matrices: PredictionMatrices, settings: CycleSettings) -> None:
        design, cv = matrices.design, settings.cv
        # The indices of its variables among those of all the MVs, and the span that each is a fraction of.
        self.variables = np.flatnonzero(np.repeat(settings.mv.on, design.basis.size))
        self.spans = np.repeat(design.mv_span[settings.mv.on], design.basis.size)
        # Ties the terms that have no weight of their own to the size of those that do.
        emphasis = float((cv.weight * cv.on * design.concern).max()) or 1.0
        self._objective = TrackingObjective(matrices, settings, emphasis)
        self._cv_constraints = cv_constraints = CvConstraints(
            matrices, settings, emphasis, self._objective.strong
        )

        basis, hessian = design.basis, self._objective.hessian
        penalty = (settings.mv.move_weight * design.mv_span)[settings.mv.on] ** 2
        of_funnels = (cv_constraints.stiffness * cv_constraints.is_funnel) @ cv_constraints.rows**2
        curvature = (hessian.diagonal() + of_funnels).reshape(-1, basis.size).max(axis=1)
        lightest = max((curvature + penalty).min(), curvature.max() / _HEAVIEST_MV) or 1.0
        hessian = hessian + np.kron(
            np.diag(np.minimum(penalty, _HEAVIEST_MV * lightest)), basis.moves.T @ basis.moves
        )
        self._scale = 1 / lightest
        hessian *= self._scale
        # Without move weights, a move that nothing sees within the horizon would be undetermined.
        hessian += np.diag(1e-10 * hessian.diagonal() + 1e-12)

        self._mv_constraints = mv_constraints = MvConstraints(design, settings.mv.on)
        softness = 1 / np.clip(self._scale * cv_constraints.stiffness, 1e-30, _STIFFEST_ROW)
        qp = QpMatrices(
            hessian,
            np.vstack([mv_constraints.rows, cv_constraints.rows]),
            np.concatenate([np.zeros(len(mv_constraints.rows)), softness]),
        )
        solvers = move_plan_solvers(design.solver, large=qp.is_large)
        self._chain = FallbackChain(qp, solvers)
        self._with_profiles = None
        if design.profiles:
            unit_cost = self._scale * emphasis**2
            self._with_profiles = ProfileConstraints(qp, matrices, settings, unit_cost, solvers)

    def solve(
        self,
        mv: Floats,
        prediction: Prediction,
        targets: Targets,
        settings: CycleSettings,
        time_left: TimeLeft,
    ) -> tuple[Floats, tuple[ProfilePlan, ...]]:
        gradient = self._scale * self._objective.gradient(mv, prediction, targets, settings)
        mv_lower, mv_upper = self._mv_constraints.bounds(mv, settings.mv)
        cv_lower, cv_upper = self._cv_constraints.bounds(prediction, targets, settings)
        vectors = QpVectors(
            gradient, np.concatenate([mv_lower, cv_lower]), np.concatenate([mv_upper, cv_upper])
        )
        if self._with_profiles:
            return self._with_profiles.solve(vectors, mv, prediction, targets, settings, time_left)
        return self._chain.solve(vectors, time_left).x, ()


def _structure_key(settings: CycleSettings) -> tuple[object, ...]:
    """Differs whenever the QP's matrices do."""
    profiles = [profile.on for profile in settings.profiles]
    return structure_key(settings, Matrices.MOVE_PLAN), *profiles
