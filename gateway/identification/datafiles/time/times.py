"""Cells of time to seconds."""

import math
import re
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import Floats
from gateway.identification.datafiles.options import ReadOptions
from gateway.identification.datafiles.tabular.names import folded
from gateway.identification.datafiles.tabular.numbers import NumberReader
from gateway.identification.datafiles.tabular.source import shown
from gateway.identification.datafiles.tabular.stamps import DAY, Date, Stamp, parse_stamp
from gateway.identification.datafiles.tabular.table import DataTable
from gateway.identification.datafiles.tabular.units import SECONDS_IN, time_unit
from gateway.identification.datafiles.time.dates import Calendar, find_calendar

_EPOCH_UNITS = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))  # above this size, the time is in this unit
_MINUTES_AND_FRACTION = re.compile(r"\d+:\d+[.,]\d+")
_SERIAL_DAYS = (20_000, 80_000)  # as spreadsheets count them, from 1954 to 2119


@dataclass(frozen=True)
class Times:
    """A data file's times in seconds, with how they were written."""

    seconds: Floats  # for each row; NaN where it has no time
    texts: list[str]
    unit: float | None = None  # seconds in one, where the file writes numbers
    calendar: Calendar | None = None  # where it writes dates
    offset: int | None = None  # from UTC, at the first row
    minutes_first: bool = False  # 12:30 is minutes and seconds

    @property
    def is_local(self) -> bool:
        """Whether daylight saving may move it."""
        return self.unit in (None, DAY) and self.offset is None


def read_times(table: DataTable, positions: list[int], period: float, options: ReadOptions) -> Times:
    if not positions:
        return Times(period * np.arange(len(table.lines), dtype=float), [], unit=1.0)
    texts = _texts(table, positions)
    sample = [text for text in texts[:: max(1, len(texts) // 50)] if text.strip()]
    if sum(parse_stamp(text) is not None for text in sample) * 2 > len(sample):
        return _from_stamps(table, positions[0], texts, options)
    numbers = NumberReader(table, options.decimal).column(positions[0])
    unit = SECONDS_IN.get(options.time_unit or numbers.unit.casefold())
    unit = (
        unit or time_unit(table.layout.headings[positions[0]]) or _unit_by_size(table, numbers.values, period)
    )
    seconds = numbers.values * unit
    return Times(np.round(seconds, 3) if unit == DAY else seconds, texts, unit=unit)


def _texts(table: DataTable, positions: list[int]) -> list[str]:
    if len(positions) == 1:
        return table.cells(positions[0])
    dates, *others = (table.cells(position) for position in positions)
    texts, latest = [], ""
    for date, clock, *rest in zip(dates, *others, strict=True):
        # Some reports give the date only where it changes.
        latest = date.strip().removesuffix("00:00:00").rstrip("T ") or latest
        texts.append(" ".join([latest, clock.strip(), *rest]) if clock.strip() else "")
    return texts


def _unit_by_size(table: DataTable, values: Floats, period: float) -> float:
    known = np.unique(values[~np.isnan(values)])
    if len(known) < 2:
        return 1.0
    middle, step = float(np.median(known)), float(np.median(np.diff(known)))
    if unit := next((unit for size, unit in _EPOCH_UNITS if middle > size), None):
        return unit
    # Read as days or as seconds, the rows' interval is nearer the period one way than the other.
    if _SERIAL_DAYS[0] < middle < _SERIAL_DAYS[1] and step < min(0.05, period / math.sqrt(DAY)):
        table.remarks.note("the time was read as a spreadsheet's count of days; --time-unit says otherwise")
        return DAY
    if step > 50 * period or known[-1] - known[0] < 3 * period:
        table.remarks.note(
            f"the time was read as seconds, with rows {step:g} apart; --time-unit says otherwise"
        )
    return 1.0


def _from_stamps(table: DataTable, position: int, texts: list[str], options: ReadOptions) -> Times:
    stamps = [parse_stamp(text) for text in texts]
    known = [(row, stamp) for row, stamp in enumerate(stamps) if stamp]
    dates: dict[Date, tuple[int, str]] = {}
    for row, stamp in known:
        if stamp.date and stamp.date not in dates:
            dates[stamp.date] = (int(table.lines[row]), texts[row])
    _check_offsets(table, texts, known)
    calendar = find_calendar(dates, options.day_first, table.remarks)
    minutes_first = not dates and _has_minutes_first(table, position, texts, known, options)
    seconds, dated = np.full(len(texts), np.nan), any(date.year for date in dates)
    for row, stamp in known:
        # A duration below a day may lack its days, but a clock time among dates says too little.
        if stamp.date or not dated:
            seconds[row] = calendar.seconds(stamp)
        if minutes_first and stamp.two_fields:
            seconds[row] /= 60
    if not dates:
        hourly = minutes_first or _MINUTES_AND_FRACTION.fullmatch(texts[known[0][0]].strip())
        _unwrap(table, seconds, 3600 if hourly else DAY)
    return Times(seconds, texts, None, calendar if dates else None, known[0][1].offset, minutes_first)


def _check_offsets(table: DataTable, texts: list[str], known: list[tuple[int, Stamp]]) -> None:
    timed = [(row, stamp.offset) for row, stamp in known if stamp.clock is not None]
    bare = next((row for row, offset in timed if offset is None), None)
    if bare is not None and any(offset for _, offset in timed):
        raise table.remarks.error(
            f"{shown(texts[bare])} has no offset from UTC, though other times have; write them alike, or "
            "give --time none",
            int(table.lines[bare]),
        )


def _has_minutes_first(
    table: DataTable, position: int, texts: list[str], known: list[tuple[int, Stamp]], options: ReadOptions
) -> bool:
    row = next((row for row, stamp in known if stamp.two_fields), None)
    if row is None:
        return False
    if options.time_unit:
        return SECONDS_IN[options.time_unit] < 3600
    column = table.layout.headings[position]
    words = folded(column.text + column.unit)
    if "hmm" in words or "mss" in words:
        return "hmm" not in words
    raise table.remarks.error(
        f"{shown(texts[row])} may be hours and minutes, or minutes and seconds; give --time-unit h or "
        "--time-unit min",
        int(table.lines[row]),
    )


def _unwrap(table: DataTable, seconds: Floats, turn: float) -> None:
    """Counts on where a clock without a date comes round."""
    rows = np.flatnonzero(~np.isnan(seconds))
    if np.ptp(seconds[rows]) > turn:
        return
    steps = np.diff(seconds[rows])
    turns = np.where(np.abs(steps) > 0.75 * turn, -np.sign(steps), 0)
    if turns.any():
        seconds[rows[1:]] += turn * np.cumsum(turns)
        line = int(table.lines[rows[1:][turns != 0][0]])
        table.remarks.note(f"the clock was taken to pass {'midnight' if turn == DAY else 'the hour'}", line)
