"""Lets the methods compete on data that they have not seen.

Each candidate is fitted five times, without one fifth of the data, and judged by its white residuals there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.arrays import Floats
from gateway.identification.fit.equations import FOLDS, Equations, runs_of
from gateway.identification.fit.fir import Smoother
from gateway.identification.fit.initial_fit import InitialFit, InitialFitter
from gateway.identification.fit.low_order import LowOrder, refine
from gateway.identification.fit.simulator import without_offset
from gateway.identification.result import FitMethod, IdentifyOptions

_SETTLING = (2.0, 2.8, 4.0, 5.6, 8.0)  # in response times
_MOST_CAUTION = 0.25  # of the largest gain; further off, the covariance no longer describes the fit
_SMOOTHING = np.geomspace(1e-12, 1.0, 37)  # relative to the data's weight


@dataclass(frozen=True)
class Candidate:
    """One method's fit to all the data, and its fits with each fold left out."""

    method: FitMethod
    rises: Floats
    by_fold: Floats  # (FOLDS, rises): each fitted without its fold
    smoother: Smoother | None = None
    smoothing: float = 0.0


def candidates(initial: InitialFit, options: IdentifyOptions, settling: int | None) -> Iterator[Candidate]:
    """The low-order fit first. `settling` is in periods."""
    equations = initial.equations
    others = (equations.gram - own for own in equations.grams)
    by_fold = [
        refine(equations, gram, initial.fit, initial.variance, 12)[0].rises(equations) for gram in others
    ]
    yield Candidate(FitMethod.LOW_ORDER, initial.fit.rises(equations), np.array(by_fold))
    if options.method is not FitMethod.LOW_ORDER:
        yield from _firs(initial, options, usual_lengths(initial, settling))


def usual_lengths(initial: InitialFit, settling: int | None) -> list[int]:
    """The settling times to try, in periods."""
    return [settling] if settling else [int(times * initial.response_time) + 2 for times in _SETTLING]


def best_fir(initial: InitialFit, options: IdentifyOptions, lengths: list[int]) -> Candidate:
    pool = list(_firs(initial, options, lengths))
    return pool[int(held_out_errors(pool, initial.equations).sum(axis=1).argmin())]


def _firs(initial: InitialFit, options: IdentifyOptions, lengths: list[int]) -> Iterator[Candidate]:
    """Of every smoothing, for each of these settling times in periods."""
    equations = initial.equations
    for length in dict.fromkeys(min(length, int(equations.knots[-1])) for length in lengths):
        smoother = Smoother(equations, length, options.growth, integrating=initial.fit.integrating)
        levels = smoother.scale * (
            _SMOOTHING if options.smoothing is None else np.array([options.smoothing + 1e-15])
        )
        folds = np.stack([smoother.fit(levels, fold) for fold in range(FOLDS)], axis=1)
        for level, rises, own in zip(levels, smoother.fit(levels), folds, strict=True):
            yield Candidate(FitMethod.FIR, rises, own, smoother, float(level))


def held_out_errors(pool: list[Candidate], equations: Equations) -> Floats:
    """(candidates, FOLDS)"""
    fits = np.array([candidate.by_fold for candidate in pool]).transpose(1, 0, 2)
    fits = np.concatenate([fits, -np.ones((FOLDS, len(pool), 1))], axis=2)
    return np.asarray(np.sum(fits @ equations.grams * fits, axis=2).T)


def choose(pool: list[Candidate], initial: InitialFit, method: FitMethod) -> Candidate:
    """The best FIR has to beat the low-order fit clearly, since it was picked from hundreds."""
    if len(pool) == 1:
        return pool[0]
    errors = held_out_errors(pool, initial.equations)
    best = 1 + int(errors[1:].sum(axis=1).argmin())
    lead = errors[0] - errors[best]
    # In a long record even the error of the straight lines between knots is significant, but of no account.
    trifle = max(10 * initial.variance, 0.03 * errors[0].sum(), 1e-4 * initial.equations.gram[-1, -1])
    clearly = lead.sum() > max(trifle, np.sqrt(FOLDS) * lead.std(ddof=1))
    return pool[best if clearly or method is FitMethod.FIR else 0]


def cautious(fit: LowOrder, covariance: Floats) -> LowOrder:
    """The smallest gains that lie within about one standard error each of the best fit.

    A slow disturbance that happens to coincide with the steps passes for a long tail and a large gain.
    This is the one-standard-error rule against that, and costs little where the data are good.
    """
    outwards = np.zeros(len(covariance))
    outwards[::4] = fit.gains
    along = covariance @ outwards
    shift = np.reshape(along * np.sqrt(len(fit.gains) / max(float(outwards @ along), 1e-300)), (-1, 4))
    shift /= max(1.0, float(np.abs(shift[:, 0]).max() / (_MOST_CAUTION * np.abs(fit.gains).max() + 1e-300)))
    timing = fit.timing - np.clip(shift[:, 1:], [-0.5, -0.5, -np.inf], [0.5, 0.5, np.inf])
    timing[:, 2] = np.clip(timing[:, 2], 0.5 * fit.timing[:, 2], 1.5 * fit.timing[:, 2] + 1)
    return replace(fit, gains=fit.gains - shift[:, 0], timing=timing)


def validation_errors(fitter: InitialFitter, chosen: Candidate, initial: InitialFit) -> tuple[float, float]:
    """The RMSE less each fold's offset, or an integrator's straight line; and less that line in any case."""
    runs = [(n, run) for n, stretch in enumerate(fitter.stretches) for run in runs_of(stretch, fitter.output)]
    stretch, row = np.hstack(
        [[np.full(run.stop - run.start, n), np.arange(run.start, run.stop)] for n, run in runs]
    )
    misfits = []
    for fold, rises in enumerate(chosen.by_fold):
        courses = fitter.simulator(rises, initial.equations.knots)
        own = np.arange(len(row)) * FOLDS // len(row) == fold
        for n in np.unique(stretch[own]):
            misfit = fitter.stretches[n].outputs[:, fitter.output] - courses[n]
            misfits.append(misfit[row[own & (stretch == n)]])
    error, without_trend = (
        float(
            np.sqrt(np.mean(np.concatenate([without_offset(errors, trend=trend) for errors in misfits]) ** 2))
        )
        for trend in (initial.fit.integrating, True)
    )
    return error, without_trend
