"""Rows that share a time."""

import numpy as np

from gateway.control.arrays import Floats
from gateway.identification.datafiles.tabular.source import Remarks, counted
from gateway.identification.datafiles.tabular.table import Rows


def without_repeats(time: Floats, values: Floats, lines: Rows, remarks: Remarks) -> tuple[Floats, Floats]:
    """Spreads rows that a coarse clock could not tell apart, and merges those that were logged twice."""
    stamps, firsts, counts = np.unique(time, return_index=True, return_counts=True)
    if len(stamps) == len(time):
        return time, values
    repeats = np.flatnonzero(np.diff(time) == 0) + 1
    line = int(lines[repeats[0]])
    differing = (np.abs(values[repeats] - values[repeats - 1]) > 0).any(axis=1)
    if len(repeats) < 0.3 * len(stamps) or not differing.any():
        remarks.note(f"{counted(len(repeats), 'row')} merged with another of the same time", line)
        return stamps, _latest(values, firsts, counts)
    if len(stamps) < 3:
        raise remarks.error(
            "the time changes too seldom to show the rows' interval; name a finer column with --time, or "
            "give --time none",
            line,
        )
    remarks.note("rows share their time stamps, and were spread evenly from each stamp to the next", line)
    return _spread(stamps, firsts, counts), values


def _latest(values: Floats, firsts: Rows, counts: Rows) -> Floats:
    """Each column's last value at each time."""
    rows = np.where(np.isnan(values), -1, np.arange(len(values))[:, None])
    latest = np.maximum(np.maximum.accumulate(rows)[firsts + counts - 1], firsts[:, None])
    return np.take_along_axis(values, latest, axis=0)


def _spread(stamps: Floats, firsts: Rows, counts: Rows) -> Floats:
    gaps = np.diff(stamps)
    resolution = float(np.median(gaps))
    spans = np.minimum(np.append(gaps, resolution), resolution)
    # The recording began within the first stamp and ended within the last, so those hold fewer rows.
    places = counts.astype(float)
    places[[0, -1]] = np.maximum(places[[0, -1]], np.median(counts[1:-1]))
    turn = np.arange(counts.sum()) - np.repeat(firsts, counts).astype(float)
    turn[: counts[0]] += places[0] - counts[0]
    return np.asarray(np.repeat(stamps, counts) + turn * np.repeat(spans / places, counts))
