"""Rows put into runs of rising time."""

import numpy as np

from gateway.control.arrays import Floats
from gateway.identification.datafiles.tabular.source import counted, shown
from gateway.identification.datafiles.tabular.table import Rows, Table
from gateway.identification.datafiles.time.times import Times

_HOUR = 3600
_MOST_RESTARTS = 100


def rising_runs(table: Table, times: Times, rows: Rows, restarts: bool) -> list[Rows]:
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


def _restart_error(table: Table, times: Times, pair: Rows, count: int, interval: float) -> Exception:
    before, after = pair
    cause = f"the time goes back from {shown(times.texts[before])} to {shown(times.texts[after])}"
    fix = "give --restarts to begin a new record there, or sort the rows by time"
    if count > _MOST_RESTARTS:
        cause, fix = f"{cause}, and {count - 1:,} times more", "sort the rows by time, or name it with --time"
    elif times.is_local and abs(times.seconds[before] - times.seconds[after] + interval - _HOUR) <= interval:
        cause += ", as when daylight saving ends"
        fix = "give --restarts to begin a new record there, or --time none if the rows are a period apart"
    return table.remarks.error(f"{cause}; {fix}", int(table.lines[after]))


def _note_lost_hour(table: Table, times: Times, rows: Rows, steps: Floats, interval: float) -> None:
    skips = np.flatnonzero(np.abs(steps - interval - _HOUR) <= interval / 2)
    if times.is_local and len(skips) and interval < _HOUR:
        table.remarks.note(
            "the time skips an hour, which was taken as a gap; if daylight saving began there, export the "
            "time in UTC, or give --time none",
            int(table.lines[rows[skips[0]]]),
        )
