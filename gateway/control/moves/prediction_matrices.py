"""The prediction matrices: what the planner derives from one model, until that model changes."""

import numpy as np

from gateway.control.arrays import Floats
from gateway.control.design import Design
from gateway.control.models.dynamics import Dynamics
from gateway.control.moves.constraint_points import dead_times, inverse_times, thinned
from gateway.control.moves.dynamic_matrix import DynamicMatrix
from gateway.control.types import Prediction

_TRACE = 0.05


class PredictionMatrices:
    """One model's dynamic matrix, gains, reference trajectories and constraint points."""

    def __init__(self, design: Design, dynamics: Dynamics) -> None:
        horizon, mvs = design.horizon, len(design.mv_span)
        per_unit = dynamics.step(horizon, mvs)
        self.step = step = per_unit * design.mv_span
        """(horizon, CVs, MVs), per span of the MV."""
        self.design = design
        self.gain = dynamics.gain(design.integrating)[:, :mvs]
        self.effect = np.where(design.integrating[:, None], step[-1], self.gain * design.mv_span)
        """(CVs, MVs): what a step of a whole span does in the end; to an integrator, within the horizon."""
        self.dynamic = DynamicMatrix(design.basis, per_unit)
        """Per unit of the MV."""
        self.levels = design.basis.levels(horizon)
        self.state_steps, state_gain = _state_responses(design, dynamics)
        self.state_dynamic = design.basis.dynamic_matrix(self.state_steps * design.mv_span)
        """(horizon, the observer's states, MVs, basis variables), if there are profiles."""
        self.steady_gain = np.vstack(
            [self.gain, *(_without_traces(limit.profile.rows @ state_gain) for limit in design.profiles)]
        )
        """(the CVs and then the profiles' points, MVs)"""
        self.reaches = [
            _without_traces(np.abs(limit.profile.rows @ self.state_steps).max(axis=0)) > 0
            for limit in design.profiles
        ]
        """For each profile, (points, MVs): whether the MV moves the point at any time."""

        self._dead = dead_times(step)
        self._start = (self._dead - 1) * len(self._dead) + np.arange(len(self._dead))
        self._is_dead = self._dead > 0
        # A limit within an inverse response would ask for a move the wrong way.
        opening = np.maximum(self._dead, inverse_times(step)).tolist()
        windows = [
            cv_design.limit_window or (first + 1, horizon)
            for cv_design, first in zip(design.per_cv, opening, strict=True)
        ]
        self.limit_points = thinned([(first - 1, min(last, horizon) - 1) for first, last in windows])
        self.funnel_points = thinned(
            [
                (first, horizon - 1 if cv_design.funnel_time else -1)
                for cv_design, first in zip(design.per_cv, opening, strict=True)
            ]
        )
        since = np.maximum(np.arange(1, horizon + 1)[:, None] - self._dead, 1e-9)
        times = [(cv_design.reference_time, cv_design.funnel_time) for cv_design in design.per_cv]
        reference, funnel = np.array(times).T
        self.reference = np.exp(-since / np.maximum(reference, 1e-12))
        """(horizon, CVs): the share of the starting error that the reference trajectory still allows."""
        self.funnel = np.maximum(0.0, 1 - since / np.maximum(funnel, 1e-12))
        """The same for the funnel."""

    def start(self, prediction: Prediction) -> Floats:
        """Each CV at the end of its dead time, where references and funnels set out from."""
        return np.where(self._is_dead, prediction.free_response.take(self._start), prediction.now)


def _without_traces(effects: Floats) -> Floats:
    """(points, MVs). A reduced model shows a trace of every MV at every point, even upstream of it. An
    optimizer that believed it would send the MV to its limit for nothing."""
    return np.where(np.abs(effects) >= _TRACE * np.abs(effects).max(axis=0), effects, 0.0)


def _state_responses(design: Design, dynamics: Dynamics) -> tuple[Floats, Floats]:
    """To steps of the MVs: (horizon, states, MVs), and (states, MVs) at rest."""
    mvs = len(design.mv_span)
    if not (design.observer and design.profiles):
        return np.zeros((design.horizon, 0, mvs)), np.zeros((0, mvs))
    model = design.observer.model
    multiplier = np.broadcast_to(dynamics.input_multiplier, dynamics.ramp.shape[1])[:mvs]
    gain = np.linalg.solve(np.eye(len(model.a)) - model.a, model.b[:, :mvs])
    return model.state_steps(design.horizon)[:, :, :mvs] * multiplier, gain * multiplier
