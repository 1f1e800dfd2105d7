"""Signs that a record does not show the plant as it is: a failing sensor, or a controller at work."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import Floats
from gateway.identification.grid import Stretch
from gateway.identification.record import Record
from gateway.identification.result import OutputFit

_FEW_LEVELS = 8
_LEAST_FLAT = 8  # periods
_MOST_NAMED = 10
_PAST = 4  # periods that a controller's move may depend on
_MOST_ROWS = 5000  # that the search for feedback looks at


@dataclass(frozen=True)
class _Flat:
    """A run of equal readings."""

    record: int
    start: float
    end: float
    value: float
    rows: int
    expected: float  # how far the model moves meanwhile
    leading: bool  # no other reading comes before it


def about_sensor(
    name: str, output: int, fit: OutputFit, stretches: Sequence[Stretch], records: Sequence[Record]
) -> Iterator[str]:
    """A plant that has merely settled is flat too, but then so is its model, and it has no noise to lose."""
    levels = np.unique(np.concatenate([record.outputs[:, output] for record in records]))
    levels = levels[~np.isnan(levels)]
    if len(levels) <= _FEW_LEVELS:
        if fit.validation_error > 0.05 * fit.spread:
            yield (
                f"{name} takes only {len(levels)} different values, so its gains may be further off than "
                "their intervals say; use larger steps, or record more digits"
            )
        return
    values = np.concatenate([stretch.counted(output) for stretch in stretches])
    values = values[~np.isnan(values)]
    tiny = 1e-12 * np.abs(values).max()  # the grid's means are rounded
    changes = np.diff(values)
    moved = np.abs(changes) > tiny
    usual_hold = np.median(np.diff(np.flatnonzero(np.concatenate([[True], moved, [True]]))))
    noisy = usual_hold == 1 and np.sum(changes[moved][1:] * changes[moved][:-1] < 0) > 0.3 * moved.sum()
    resolution = np.diff(levels).min()
    flats = list(_flats(stretches, output, fit, max(_LEAST_FLAT, 5 * usual_hold), tiny))
    stuck = [flat for flat in flats if flat.expected > max(0.5 * fit.spread, 4 * resolution)]
    for end, limit in (("lowest", levels[0]), ("highest", levels[-1])):
        there = [flat for flat in flats if abs(flat.value - limit) <= tiny]
        rows = sum(flat.rows for flat in there if flat in stuck or not flat.leading)
        silenced = noisy and np.median(np.abs(changes[moved])) > 2.5 * resolution
        if rows > 0.02 * len(values) and (silenced or set(there) & set(stuck)):
            stuck = [flat for flat in stuck if flat not in there]
            yield (
                f"{name} stays at its {end} value, {limit:g}, as a sensor does at the end of its range, so "
                f"its gains may be too small; use smaller steps, or {_exclusions(there, records)}"
            )
    if stuck:
        yield (
            f"{name} stands still while its inputs move, as a frozen sensor does, so its gains may be too "
            f"small; use {_exclusions(stuck, records)}"
        )


def _flats(
    stretches: Sequence[Stretch], output: int, fit: OutputFit, least: float, tiny: float
) -> Iterator[_Flat]:
    for stretch, course in zip(stretches, fit.predictions, strict=True):
        values = stretch.counted(output)
        edges = np.flatnonzero(np.concatenate([[True], ~(np.abs(np.diff(values)) <= tiny), [True]]))
        long = np.diff(edges) >= least
        for start, stop in zip(edges[:-1][long].tolist(), edges[1:][long].tolist(), strict=True):
            yield _Flat(
                stretch.record,
                stretch.time[start],
                stretch.time[stop - 1],
                values[start],
                stop - start,
                float(np.ptp(course[start:stop])),
                start == 0,
            )


def _exclusions(flats: Sequence[_Flat], records: Sequence[Record]) -> str:
    """The options that leave out the longest of these."""
    longest = sorted(flats, key=lambda flat: -flat.rows)[:_MOST_NAMED]
    files = [f"{record.name}:" * (len(records) > 1) for record in records]
    options = " ".join(
        f"--exclude {files[flat.record]}{flat.start:.10g}s..{flat.end:.10g}s"
        for flat in flats
        if flat in longest
    )
    return options + f" (the longest of {len(flats)} such ranges)" * (len(flats) > len(longest))


def about_feedback(
    name: str, output: int, fit: OutputFit, stretches: Sequence[Stretch], inputs: Sequence[str]
) -> Iterator[str]:
    """An input also moves with an output that follows it at once, but then the model is good."""
    if fit.validation_error < 0.2 * fit.spread:
        return
    stretch = max(stretches, key=lambda stretch: len(stretch.time))
    measured = stretch.counted(output)[:_MOST_ROWS]
    if led := [inputs[n] for n in fit.pairs if _follows(stretch.inputs[:_MOST_ROWS, n], measured)]:
        yield (
            f"{name} seems to have been recorded under feedback to {' and '.join(led)}, so its gains may be "
            "wrong even in sign; repeat the test with that controller in manual"
        )


def _follows(moved: Floats, measured: Floats) -> bool:
    """Whether the output's latest values foretell the input's moves far better than its own past does."""
    if len(moved) < 100:
        return False
    own, seen = (np.lib.stride_tricks.sliding_window_view(series, _PAST + 1) for series in (moved, measured))
    known = ~np.isnan(seen).any(axis=1)
    own, seen = own[known], seen[known]
    moves = own[:, -1] - own[:, -2]
    if len(moves) < 90 or np.mean(np.abs(moves) > 1e-9 * np.ptp(moved)) < 0.7:
        return False
    past = np.column_stack([np.ones(len(moves)), own[:, :-1]])
    alone, helped = (
        _typical_miss(regressors, moves) for regressors in (past, np.hstack([past, seen - seen.mean()]))
    )
    return alone > 1e-3 * np.std(moves) and helped < 0.4 * alone


def _typical_miss(regressors: Floats, wanted: Floats) -> float:
    """Of a fit that leaves out the worst tenth, because a setpoint's steps are not in the data."""
    kept = np.ones(len(wanted), dtype=bool)
    for _ in range(3):
        misses = np.abs(wanted - regressors @ np.linalg.lstsq(regressors[kept], wanted[kept])[0])
        kept = misses <= np.quantile(misses, 0.9)
    return float(np.median(misses))
