"""The first-order-plus-dead-time reading of a response that settles."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from gateway.control.arrays import Floats
from gateway.control.models.responses import Response, TransferFunction

_SAMPLES = 400


@dataclass(frozen=True, slots=True)
class FirstOrder:
    """A first-order lag with dead time: gain · exp(−delay · s) / (lag · s + 1), in seconds."""

    gain: float
    lag: float
    delay: float


def first_order(response: Response) -> FirstOrder:
    """Has the gain of `response`, which is not 0, and the least squared error from its step response."""
    if isinstance(response, TransferFunction) and len(response.num) == 1 and len(response.den) <= 2:
        lag = response.den[0] / response.den[1] if len(response.den) == 2 else 0.0
        return FirstOrder(response.gain, lag, response.delay)
    length = response.settling_time(0.002)
    if not length:
        return FirstOrder(response.gain, 0.0, 0.0)
    times = np.arange(1, _SAMPLES + 1) / _SAMPLES
    shape = response.step(length / _SAMPLES, _SAMPLES) / response.gain

    def misfit(guess: Floats) -> Floats:
        return np.asarray(shape + np.expm1(-np.maximum(times - guess[1], 0) / guess[0]))

    # A first-order lag passes 28 % and 63 % a third of its time constant and a whole one after the dead time.
    early, late = times[(shape >= 0.283).argmax()], times[(shape >= 0.632).argmax()]
    lag = float(np.clip(1.5 * (late - early), 1e-3, 1))
    lag, delay = least_squares(misfit, [lag, max(late - lag, 0.0)], bounds=([1e-4, 0], [10, 1])).x
    return FirstOrder(response.gain, float(lag * length), float(delay * length))
