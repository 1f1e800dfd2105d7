"""Rows put into runs of rising time, in which no two share a time."""

import numpy as np

from gateway.control.arrays import Floats
from gateway.identification.datafiles.tabular.source import Remarks, counted, shown
from gateway.identification.datafiles.tabular.table import DataTable, Rows
from gateway.identification.datafiles.time.times import Times

_HOUR = 3600
_MOST_RESTARTS = 100


def rising_runs(table: DataTable, times: Times, rows: Rows, restarts: bool) -> list[Rows]:
    """The rows of each record, oldest first."""
    steps = np.diff(times.seconds[rows])
    if not steps.any():
        raise table.remarks.error(
            f"the time is {shown(times.texts[rows[0]])} in every row; name another column with --time, or "
            "give --time none",
            int(table.lines[rows[0]]),
        )
    if (steps < 0).sum() > (steps > 0).sum():
        table.remarks.note("the newest row comes first, so the rows were read from the bottom up")
        rows, steps = rows[::-1], -steps[::-1]
    interval = float(np.median(steps[steps > 0]))
    _note_lost_hour(table, times, rows[1:], steps, interval)
    starts = _starts(times.seconds[rows], interval)
    if len(starts) and (not restarts or len(starts) > _MOST_RESTARTS):
        raise _restart_error(table, times, rows[starts[0] - 1 : starts[0] + 1], len(starts), interval)
    late = np.setdiff1d(np.flatnonzero(steps < 0) + 1, starts)
    if len(late):
        table.remarks.note(
            f"{counted(len(late), 'row')} put in order of time", int(table.lines[rows[late[0]]])
        )
    return [run[np.argsort(times.seconds[run], kind="stable")] for run in np.split(rows, starts)]


def _starts(seconds: Floats, interval: float) -> Rows:
    """Where the time goes back by more than rows logged out of turn explain, or to its very start."""
    back = -np.diff(seconds) / interval
    return np.flatnonzero((back > 3.5) | ((back > 1.5) & (seconds[1:] <= seconds[0]))) + 1


def _restart_error(table: DataTable, times: Times, pair: Rows, count: int, interval: float) -> Exception:
    before, after = pair
    cause = f"the time goes back from {shown(times.texts[before])} to {shown(times.texts[after])}"
    fix = "give --restarts to begin a new record there, or sort the rows by time"
    if count > _MOST_RESTARTS:
        cause, fix = f"{cause}, and {count - 1:,} times more", "sort the rows by time, or name it with --time"
    elif times.is_local and abs(times.seconds[before] - times.seconds[after] + interval - _HOUR) <= interval:
        cause += ", as when daylight saving ends"
        fix = "give --restarts to begin a new record there, or --time none if the rows are a period apart"
    return table.remarks.error(f"{cause}; {fix}", int(table.lines[after]))


def _note_lost_hour(table: DataTable, times: Times, rows: Rows, steps: Floats, interval: float) -> None:
    skips = np.flatnonzero(np.abs(steps - interval - _HOUR) <= interval / 2)
    if times.is_local and len(skips) and interval < _HOUR:
        table.remarks.note(
            "the time skips an hour, which was taken as a gap; if daylight saving began there, export the "
            "time in UTC, or give --time none",
            int(table.lines[rows[skips[0]]]),
        )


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
    slots = counts.astype(float)
    slots[[0, -1]] = np.maximum(slots[[0, -1]], np.median(counts[1:-1]))
    turn = np.arange(counts.sum()) - np.repeat(firsts, counts).astype(float)
    turn[: counts[0]] += slots[0] - counts[0]
    return np.asarray(np.repeat(stamps, counts) + turn * np.repeat(spans / slots, counts))
