"""One cycle of Dynamic Matrix Control: validate, predict, find targets, plan moves."""

from dataclasses import replace

import numpy as np

from gateway.control.arrays import Floats, all_finite, some
from gateway.control.design import Design
from gateway.control.moves.planner import Planner
from gateway.control.moves.prediction_matrices import PredictionMatrices
from gateway.control.prediction import choose_predictor
from gateway.control.prediction.gain_scheduling import GainScheduler
from gateway.control.qp import DeadlineError, SolverError, TimeLeft, unlimited
from gateway.control.qp.solvers import load_solver
from gateway.control.settings import CycleSettings
from gateway.control.status import availability, cv_status, mv_status, profile_status
from gateway.control.targets.optimizer import Optimizer
from gateway.control.types import (
    CycleReadings,
    CycleResult,
    Explanation,
    Plan,
    Prediction,
    ProfilePlan,
    Targets,
)


class Controller:
    """The DMC: from one cycle's readings and settings to its targets and its planned moves."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._scheduler = GainScheduler(design)
        self._predictor = choose_predictor(design)
        self._stages: tuple[Optimizer, Planner] | None = None  # for the present model
        self._unmoved = np.full(len(design.mv_span), np.nan)
        self._last_targets = self._unmoved  # of the MVs that were being moved
        self._error_warning = np.array([cv_design.error_warning for cv_design in design.per_cv])
        self._error_clears = self._error_warning / 2
        self._warned = np.zeros(design.model.outputs, dtype=bool)
        load_solver(design.solver)  # now, so that the first cycle does not wait for an import

    def step(
        self, readings: CycleReadings, settings: CycleSettings, time_left: TimeLeft = unlimited
    ) -> CycleResult:
        """Call once a period, in every mode. If the result is `solved`, `plan.mv[0]` is what to write."""
        design = self.design
        # An observer spreads each reading over every estimate, so a CV that is off must not reach it.
        trusted = (
            replace(readings, cv=np.where(settings.cv.on, readings.cv, np.nan))
            if design.observer
            else readings
        )
        # The last move is superposed with the model that planned it, and only then may the model change.
        prediction = self._predictor.update(trusted, settings.dv_on, self._scheduler.dynamics)
        if self._scheduler.update(readings, settings.gain_multiplier):
            self._stages = None
        outcome, failure, late = None, "", False
        solved = settings.optimize and _all_good(readings, prediction, settings)
        if solved and some(settings.mv.on):
            try:
                outcome = self._optimize(readings, prediction, settings, time_left)
            except (SolverError, np.linalg.LinAlgError) as error:
                solved, failure = False, str(error)
            except DeadlineError:
                solved, late = False, True
        targets, plan = outcome or self._hold(readings, prediction)
        kept = targets.mv if solved else self._last_targets
        self._last_targets = (
            np.where(settings.mv.on, kept, self._unmoved) if settings.acting else self._unmoved
        )
        # It clears at half the size that raises it, so that noise does not make it blink.
        threshold = np.where(self._warned, self._error_clears, self._error_warning)
        self._warned = settings.cv.on & (np.abs(prediction.recent_error) > threshold)
        return CycleResult(
            prediction,
            targets,
            plan,
            mv_status(readings.mv, targets.mv, plan.mv[0], settings.mv, design.mv_span),
            cv_status(readings.cv, targets, settings.cv, design.concern, solved),
            availability(readings.dv, settings.dv_on),
            self._warned,
            solved,
            failure,
            tuple(map(profile_status, design.profiles, targets.profiles, settings.profiles)),
            late,
        )

    def checkpoint(self) -> Floats:
        """The prediction's state, for `restore` in a controller of the same design."""
        return np.concatenate(
            [*(part.ravel() for part in self._predictor.state()), [self._scheduler.position]]
        )

    def restore(self, checkpoint: Floats) -> bool:
        """False, with nothing changed, if it does not fit."""
        parts = self._predictor.state()
        if (
            len(checkpoint) != sum(part.size for part in parts) + 1
            or not 0 <= checkpoint[-1] <= len(self.design.models) - 1
        ):
            return False
        for part, values in zip(
            parts, np.split(checkpoint, np.cumsum([part.size for part in parts])), strict=False
        ):
            part[...] = values.reshape(part.shape)
        self._scheduler.go_to(float(checkpoint[-1]))
        return True

    def _optimize(
        self, readings: CycleReadings, prediction: Prediction, settings: CycleSettings, time_left: TimeLeft
    ) -> tuple[Targets, Plan]:
        if self._stages is None:
            matrices = PredictionMatrices(self.design, self._scheduler.dynamics)
            self._stages = Optimizer(self.design, matrices.steady_gain), Planner(matrices)
        optimizer, planner = self._stages
        anchor = np.where(np.isnan(self._last_targets), readings.mv, self._last_targets)
        targets = optimizer.find(readings.mv, prediction, settings, anchor, time_left)
        plan = planner.plan(readings.mv, prediction, targets, settings, time_left)
        if time_left() <= 0:
            raise DeadlineError
        return targets, plan

    def _hold(self, readings: CycleReadings, prediction: Prediction) -> tuple[Targets, Plan]:
        profiles = prediction.profiles
        nothing = Explanation(np.zeros(len(readings.mv) + len(readings.cv) + len(profiles)))
        levels = np.broadcast_to(readings.mv, (self.design.horizon, len(readings.mv)))
        return (
            Targets(
                readings.mv,
                prediction.steady_state,
                nothing,
                0,
                tuple(predicted.steady_state for predicted in profiles),
            ),
            Plan(
                levels,
                prediction.free_response,
                tuple(ProfilePlan(predicted.free_response) for predicted in profiles),
            ),
        )


def _all_good(readings: CycleReadings, prediction: Prediction, settings: CycleSettings) -> bool:
    if all_finite(np.concatenate([readings.mv, readings.cv, readings.dv, prediction.now])):
        return True
    in_use = [readings.mv[settings.mv.on], prediction.now[settings.cv.on]]
    if not settings.may_predict:
        in_use += [readings.cv[settings.cv.on], readings.dv[settings.dv_on]]
    return all_finite(np.concatenate(in_use))
