"""Records on an even grid of time, with spikes taken out and gaps marked."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from gateway.control.arrays import Flags, Floats
from gateway.identification.record import Record

BRIDGED = 4  # periods: a gap no longer than this is filled in


@dataclass(frozen=True)
class Stretch:
    """A part of a record over which every input is known."""

    record: int
    time: Floats  # (rows,), in the record's seconds
    inputs: Floats  # (rows, inputs): the mean over the period that follows, less the value before the stretch
    outputs: Floats  # (rows, outputs): NaN in gaps
    weights: Floats  # (rows,)
    at_rest: bool  # known to have been at rest before it

    def counted(self, output: int) -> Floats:
        """NaN in excluded rows too."""
        return np.where(self.weights > 0, self.outputs[:, output], np.nan)


@dataclass(frozen=True, slots=True)
class Spike:
    """One reading that was left out as a spike."""

    record: int
    output: int
    time: float
    size: float


def row_interval(record: Record) -> float:
    return float(np.median(np.diff(record.time)))


def find_spikes(values: Floats) -> tuple[Flags, Floats]:
    """Which values stand far off the median of their five neighbours, and by how much. A step is no spike."""
    known = ~np.isnan(values)
    offsets = np.zeros(len(values))
    if known.sum() < 20:
        return offsets != 0, offsets
    offsets[known] = values[known] - median_filter(values[known], 5, mode="nearest")
    steps = np.abs(np.diff(values[known]))
    resolution = steps[steps > 0].min() if steps.any() else 0.0
    bottom, top = np.quantile(values[known], [0.01, 0.99])
    # Noise that is heavy-tailed, or a plant so quick that single periods show, is no spike either.
    usual = max(3 * np.quantile(np.abs(offsets[known]), 0.98), 3.5 * resolution, 0.05 * (top - bottom))
    return np.abs(offsets) > usual, offsets


def on_grid(record: Record, position: int, period: float) -> tuple[list[Stretch], list[Spike]]:
    outputs, spikes = record.outputs.copy(), []
    for column, values in enumerate(outputs.T):
        found, offsets = find_spikes(values)
        values[found] = np.nan
        spikes += [Spike(position, column, record.time[row], offsets[row]) for row in np.flatnonzero(found)]
    stretches = []
    for rows in _known_runs(record, period):
        time, inputs = record.time[rows], _held(record.inputs[rows])
        grid = time[0] + period * np.arange(int((time[-1] - time[0]) / period + 0.5) + 1)
        earlier = record.earlier if rows.start == 0 else {}
        before = np.array([earlier.get(column, first) for column, first in enumerate(inputs[0])])
        weights = np.ones(len(grid))
        for start, end, weight in record.weighted:
            weights[(grid >= start) & (grid <= end)] = weight
        means = np.column_stack([_period_means(time, column, grid, period) for column in (inputs - before).T])
        sampled = np.column_stack([_sampled(time, column, grid, period) for column in outputs[rows].T])
        stretches.append(Stretch(position, grid, means, sampled, weights, bool(earlier)))
    return stretches, spikes


def _known_runs(record: Record, period: float) -> Iterator[slice]:
    """The rows are cut where an input goes unrecorded for long, since it may have moved meanwhile."""
    longest = max((BRIDGED + 1.5) * period, 20 * row_interval(record))
    usable = np.ones(len(record.time), dtype=bool)
    for column in record.inputs.T:
        known = np.flatnonzero(~np.isnan(column))
        latest = np.searchsorted(known, np.arange(len(column)), side="right") - 1
        # An input that is logged only when it changes is blank more often than not, and holds for any time.
        patience = longest if len(known) > len(column) / 2 else np.inf
        usable &= (
            (latest >= 0) & (record.time - record.time[known[latest]] <= patience) if known.size else False
        )
    rows = np.flatnonzero(usable)
    cuts = np.flatnonzero((np.diff(rows) > 1) | (np.diff(record.time[rows]) > longest)) + 1
    for run in np.split(rows, cuts):
        if len(run) > 1:
            yield slice(int(run[0]), int(run[-1]) + 1)


def _held(inputs: Floats) -> Floats:
    rows = np.where(np.isnan(inputs), 0, np.arange(len(inputs))[:, None])
    held = np.take_along_axis(inputs, np.maximum.accumulate(rows), axis=0)
    first_known = np.take_along_axis(held, np.isnan(held).argmin(axis=0)[None], axis=0)
    return np.where(np.isnan(held), first_known, held)


def _period_means(time: Floats, values: Floats, grid: Floats, period: float) -> Floats:
    ends = np.append(time, time[-1] + 2 * period)
    integral = np.concatenate([[0.0], np.cumsum(values * np.diff(ends))])
    return np.asarray(np.diff(np.interp(np.append(grid, grid[-1] + period), ends, integral)) / period)


def _sampled(time: Floats, values: Floats, grid: Floats, period: float) -> Floats:
    """The mean around each grid time, so that a coarse grid loses no data; or the line between two rows."""
    known = ~np.isnan(values)
    time, values = time[known], values[known]
    if len(time) < 2:
        return np.full(len(grid), np.nan)
    cell = np.clip(np.round((time - grid[0]) / period).astype(int), 0, len(grid) - 1)
    counts = np.bincount(cell, minlength=len(grid))
    centres, means = (
        np.bincount(cell, series, len(grid))[counts > 0] / counts[counts > 0] for series in (time, values)
    )
    after = np.searchsorted(centres, grid)
    gap = np.append(centres, np.inf)[after] - np.append(-np.inf, centres)[after]
    return np.where((counts > 0) | (gap <= (BRIDGED + 1.5) * period), np.interp(grid, centres, means), np.nan)
