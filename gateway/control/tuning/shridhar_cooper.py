"""The tuning rules of Shridhar and Cooper: Ind. Eng. Chem. Res. 36 (1997) 729, and 37 (1998) 4003.

Each response is read as K · exp(−θs) / (τs + 1). With the period T, and k = ⌈θ/T + 1⌉:

    horizon       P = max ⌈5τ/T + k⌉
    move_weight²  = M/500 · Σ over the CVs of (weight · K)² · (n − 1.5τ/T + 2 − (M − 1)/2), and 0 for M = 1

    one loop:     T = min(0.1τ, 0.5θ),         M = 4,              n = 5τ/T
    several:      T = min of max(0.1τ, 0.5θ),  M = max ⌈τ/T + k⌉,  n = P − k
"""

import math
from collections.abc import Sequence

import numpy as np

from gateway.control.design import periods_in
from gateway.control.models.responses import Model, StepResponse
from gateway.control.tuning.first_order import FirstOrder, first_order
from gateway.control.tuning.search import rounded
from gateway.control.tuning.task import Task, Tuning, TuningError

_ONE_LOOP_MOVES = 4  # the rule leaves the choice from 1 to 6
_MOST_PERIODS = 1000  # in the horizon: a dead time near 0 would otherwise ask for a period near 0
_MOST_VARIABLES = 600  # MVs times moves

Fits = dict[tuple[int, int], FirstOrder]


def shridhar_cooper(task: Task) -> Tuning:
    """Of a schedule, the most cautious: the shortest period, the longest horizon and the heaviest weights."""
    if (task.design.integrating & task.settings.cv.on).any():
        raise TuningError(
            "the Shridhar-Cooper rule is for CVs that settle, and one integrates; use the search"
        )
    by_model = [_fits(task, model) for model in task.design.models]
    every = [fit for fits in by_model for fit in fits.values()]
    if not every:
        raise TuningError(
            "the Shridhar-Cooper rule needs a gain from an MV to a CV that are on; use the search"
        )
    single = max(map(len, by_model)) == 1
    period = task.design.period if _sampled(task) else _period(every, single) or task.design.period
    horizon = max(_periods(5, fit, period) for fit in every)
    moves = _ONE_LOOP_MOVES if single else max(_periods(1, fit, period) for fit in every)
    moves = max(1, min(moves, horizon - 1, _MOST_VARIABLES // len(task.design.mv_span)))

    squares = np.zeros((len(by_model), len(task.design.mv_span)))
    for position, fits in enumerate(by_model):
        for (cv, mv), fit in fits.items():
            seen = 5 * fit.lag / period if single else horizon - _periods(0, fit, period)
            factor = moves / 500 * max(seen - 1.5 * fit.lag / period + 2 - (moves - 1) / 2, 1) * (moves > 1)
            squares[position, mv] += factor * (task.settings.cv.weight[cv] * fit.gain) ** 2
    ruled = np.isin(np.arange(squares.shape[1]), [mv for fits in by_model for _, mv in fits])
    weights = np.where(ruled, rounded(np.sqrt(squares.max(axis=0))), task.settings.mv.move_weight)
    return Tuning(period, horizon, tuple(range(moves)), weights, task.design.filters)


def _fits(task: Task, model: Model) -> Fits:
    """Of the CVs with a setpoint, or of all if none has one."""
    mv, cv = task.settings.mv, task.settings.cv
    counted = cv.on & (cv.setpoint_on if (cv.on & cv.setpoint_on).any() else True)
    return {
        (row, column): first_order(response)
        for (row, column), response in model.responses.items()
        if column < len(mv.on) and mv.on[column] and counted[row] and response.gain
    }


def _sampled(task: Task) -> bool:
    """Step coefficients may take their period from the controller, and another would change the model."""
    responses = (response for model in task.design.models for response in model.responses.values())
    return any(
        isinstance(response, StepResponse) and response.period == task.design.period for response in responses
    )


def _period(fits: Sequence[FirstOrder], single: bool) -> float:
    """0 if no response takes any time."""
    choose = min if single else max
    periods = [choose(filter(None, (0.1 * fit.lag, 0.5 * fit.delay)), default=0.0) for fit in fits]
    if not any(periods):
        return 0.0
    shortest = max(max(5 * fit.lag + fit.delay for fit in fits) / _MOST_PERIODS, 0.01)
    return float(rounded(np.array([min(max(min(filter(None, periods)), shortest), 86_400)]))[0])


def _periods(lags: int, fit: FirstOrder, period: float) -> int:
    """⌈lags · τ/T + k⌉"""
    return periods_in(lags * fit.lag + period * math.ceil(fit.delay / period + 1 - 1e-9), period)
