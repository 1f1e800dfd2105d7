"""A fit of gain, two lags and a dead time to each input's response. Times are in periods."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from gateway.control.arrays import Floats
from gateway.identification.fit.equations import Equations

_SPREAD = 0.7  # of an input's log response time around that of the others, before the data are seen


def shapes(times: Floats, timing: Floats, integrating: bool) -> Floats:
    """Unit responses (..., times) of `timing` (..., 3): the two lags' logarithms, and the dead time.

    An integrator's has a final slope of 1, and only the first lag.
    """
    first, second = np.exp(timing[..., :1]), np.exp(timing[..., 1:2])
    since = np.maximum(times - timing[..., 2:], 0)
    if integrating:
        return np.asarray(since + first * np.expm1(-since / first))
    long, short = np.maximum(first, second), np.minimum(first, second)
    apart = np.maximum(since * (1 / short - 1 / long), 1e-12)
    return np.asarray(1 - np.exp(-since / long) * (1 - since / long * np.expm1(-apart) / apart))


@dataclass(frozen=True)
class LowOrder:
    """A gain, two lags and a dead time for each input."""

    gains: Floats  # (inputs,); an integrator's are slopes per period
    timing: Floats  # (inputs, 3)
    integrating: bool

    def step(self, times: Floats) -> Floats:
        return np.asarray(self.gains[:, None] * shapes(times, self.timing, self.integrating))

    def rises(self, equations: Equations) -> Floats:
        return equations.rises(self.step(equations.knots.astype(float)), self.gains * self.integrating)

    @property
    def lags(self) -> Floats:
        """(inputs, 2), or (inputs, 1) for an integrator."""
        return np.asarray(np.exp(self.timing[:, : 1 if self.integrating else 2]))

    @property
    def response_times(self) -> Floats:
        return np.asarray(self.lags.sum(axis=1) + self.timing[:, 2])

    @property
    def settling_times(self) -> Floats:
        """To within 1 %."""
        return np.asarray(self.timing[:, 2] + 3.6 * self.lags.max(axis=1) + self.lags.sum(axis=1))


def _columns(equations: Equations, timing: Floats, integrating: bool) -> Floats:
    """(..., knots): the unknowns of one input with unit gain."""
    step = shapes(equations.knots.astype(float), timing, integrating)
    return np.concatenate([np.diff(step), np.full((*step.shape[:-1], 1), float(integrating))], axis=-1)


def first_guess(equations: Equations, integrating: bool) -> LowOrder:
    """Picks each input's timing in turn from a grid, with all gains refitted, until none changes."""
    horizon, count, gram = equations.knots[-1], len(equations.knots), equations.gram
    lags = np.geomspace(0.3, 2 * horizon, 24)
    delays = np.concatenate([[0], np.geomspace(1, max(2, horizon / 2), 17)])
    grid = np.array(
        [(np.log(lag), np.log(lag / ratio), delay) for lag in lags for delay in delays for ratio in (2, 20)]
    )
    columns = _columns(equations, grid, integrating)
    blocks = gram[:-1, :-1].reshape(equations.inputs, count, equations.inputs, count)
    right = gram[:-1, -1].reshape(equations.inputs, count)
    ridge = 1e-12 * np.trace(gram[:-1, :-1])
    ridges = ridge * np.eye(equations.inputs)

    def products(picked: Floats) -> Floats:
        """(inputs, inputs): the normal equations of the gains, given a column for each input."""
        return np.asarray(np.einsum("ijl,jl->ij", np.einsum("ik,ikjl->ijl", picked, blocks), picked) + ridges)

    # One einsum of all three factors would not use BLAS, and takes many times as long.
    halves = (np.tensordot(columns, block, 1) for block in blocks)
    alike = np.stack([np.einsum("gjl,gl->gj", half, columns) for half in halves], axis=1) + ridges
    wanted = columns @ right.T
    chosen = np.full(
        equations.inputs,
        np.einsum("gi,gi->g", wanted, np.linalg.solve(alike, wanted[..., None])[..., 0]).argmax(),
    )
    for own in [*range(equations.inputs)] * 3:
        others = np.arange(equations.inputs) != own
        cross = columns @ np.einsum("kjl,jl->kj", blocks[own], columns[chosen])[:, others]
        through = cross @ np.linalg.inv(products(columns[chosen])[np.ix_(others, others)])
        known = wanted[chosen, np.arange(len(chosen))]
        left = np.maximum(alike[:, own, own] - np.einsum("gi,gi->g", through, cross), ridge)
        chosen[own] = ((wanted[:, own] - through @ known[others]) ** 2 / left).argmax()
    gains = np.linalg.solve(products(columns[chosen]), wanted[chosen, np.arange(len(chosen))])
    return LowOrder(gains, grid[chosen], integrating)


def refine(
    equations: Equations, gram: Floats, start: LowOrder, variance: float, rounds: int = 60
) -> tuple[LowOrder, Floats]:
    """The best fit near `start`, and the covariance of its (gain, timing) for each input in turn.

    A weak prior keeps the timing of an input with hardly any effect near that of the others.
    """
    values, vectors = np.linalg.eigh(gram)
    root = (vectors * np.sqrt(np.maximum(values, 0) / variance)).T
    count, integrating, horizon = equations.inputs, start.integrating, float(equations.knots[-1])
    by_input = root[:, :-1].reshape(len(root), count, -1)
    strength = np.linalg.norm(
        np.einsum("rik,ik->ri", by_input, start.rises(equations).reshape(count, -1)), axis=0
    )
    typical = float(np.exp(np.average(np.log(start.response_times), weights=strength**2 + 1e-300)))
    if horizon > 12:  # the knots reach no further than the data
        typical = min(typical, horizon / 3)

    def prior(timing: Floats) -> Floats:
        lags = np.exp(timing[..., :2])
        total = lags[..., 0] + lags[..., 1] * (not integrating) + timing[..., 2]
        return np.stack(
            [
                np.log(total / typical) / _SPREAD,
                (timing[..., 1] - timing[..., 0] + 2) / 3,
                timing[..., 2] / total,
            ],
            -1,
        )

    def unpack(x: Floats) -> LowOrder:
        return LowOrder(x[::4], x.reshape(count, 4)[:, 1:], integrating)

    def residuals(x: Floats) -> Floats:
        return np.concatenate(
            [root @ np.append(unpack(x).rises(equations), -1), prior(unpack(x).timing).ravel()]
        )

    def jacobian(x: Floats) -> Floats:
        fit = unpack(x)
        nudged = fit.timing[:, None] + 1e-6 * np.eye(4, 3, -1)
        columns, priors = _columns(equations, nudged, integrating), prior(nudged)
        columns[:, 1:] = fit.gains[:, None, None] * (columns[:, 1:] - columns[:, :1]) / 1e-6
        of_prior = np.zeros((count, 3, count, 4))
        of_prior[np.arange(count), :, np.arange(count)] = ((priors - priors[:, :1]) / 1e-6).transpose(0, 2, 1)
        of_data = np.einsum("rik,ipk->rip", by_input, columns).reshape(len(root), -1)
        return np.vstack([of_data, of_prior.reshape(3 * count, -1)])

    lower, upper = (
        np.tile([-np.inf, -3, -5, 0], count),
        np.tile([np.inf, *[np.log(20 * horizon)] * 2, horizon], count),
    )
    guess = np.clip(np.column_stack([start.gains, start.timing]).ravel(), lower + 1e-3, upper - 1e-3)
    result = least_squares(
        residuals, guess, jacobian, (lower, upper), x_scale="jac", max_nfev=rounds, ftol=1e-7
    )
    scale = np.maximum(np.linalg.norm(result.jac, axis=0), 1e-100)  # so that its square does not underflow
    unit = result.jac / scale
    covariance = np.linalg.inv(unit.T @ unit + 1e-12 * np.eye(len(scale))) / np.outer(scale, scale)
    return unpack(result.x), covariance
