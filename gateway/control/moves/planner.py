"""The dynamic QP: future moves that take the plant to its targets.

    minimise  the terms of `objective`  +  Σ (move_weight · move)²  +  violations of `cv_constraints`
    within    the limits of `mv_constraints` and of `profile_constraints`

The variables are each MV's basis coefficients as fractions of its span, and the objective is divided by the
curvature of its lightest MV, so the solver sees the same numbers whatever the units.
"""

import numpy as np

from gateway.control.arrays import Floats, clipped
from gateway.control.cache import Memo
from gateway.control.moves.cv_constraints import SoftRows
from gateway.control.moves.mv_constraints import HardRows
from gateway.control.moves.objective import Tracking
from gateway.control.moves.prediction_matrices import Outlook
from gateway.control.moves.profile_constraints import ProfileProgram
from gateway.control.qp import Chain, Data, Program, SolverName, TimeLeft
from gateway.control.types import Plan, Prediction, ProfilePlan, Settings, Targets

# Relative to the lightest MV. A stiffer row counts as hard to the solvers, which then find no solution, and a
# heavier MV stands still anyway and would drown the others in rounding error.
_STIFFEST_ROW = 1e5
_HEAVIEST_MV = 1e8


class Planner:
    def __init__(self, outlook: Outlook) -> None:
        self.outlook = outlook
        self._condensed: Memo[_Condensed] = Memo()

    def plan(
        self, mv: Floats, prediction: Prediction, targets: Targets, settings: Settings, time_left: TimeLeft
    ) -> Plan:
        """Raises `SolverError` if no solver gives an answer that passes the check."""
        outlook, limits = self.outlook, settings.mv
        condensed = self._condensed.get(_structure_key(settings), lambda: _Condensed(outlook, settings))
        x, profiles = condensed.solve(mv, prediction, targets, settings, time_left)
        coefficients = np.zeros((len(mv), outlook.levels.shape[1]))
        coefficients.put(condensed.variables, x * condensed.spans)
        levels = (coefficients.dot(outlook.levels.T) + mv[:, None]).T
        # The solver meets bounds only to its tolerance, and these are hard. max_move has the last word.
        first = clipped(
            clipped(levels[0], limits.low, limits.high), mv - limits.max_move, mv + limits.max_move
        )
        levels[0] = np.where(limits.on, first, mv)
        return Plan(levels, prediction.free_response + outlook.dynamic.forward(coefficients), profiles)


def _structure_key(settings: Settings) -> bytes:
    """Differs whenever the QP's matrices do."""
    mv, cv = settings.mv, settings.cv
    parts = mv.on, mv.move_weight, cv.on, cv.setpoint_on, cv.weight
    return b"".join(map(np.ndarray.tobytes, parts)) + bytes([each.on for each in settings.profiles])


class _Condensed:
    """The QP for one choice of weights and of variables that are on."""

    def __init__(self, outlook: Outlook, settings: Settings) -> None:
        design, cv = outlook.design, settings.cv
        # The places of its variables among those of all the MVs, and the span that each is a fraction of.
        self.variables = np.flatnonzero(np.repeat(settings.mv.on, design.basis.size))
        self.spans = np.repeat(design.mv_span[settings.mv.on], design.basis.size)
        # Ties the terms that have no weight of their own to the size of those that do.
        emphasis = float((cv.weight * cv.on * design.concern).max()) or 1.0
        self._tracking = Tracking(outlook, settings, emphasis)
        self._soft = soft = SoftRows(outlook, settings, emphasis, self._tracking.strong)

        basis, hessian = design.basis, self._tracking.hessian
        penalty = (settings.mv.move_weight * design.mv_span)[settings.mv.on] ** 2
        diagonal = hessian.diagonal() + (soft.stiffness * soft.is_funnel) @ soft.rows**2
        curvature = diagonal.reshape(-1, basis.size).max(axis=1)
        lightest = max((curvature + penalty).min(), curvature.max() / _HEAVIEST_MV) or 1.0
        hessian = hessian + np.kron(
            np.diag(np.minimum(penalty, _HEAVIEST_MV * lightest)), basis.moves.T @ basis.moves
        )
        self._scale = 1 / lightest
        hessian *= self._scale
        # Without move weights, a move that nothing sees within the horizon would be undetermined.
        hessian += np.diag(1e-10 * hessian.diagonal() + 1e-12)

        self._hard = hard = HardRows(design, settings.mv.on)
        softness = 1 / np.clip(self._scale * soft.stiffness, 1e-30, _STIFFEST_ROW)
        program = Program(
            hessian, np.vstack([hard.rows, soft.rows]), np.concatenate([np.zeros(len(hard.rows)), softness])
        )
        solvers = _solvers(design.solver, program)
        self._chain = Chain(program, solvers)
        self._with_profiles = None
        if design.profiles:
            unit_cost = self._scale * emphasis**2
            self._with_profiles = ProfileProgram(program, outlook, settings, unit_cost, solvers)

    def solve(
        self, mv: Floats, prediction: Prediction, targets: Targets, settings: Settings, time_left: TimeLeft
    ) -> tuple[Floats, tuple[ProfilePlan, ...]]:
        gradient = self._scale * self._tracking.gradient(mv, prediction, targets, settings)
        hard_lower, hard_upper = self._hard.bounds(mv, settings.mv)
        soft_lower, soft_upper = self._soft.bounds(prediction, targets, settings)
        data = Data(
            gradient, np.concatenate([hard_lower, soft_lower]), np.concatenate([hard_upper, soft_upper])
        )
        if self._with_profiles:
            return self._with_profiles.solve(data, mv, prediction, targets, settings, time_left)
        return self._chain.solve(data, time_left).x, ()


def _solvers(first: SolverName, program: Program) -> tuple[SolverName, SolverName]:
    daqp = SolverName.LAZY_DAQP if program.is_large else SolverName.DAQP
    return (daqp, SolverName.OSQP) if first is SolverName.DAQP else (SolverName.OSQP, daqp)
