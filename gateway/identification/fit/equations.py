"""One output's least-squares problem, boiled down to a size that does not grow with the record.

The unknowns are each input's step response at the knots, as its rise from one knot to the next; between them
it is a straight line. With a knot at every period those are the impulse-response coefficients of the papers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from gateway.control.arrays import Floats, Integers
from gateway.identification.fit.noise import NoiseFilter
from gateway.identification.grid import Stretch

FOLDS = 5
_CHUNK = 8192  # rows at a time, to bound the memory
_TRANSIENTS = 4  # decaying exponentials that stand for the state at a stretch's start
_MOST_TRANSIENT_STRETCHES = 12


def spread_knots(horizon: int, count: int, growth: float | None) -> Integers:
    """From 0 to `horizon` periods, each interval wider than the last; the last `growth` times the first.

    Without a growth, the first is about one period.
    """
    if horizon <= count:
        return np.arange(horizon + 1)
    widths = np.geomspace(1, growth or max(1.0, 8 * horizon / count), count)
    ends = np.round(np.cumsum(np.maximum(widths * horizon / widths.sum(), 1)))
    return np.unique(np.concatenate([[0], ends[ends < horizon], [horizon]])).astype(np.int64)


@dataclass(frozen=True)
class Equations:
    """One output's least-squares problem.

    With z = (rises, nuisances, −1), zᵀ·grams[f]·z is the sum of squared white residuals in fold f.

    Each input has a rise for each interval between knots, and then its slope per period beyond the last.
    """

    knots: Integers
    inputs: int
    grams: Floats  # (FOLDS, columns, columns)
    rows: int

    @property
    def size(self) -> int:
        """The number of rises and slopes."""
        return self.inputs * len(self.knots)

    @cached_property
    def gram(self) -> Floats:
        return np.asarray(self.grams.sum(axis=0))

    def rises(self, step: Floats, slope: Floats | float = 0.0) -> Floats:
        """The unknowns of step responses that are given as (inputs, knots)."""
        return np.asarray(np.column_stack([np.diff(step), np.broadcast_to(slope, self.inputs)]).ravel())

    def squares(self, rises: Floats) -> float:
        z = np.append(rises, -1.0)
        return float(z @ self.gram @ z)

    def settled(self, *, trend: bool, transient: float) -> "Equations":
        """Without nuisances, which are fitted once to the whole record or else left out.

        `trend` allows for the steady ramp of an integrator out of balance. `transient` is the ratio of the
        likely size of a starting transient to that of the noise; 0 says that the plant was at rest.
        """
        kinds = np.arange(self.grams.shape[1] - self.size - 1) % (_TRANSIENTS + 1)
        free = self.size + np.flatnonzero(np.where(kinds == 0, trend, transient > 0))
        own = np.append(np.arange(self.size), self.grams.shape[1] - 1)
        gram, ridge = self.gram, np.where(kinds[free - self.size] == 0, 1e-12, 1 / max(transient, 1e-9) ** 2)
        fitted = np.linalg.solve(gram[np.ix_(free, free)] + np.diag(ridge), gram[np.ix_(free, own)])
        reduction = np.zeros((len(gram), len(own)))
        reduction[own, np.arange(len(own))], reduction[free] = 1.0, -fitted
        prior = (fitted.T * ridge) @ fitted / FOLDS
        return replace(self, grams=reduction.T @ self.grams @ reduction + prior)


def runs_of(stretch: Stretch, output: int) -> Iterator[slice]:
    """The unbroken runs of rows that count, each of one weight."""
    weights = np.concatenate([[0], ~np.isnan(stretch.outputs[:, output]) * stretch.weights, [0]])
    for start, end in pairwise(np.flatnonzero(np.diff(weights)).tolist()):
        if weights[start + 1] and end - start > 5:
            yield slice(start, end)


def build(
    stretches: Sequence[Stretch], output: int, knots: Integers, noise: NoiseFilter, lag: float
) -> Equations:
    """`lag` is about the longest time constant, in periods, that a starting transient may have."""
    inputs = stretches[0].inputs.shape[1]
    size = inputs * len(knots)
    columns = size + (_TRANSIENTS + 1) * min(len(stretches), _MOST_TRANSIENT_STRETCHES) + 1
    total = sum(run.stop - run.start for stretch in stretches for run in runs_of(stretch, output))
    grams, done, rows = np.zeros((FOLDS, columns, columns)), 0, 0
    for position, stretch in enumerate(stretches):
        regressors = _Regressors(
            stretch,
            knots,
            noise,
            lag,
            size + (_TRANSIENTS + 1) * min(position, _MOST_TRANSIENT_STRETCHES - 1),
            columns,
        )
        for run in runs_of(stretch, output):
            count = run.stop - run.start
            folds = (done + np.arange(count)) * FOLDS // total
            _add_run(
                grams,
                regressors,
                run,
                noise(stretch.outputs[run, output] - stretch.outputs[run.start, output]),
                folds,
            )
            done, rows = done + count, rows + count - 2
    return Equations(knots, inputs, grams, rows)


class _Regressors:
    """One stretch's columns of the least-squares problem, through the noise filter.

    The filter is linear, so it is applied once to each input and not to every column.
    """

    def __init__(
        self, stretch: Stretch, knots: Integers, noise: NoiseFilter, lag: float, nuisances: int, columns: int
    ) -> None:
        self.stretch, self.noise, self.columns = stretch, noise, columns
        self._knots, self._nuisances = knots, nuisances
        white = noise(stretch.inputs)
        self._sums = np.vstack([np.zeros((knots[-1] + 1, white.shape[1])), np.cumsum(white, axis=0)]).T.copy()
        time = np.arange(len(white))[:, None]
        decays = np.exp(-time / (lag / 3.0 ** np.arange(_TRANSIENTS))) * (not stretch.at_rest)
        self._extras = noise(np.hstack([time / len(white), decays]))

    def at(self, start: int, stop: int) -> Floats:
        """(columns, rows), with the last column left for the output."""
        block, knots = np.zeros((self.columns, stop - start)), self._knots
        view = block[: len(self._sums) * len(knots)].reshape(len(self._sums), len(knots), -1)
        for position, knot in enumerate(knots):
            view[:, position] = self._sums[:, knots[-1] + start - knot : knots[-1] + stop - knot]
        for position, width in enumerate(np.diff(knots)):
            view[:, position] = (view[:, position] - view[:, position + 1]) / width
        block[self._nuisances : self._nuisances + self._extras.shape[1]] = self._extras[start:stop].T
        return block


def _add_run(grams: Floats, regressors: _Regressors, run: slice, white: Floats, folds: Integers) -> None:
    """Adds the run's products to its folds, less all that the filter's start-up could explain."""
    weights = regressors.stretch.weights[run]
    start_up = np.linalg.qr(regressors.noise.start_up(len(white)) * weights[:, None])[0]
    if regressors.stretch.at_rest and run.start == 0:
        # Only the offset is unknown, and the first row is all that shows where a step before it began.
        offset = regressors.noise(np.ones(len(white))) * weights
        start_up = np.column_stack([offset / np.linalg.norm(offset), np.zeros(len(white))])
    overlaps, own = np.zeros((FOLDS, regressors.columns, 2)), np.zeros((FOLDS, 2, 2))
    edges = np.unique([*range(0, len(white), _CHUNK), *(np.flatnonzero(np.diff(folds)) + 1), len(white)])
    for start, stop in pairwise(edges):
        block = regressors.at(run.start + start, run.start + stop)
        block[-1] = white[start:stop]
        block *= weights[start:stop]
        grams[folds[start]] += block @ block.T
        overlaps[folds[start]] += block @ start_up[start:stop]
        own[folds[start]] += start_up[start:stop].T @ start_up[start:stop]
    explained = overlaps.sum(axis=0)
    for fold in np.unique(folds):
        cross = overlaps[fold] @ explained.T
        grams[fold] += explained @ own[fold] @ explained.T - cross - cross.T
