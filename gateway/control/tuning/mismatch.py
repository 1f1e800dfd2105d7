"""The plants that a model may stand for, given how wrong it may be."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gateway.control.arrays import Floats, unit_rows
from gateway.control.models.responses import Model, Response, StepResponse, TransferFunction

_PATTERNS = 8  # of gain errors: every one up to three MVs
_QUIET = 0.02  # step coefficients below this share of the largest belong to the dead time


@dataclass(frozen=True, slots=True)
class Mismatch:
    """How a plant differs from its model: the plant's figures divided by the model's."""

    gains: tuple[float, ...]  # one for each MV
    lags: float = 1.0
    delays: float = 1.0


def corners(gain: Floats, error: float) -> list[Mismatch]:
    """Each pattern of gain errors, with all time constants and all dead times too long or too short.

    `gain` is (CVs, MVs). Short lags and long delays come first, because they are what most often rings.
    """
    times = product((1 - error, 1 + error), (1 + error, 1 - error))
    found = [Mismatch(tuple(1 + error * signs), *pair) for pair in times for signs in _sign_patterns(gain)]
    return list(dict.fromkeys(found))


def _sign_patterns(gain: Floats) -> list[Floats]:
    """With many MVs: all alike, those that turn the weakest direction into the strongest, and seeded ones."""
    mvs = gain.shape[1]
    if 2**mvs <= _PATTERNS:
        return [np.array(signs) for signs in product((1.0, -1.0), repeat=mvs)]
    directions = np.linalg.svd(unit_rows(gain)[0], full_matrices=False)[2]
    crossed = np.where(directions[0] * directions[-1] < 0, -1.0, 1.0)
    halves = [np.ones(mvs), crossed * crossed[0], *np.random.default_rng(0).choice([-1.0, 1.0], (2, mvs))]
    return [sign * half for half in halves for sign in (1, -1)]


def dead_time(response: Response) -> float:
    """Seconds."""
    if isinstance(response, TransferFunction):
        return response.delay
    size = np.abs(response.coefficients)
    return response.period * int((size > _QUIET * size.max()).argmax())


def retimed(model: Model, lags: float, delays: float) -> Model:
    """Every time constant times `lags` and every dead time times `delays`. Gains and ramp rates stay."""
    responses = {pair: _retimed(response, lags, delays) for pair, response in model.responses.items()}
    return Model(model.outputs, model.inputs, responses)


def _retimed(response: Response, lags: float, delays: float) -> Response:
    if isinstance(response, TransferFunction):
        num, den = (
            np.array(part) * lags ** np.arange(len(part))[::-1] for part in (response.num, response.den)
        )
        rate = lags if den[-1] == 0 else 1.0
        return TransferFunction(tuple((rate * num).tolist()), tuple(den.tolist()), response.delay * delays)
    dead, end = dead_time(response), response.period * len(response.coefficients)
    new_end = dead * delays + (end - dead) * lags
    times = response.period * np.arange(1, new_end / response.period + 3)
    since = times - dead * delays
    values = response.at(dead + since / np.where(since < 0, delays, lags))
    rate = lags if response.integrates else 1.0
    return StepResponse(response.period, tuple((rate * values).tolist()), response.integrates)
