"""One output's fit, from the choice of method to its uncertainty."""

from dataclasses import dataclass, replace

import numpy as np

from gateway.control.arrays import Floats
from gateway.identification.diagnostics.excitation import most_turns, watched_for
from gateway.identification.fit.alternative_models import ValidatedFit, try_alternatives
from gateway.identification.fit.initial_fit import InitialFit, InitialFitter
from gateway.identification.fit.low_order import LowOrder
from gateway.identification.fit.selection import (
    Candidate,
    best_fir,
    candidates,
    cautious,
    choose,
    usual_lengths,
)
from gateway.identification.fit.simulator import step_of
from gateway.identification.result import FitMethod, IdentifyOptions, OutputFit, PairFit

_REACH = 2.1
"""Standard deviations in a 95 % interval: more than 1.96, because the noise's model is estimated too.
It is doubled for a test that is too short, whose noise cannot be modelled at all."""

_UNSEEN = 0.1
"""In such a test a slight nonlinearity passes for an effect of this share of the largest."""

_MANY_TURNS = 8
_REFITS = 2
MOST_COEFFICIENTS = 20_000


@dataclass(frozen=True)
class Scale:
    """From the fit's units to the user's."""

    period: float  # seconds between the rows that were fitted
    inputs: Floats  # what each input was divided by


def fit_output(
    fitter: InitialFitter, options: IdentifyOptions, scale: Scale, integrating: bool | None
) -> OutputFit:
    settling = round(options.settling / scale.period) if options.settling else None
    initial = fitter.find(integrating, least_horizon=settling or 0)
    watched = np.array([watched_for(fitter.stretches, column) for column in range(len(scale.inputs))])
    # Beyond the data an FIR has only its penalty to go by, where lags have a shape.
    cut_short = 4 * initial.response_time > watched.max()
    method = FitMethod.LOW_ORDER if cut_short and options.method is FitMethod.AUTO else options.method
    usual = _select(fitter, initial, replace(options, method=method), settling)
    # After many steps it is not the test that is short: a lag without end may be standing in for a ramp.
    tested = not cut_short or most_turns(fitter.stretches) >= _MANY_TURNS
    best, doubt = try_alternatives(fitter, usual, options, settling, integrating) if tested else (usual, None)
    cut_short = cut_short and best is usual
    chosen, initial, ramps = best.chosen, best.initial, best.ramps
    knots = initial.equations.knots
    shown = cautious(initial.fit, initial.covariance) if method is FitMethod.AUTO else initial.fit

    needed = initial.fit.settling_times
    length = (
        chosen.smoother.settling
        if chosen.smoother
        else min(1.3 * needed.max(), 8 * initial.response_time + 2)
    )
    count = min(
        MOST_COEFFICIENTS,
        int((options.settling or length * scale.period) / options.period + 1e-9) + 2 * ramps,
    )
    times = np.arange(1.0, max(count, 2) + 1) * options.period / scale.period
    curves = _Curves(initial, chosen, shown, times, cut_short=cut_short)
    pairs = {
        column: curves.pair(
            column,
            scale,
            bool((chosen.smoother.settling if chosen.smoother else needed[column]) > watched[column]),
        )
        for column in range(len(watched))
    }
    return OutputFit(
        pairs,
        chosen.method,
        ramps,
        len(times) * options.period,
        chosen.smoothing / chosen.smoother.scale if chosen.smoother else None,
        best.error,
        fitter.spread,
        bool(initial.transient),
        [
            _aligned(stretch.counted(fitter.output), course, ramps)
            for stretch, course in zip(
                fitter.stretches,
                fitter.simulator(chosen.rises if chosen.smoother else shown.rises(initial.equations), knots),
                strict=True,
            )
        ],
        doubt,
    )


def _select(
    fitter: InitialFitter, first: InitialFit, options: IdentifyOptions, settling: int | None
) -> ValidatedFit:
    pool = list(candidates(first, options, settling))
    chosen, initial = choose(pool, first, options.method), first
    for _ in range(_REFITS):
        if chosen.smoother is None:
            return ValidatedFit.of(fitter, chosen, initial)
        initial = fitter.find_again(initial, chosen.rises, settling or 2 * chosen.smoother.settling + 8)
        chosen = best_fir(initial, options, usual_lengths(initial, settling))
    # White residuals weigh what is quick, so an FIR can win on them with a wrong gain.
    fir, lags = ValidatedFit.of(fitter, chosen, initial), ValidatedFit.of(fitter, pool[0], first)
    return lags if options.method is FitMethod.AUTO and fir.error > 1.2 * lags.error else fir


class _Curves:
    """Step responses at `times` and gains, with their 95 % bands. `shown` stands in for a low-order fit."""

    def __init__(
        self, initial: InitialFit, chosen: Candidate, shown: LowOrder, times: Floats, *, cut_short: bool
    ) -> None:
        reach = _REACH * (2 if cut_short else 1)
        self._fit = initial.fit
        self._ground = initial
        self._times = times
        centre, gains = (
            self._of_rises(chosen.rises) if chosen.smoother else (self._fit.step(times), self._fit.gains)
        )
        self._step, self._gains = (centre, gains) if chosen.smoother else (shown.step(times), shown.gains)
        step_reach, gain_reach = (
            reach * np.sqrt(np.sum(deviation**2, axis=0)) for deviation in self._deviations(chosen)
        )
        gain_reach = np.maximum(gain_reach, 1e-3 * np.abs(gains))  # the knots' own coarseness
        # Any of many points may stray by chance, so a curve has to clear its band by half again.
        clear = (np.abs(centre) * reach > 1.5 * _REACH * step_reach).any(axis=1)
        floor = cut_short * _UNSEEN * np.abs(gains).max()
        self._significant = (clear | (np.abs(gains) * reach > _REACH * gain_reach)) & (np.abs(gains) >= floor)
        gain_reach = np.maximum(gain_reach, floor)
        self._band = np.minimum(centre - step_reach, self._step), np.maximum(centre + step_reach, self._step)
        self._interval = (
            np.minimum(gains - gain_reach, self._gains),
            np.maximum(gains + gain_reach, self._gains),
        )

    def pair(self, column: int, scale: Scale, extrapolated: bool) -> PairFit:
        per_unit = 1 / scale.inputs[column]
        per_gain = per_unit / (scale.period if self._fit.integrating else 1.0)
        shown = float(self._significant[column])
        lags = self._fit.lags[column] * scale.period
        return PairFit(
            self._step[column] * per_unit * shown,
            (self._band[0][column] * per_unit, self._band[1][column] * per_unit),
            float(self._gains[column] * per_gain * shown),
            (float(self._interval[0][column] * per_gain), float(self._interval[1][column] * per_gain)),
            tuple(sorted(lags.tolist(), reverse=True)),
            float(self._fit.timing[column, 2] * scale.period),
            bool(shown),
            extrapolated and bool(shown),
        )

    def _of_rises(self, rises: Floats) -> tuple[Floats, Floats]:
        knots = self._ground.equations.knots
        by_input = rises.reshape(*rises.shape[:-1], -1, len(knots))
        gains = by_input[..., -1] if self._fit.integrating else by_input.sum(axis=-1)
        return step_of(rises, knots, self._times), gains

    def _deviations(self, chosen: Candidate) -> tuple[Floats, Floats]:
        """Independent changes of the steps and of the gains, whose squares sum to their variances."""
        if chosen.smoother:
            equations = self._ground.equations
            variance = max(equations.squares(chosen.rises), 0.0) / equations.rows
            spread = chosen.smoother.spread(chosen.smoothing) * np.sqrt(variance)
            # Only each input's own variance is wanted, which its own few directions carry.
            own = spread.reshape(len(spread), equations.inputs, -1).transpose(1, 0, 2)
            return self._of_rises(
                np.asarray(np.linalg.qr(own, mode="r")).transpose(1, 0, 2).reshape(-1, equations.size)
            )
        count = len(self._fit.gains)
        blocks = self._ground.covariance.reshape(count, 4, count, 4)[np.arange(count), :, np.arange(count)]
        scales = np.sqrt(np.einsum("ipp->ip", blocks))
        values, vectors = np.linalg.eigh(blocks / scales[:, :, None] / scales[:, None, :])
        directions = (scales[:, :, None] * vectors * np.sqrt(np.maximum(values, 0))[:, None]).transpose(
            2, 0, 1
        )
        nudge, fit = 1e-6, self._fit
        nudged = [
            replace(
                fit, gains=fit.gains + nudge * direction[:, 0], timing=fit.timing + nudge * direction[:, 1:]
            )
            for direction in directions
        ]
        changes = np.array([other.step(self._times) - fit.step(self._times) for other in nudged])
        return changes / nudge, directions[..., 0]


def _aligned(measured: Floats, course: Floats, integrating: bool) -> Floats:
    """The course plus the offset, and for an integrator the steady ramp, that brings it nearest."""
    known = np.flatnonzero(~np.isnan(measured))
    if len(known) < 2:
        return np.full(len(course), np.nan)
    line = np.polynomial.Polynomial.fit(known, (measured - course)[known], int(integrating))
    return np.asarray(course + line(np.arange(len(course))))
