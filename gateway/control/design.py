"""What is fixed when a controller is built, and the defaults that are derived from its model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gateway.control.arrays import Flags, Floats
from gateway.control.basis.move_basis import MoveBasis
from gateway.control.models.dynamics import Dynamics
from gateway.control.models.responses import Model
from gateway.control.models.state_space import StateSpace
from gateway.control.profiles import ProfileLimit
from gateway.control.qp.solvers import DEFAULT_SOLVER

SETTLED = 0.01
"""The band around the gain that defines the default settling time."""

_RESTING = 1e-4  # the predictor follows a response until it is this close to its gain
_BLOCKS = 7
_RAMP_PERIODS = 30  # the least settling time of an integrator, which has none of its own


@dataclass(frozen=True)
class CvDesign:
    """What is fixed of one CV when the controller is built. What can change is in `settings.py`.

    Times are in periods. The limit weight's default is as stiff as a wrong model bears without ringing.
    """

    limit_window: tuple[int, int] | None = None  # first and last period ahead; None: from the model
    limit_weight: float = 10.0
    reference_time: float = 0.0
    coincidence: tuple[int, ...] = ()  # periods ahead; none: all of them
    funnel_time: float = 0.0
    sample_interval: int = 0  # of a slow analyser
    sample_delay: int = 0
    error_warning: float = math.inf  # in the CV's unit


@dataclass(frozen=True)
class GainSchedule:
    """Models that hold at several values of one variable, between which the controller blends."""

    variable: int  # counting the MVs, the CVs and then the DVs
    positions: tuple[float, ...]  # rising values of that variable
    models: tuple[Model, ...]  # one for each position


@dataclass(frozen=True)
class ObserverDesign:
    """The model and the noises of a Kalman observer.

    The noises are variances, in the model's scaled units.
    """

    model: StateSpace  # its inputs are the MVs, the DVs and then the disturbances; its outputs the CVs
    disturbances: int  # that are not measured
    offset_time: float  # seconds over which a lasting correction is averaged
    process_noise: float = 0.1
    measurement_noise: float = 1e-5


@dataclass(frozen=True)
class Design:
    """All that is fixed when a controller is built: its model, period, horizon and move basis."""

    model: Model  # with a schedule, its first
    period: float  # seconds
    horizon: int  # periods of prediction
    basis: MoveBasis
    mv_span: Floats  # the width of each MV's range
    concern: Floats  # for each CV, in its unit: violations of these sizes are equally bad
    filters: Floats  # for each CV, the time constant of its correction in seconds
    solver: str = DEFAULT_SOLVER  # the first choice for the move plan
    cv_designs: tuple[CvDesign, ...] = ()
    schedule: GainSchedule | None = None
    max_condition: float | None = None
    target_filter: float = 0.0  # seconds
    # An MV's distance from its target weighs this share of the CV error it stands for.
    target_pull: float = 0.5
    observer: ObserverDesign | None = None
    profiles: tuple[ProfileLimit, ...] = ()  # only with an observer

    @property
    def models(self) -> tuple[Model, ...]:
        return self.schedule.models if self.schedule else (self.model,)

    @property
    def per_cv(self) -> tuple[CvDesign, ...]:
        return self.cv_designs or (CvDesign(),) * self.model.outputs

    @cached_property
    def integrating(self) -> Flags:
        return integrating_outputs(self.models)

    @cached_property
    def dynamics(self) -> tuple[Dynamics, ...]:
        """One for each model. They run until the model is at rest, however short the horizon.

        A response cut off early would come back as a false disturbance one model length after every move.
        """
        count = max(model_length(self.models, self.period), self.horizon) + 1
        return tuple(Dynamics.sample(model, self.period, count) for model in self.models)

    @property
    def step(self) -> Floats:
        """(more than horizon, CVs, MVs + DVs), of the first model like the two below."""
        return self.dynamics[0].step(len(self.dynamics[0].settling))

    @property
    def mv_step(self) -> Floats:
        """(horizon, CVs, MVs)"""
        return self.dynamics[0].step(self.horizon, len(self.mv_span))

    @property
    def mv_gain(self) -> Floats:
        """(CVs, MVs); for an integrating CV, the rate per period."""
        return self.dynamics[0].gain(self.integrating)[:, : len(self.mv_span)]

    def time_weights(self) -> Floats:
        """(horizon, CVs): 1 where a CV's error counts, and 0 between its coincidence points."""
        weights = np.ones((self.horizon, self.model.outputs))
        for column, cv_design in zip(weights.T, self.per_cv, strict=True):
            if cv_design.coincidence:
                column[:] = np.isin(np.arange(1, self.horizon + 1), cv_design.coincidence)
        return weights


def integrating_outputs(models: Sequence[Model]) -> Flags:
    return np.asarray(np.any([model.slope.any(axis=1) for model in models], axis=0))


def periods_in(seconds: float, period: float) -> int:
    """Rounded up, and at least 1."""
    return max(1, math.ceil(seconds / period - 1e-9))


def model_length(models: Sequence[Model], period: float) -> int:
    return periods_in(max(model.settling_time(_RESTING) for model in models), period)


def default_settling(models: Sequence[Model], period: float) -> int:
    """In periods. An integrator needs time, once its lags are over, for its ramp to do the work."""
    settling = periods_in(max(model.settling_time(SETTLED) for model in models), period)
    return max(2 * settling, settling + _RAMP_PERIODS) if integrating_outputs(models).any() else settling


def default_move_cycles(settling: int) -> list[int]:
    """Seven moves ever further apart, over the first third of `settling` periods; fewer if it is short."""
    count = min(_BLOCKS, max(2, settling // 2))
    spread = np.round(settling / 3 * np.linspace(0, 1, count) ** 2.5)
    return [max(int(cycle), position) for position, cycle in enumerate(spread)]


def default_move_weights(design: Design, weights: Floats) -> Floats:
    """For each MV: its effect ‖weight · peak response‖, times an eighth of its response time in periods.

    That asks for about the same closed loop whatever the period and the units. The response time is how long
    the weighted response takes to reach 63 % of its largest size within the horizon, dead time included.
    Of scheduled models, the one that needs the most counts.
    """
    weights = np.where(weights.any(), weights, 1 / design.concern) * np.sqrt(
        design.time_weights().mean(axis=0)
    )
    needed = np.zeros(len(design.mv_span))
    for dynamics in design.dynamics:
        size = np.linalg.norm(dynamics.step(design.horizon, len(needed)) * weights[:, None], axis=1)
        effect = size.max(axis=0)
        response_time = 1 + (size >= 0.63 * effect).argmax(axis=0)
        needed = np.maximum(needed, effect * np.maximum(1.5, response_time / 8))
    return np.where(needed > 0, needed, 100 / design.mv_span)
