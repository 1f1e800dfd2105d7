"""Linear responses of one output to one input, and the matrix of them that is a plant's model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, matrix_balance

from gateway.control.arrays import Floats

TIME_TOLERANCE = 1e-9
"""Seconds within which two instants are one, so that three periods of 0.1 s reach a 0.3 s delay."""


@dataclass(frozen=True)
class TransferFunction:
    """One output's response to one input, as a ratio of polynomials with a dead time.

    num(s) / den(s) · exp(−delay · s), highest power first, time in seconds.

    The first coefficient of `den` is not 0, and `num` is no longer than `den`.
    """

    num: tuple[float, ...]
    den: tuple[float, ...]
    delay: float = 0.0

    @classmethod
    def from_lags(cls, gain: float, lags: Sequence[float] = (), delay: float = 0.0) -> "TransferFunction":
        """gain / Π(lag · s + 1) · exp(−delay · s)"""
        den = np.ones(1)
        for lag in lags:
            if lag:
                den = np.convolve(den, [lag, 1.0])
        return cls((gain,), tuple(den.tolist()), delay)

    @property
    def integrates(self) -> bool:
        """Whether the response ends in a straight ramp: one pole at 0, and the others stable."""
        return self.den[-1] == 0 and self.num[-1] != 0 and TransferFunction((1.0,), self.den[:-1]).settles

    @property
    def slope(self) -> float:
        """Of that ramp, per second."""
        return self.num[-1] / self.den[-2] if self.den[-1] == 0 else 0.0

    @property
    def gain(self) -> float:
        """What the response less slope · time settles at."""
        if self.den[-1] == 0:
            return self._beside_ramp.gain - self.slope * self.delay
        return self.num[-1] / self.den[-1]

    @cached_property
    def _beside_ramp(self) -> "TransferFunction":
        """This function less slope / s."""
        rest = np.polysub(self.num, self.slope * np.array(self.den[:-1]))[:-1]
        return TransferFunction(tuple(rest.tolist()) or (0.0,), self.den[:-1], self.delay)

    @cached_property
    def _slowest_decay(self) -> float:
        """Per second. A pole within rounding of the imaginary axis does not decay."""
        poles = np.roots(self.den)
        return float(np.min(-poles.real - 1e-9 * np.abs(poles), initial=np.inf))

    @property
    def settles(self) -> bool:
        return self._slowest_decay > 0

    @cached_property
    def realization(self) -> tuple[Floats, Floats]:
        """(F, c) with dz/dt = F·z and y = c·z, where z is the state followed by the held, delayed input."""
        order = len(self.den) - 1
        den = np.array(self.den) / self.den[0]
        num = np.concatenate([np.zeros(order + 1 - len(self.num)), self.num]) / self.den[0]
        dynamics = np.zeros((order + 1, order + 1))
        output = np.append(num[1:] - num[0] * den[1:], num[0])
        if order:
            companion = np.eye(order, k=-1)
            companion[0] = -den[1:]
            # Lags of hours spread the coefficients over many decades, which costs the exponential its digits.
            dynamics[:order, :order], (scale, _) = matrix_balance(companion, permute=False, separate=True)
            dynamics[0, order] = 1 / scale[0]
            output[:order] *= scale
        return dynamics, output

    def transition(self, seconds: float) -> Floats:
        """exp(F · seconds): takes z of `realization` exactly that far ahead."""
        return np.asarray(expm(self.realization[0] * seconds))

    def step(self, period: float, count: int) -> Floats:
        """The response 1 … count periods after a unit step, exact for any delay."""
        times = period * np.arange(1, count + 1) - self.delay
        first = int(np.searchsorted(times, -TIME_TOLERANCE))
        response = np.zeros(count)
        if first < count:
            states = self.transition(max(times[first], 0.0))[:, -1:]
            jump = self.transition(period)
            while states.shape[1] < count - first:
                states = np.hstack([states, jump @ states])
                jump = jump @ jump
            response[first:] = self.realization[1] @ states[:, : count - first]
        return response

    def settling_time(self, band: float) -> float:
        """Seconds until the response stays within `band` × its largest value of the gain."""
        if self.den[-1] == 0:
            return self._beside_ramp.settling_time(band)
        if len(self.den) == 1:
            return self.delay
        period, misfit = self._outline
        return self.delay + _last_outside(period * np.arange(1.0, len(misfit) + 1), misfit, band)

    @cached_property
    def _outline(self) -> tuple[float, NDArray[np.float32]]:
        """A fine period, and `_misfit` at its multiples. A large plant keeps thousands, so they are small."""
        count = 2048
        period = (12 + 2 * len(self.den)) / self._slowest_decay / count
        return period, _misfit(TransferFunction(self.num, self.den).step(period, count), self.gain)


@dataclass(frozen=True)
class StepResponse:
    """One output's response to one input, as step coefficients.

    Element k is the response k + 1 periods after a unit step; straight lines join them, from 0 at 0.
    """

    period: float
    coefficients: tuple[float, ...]
    integrates: bool = False  # whether it goes on at its last slope, or stays at its last value

    @property
    def settles(self) -> bool:
        return not self.integrates

    @property
    def slope(self) -> float:
        return float(np.diff(self._outline[1][-2:])[0]) / self.period if self.integrates else 0.0

    @property
    def gain(self) -> float:
        return self.coefficients[-1] - self.slope * self.period * len(self.coefficients)

    @cached_property
    def _outline(self) -> tuple[Floats, Floats]:
        return self.period * np.arange(len(self.coefficients) + 1.0), np.array([0.0, *self.coefficients])

    def at(self, seconds: Floats) -> Floats:
        times, response = self._outline
        return np.asarray(
            np.interp(seconds, times, response) + self.slope * np.maximum(seconds - times[-1], 0)
        )

    def step(self, period: float, count: int) -> Floats:
        return self.at(period * np.arange(1.0, count + 1))

    def settling_time(self, band: float) -> float:
        times, response = self._outline
        return _last_outside(times, _misfit(response - self.slope * times, self.gain), band)


def _misfit(response: Floats, gain: float) -> NDArray[np.float32]:
    """Its distance from the gain, as a share of its largest value."""
    return np.asarray(np.abs(response - gain) / (np.abs(response).max() or 1.0), np.float32)


def _last_outside(times: Floats, misfit: NDArray[np.float32], band: float) -> float:
    outside = np.flatnonzero(misfit > band)
    return float(times[min(outside[-1] + 1, len(times) - 1)]) if outside.size else 0.0


Response = TransferFunction | StepResponse


@dataclass(frozen=True)
class Model:
    """A plant's linear model.

    Responses by (output, input) position; a pair left out is zero. MVs come first, then DVs.
    """

    outputs: int
    inputs: int
    responses: Mapping[tuple[int, int], Response]

    @cached_property
    def gain(self) -> Floats:
        """(outputs, inputs), in output units per input unit."""
        return self._matrix(lambda response: response.gain)

    @cached_property
    def slope(self) -> Floats:
        """The same per second. In the end a step response is gain + slope · time."""
        return self._matrix(lambda response: response.slope)

    def _matrix(self, figure: Callable[[Response], float]) -> Floats:
        matrix = np.zeros((self.outputs, self.inputs))
        for pair, response in self.responses.items():
            matrix[pair] = figure(response)
        return matrix

    def settling_time(self, band: float) -> float:
        return max((response.settling_time(band) for response in self.responses.values()), default=0.0)

    def step(self, period: float, count: int) -> Floats:
        """(count, outputs, inputs): element k is the response k + 1 periods after a unit step."""
        step = np.zeros((count, self.outputs, self.inputs))
        for (row, column), response in self.responses.items():
            step[:, row, column] = response.step(period, count)
        return step
