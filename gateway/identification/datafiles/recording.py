"""A data file to records."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gateway.control.arrays import Floats
from gateway.identification.datafiles.opening import opened
from gateway.identification.datafiles.options import ReadOptions, checked
from gateway.identification.datafiles.tabular.layout import TableLayout
from gateway.identification.datafiles.tabular.names import find_column
from gateway.identification.datafiles.tabular.numbers import NumberReader, Numbers
from gateway.identification.datafiles.tabular.source import Remarks, counted, shown
from gateway.identification.datafiles.tabular.table import DataTable, Rows, gather
from gateway.identification.datafiles.time.ordering import rising_runs, without_repeats
from gateway.identification.datafiles.time.scale import TimeScale
from gateway.identification.datafiles.time.time_columns import find_time_columns
from gateway.identification.datafiles.time.times import Times, read_times
from gateway.identification.record import Record

_STAND_INS = (-9999, -99999, -999.25, -32768)  # that loggers write for "no value"


@dataclass(frozen=True)
class Recording:
    """The records in one data file, with its columns' names and units."""

    records: list[Record]  # several only with restarts
    input_names: list[str]  # the header's, without units; "column 2" without a header
    output_names: list[str]
    input_units: list[str]
    output_units: list[str]
    notes: list[str]  # what was skipped or assumed
    scale: TimeScale

    def seconds(self, text: str) -> float:
        """A time as the file writes it, or a span from the first row, as seconds from the first row."""
        return self.scale.seconds(text)


def read_recording(
    path: Path, inputs: Sequence[str], outputs: Sequence[str], period: float, options: ReadOptions
) -> Recording:
    """Columns are named, or numbered from 1. Raises `InputError`."""
    options, asked = checked(options), [*inputs, *outputs]
    with opened(path, asked, options) as (source, layout):
        positions = [find_column(layout.headings, word, source.remarks) for word in asked]
        time_positions = find_time_columns(source, layout, options.time, positions)
        _check_distinct([*positions, *time_positions], layout, source.remarks)
        table = gather(source, layout, [*positions, *time_positions])
    times = read_times(table, time_positions, period, options)
    reader = NumberReader(table, options.decimal)
    columns = [reader.column(position) for position in positions]
    values = np.column_stack([column.values for column in columns])
    rows = _usable_rows(table, times, values, positions)
    _note_cells(table, dict(zip(positions, columns, strict=True)), rows)
    runs = _distinct_runs(table, times, values, rising_runs(table, times, rows, options.restarts))
    names = [layout.name(position) for position in positions]
    units = [layout.headings[at].unit or column.unit for at, column in zip(positions, columns, strict=True)]
    split = len(inputs)
    return Recording(
        _records(path.name, runs, split),
        names[:split],
        names[split:],
        units[:split],
        units[split:],
        table.remarks.notes,
        _scale(table, times, runs[0][0], rows),
    )


def _check_distinct(positions: list[int], layout: TableLayout, remarks: Remarks) -> None:
    for position, count in Counter(positions).items():
        if count > 1:
            raise remarks.error(
                f"{layout.label(position)} is chosen twice; a column is one input, one output or the time"
            )


def _usable_rows(table: DataTable, times: Times, values: Floats, positions: list[int]) -> Rows:
    for position, column in zip(positions, values.T, strict=True):
        if np.isnan(column).all():
            cell = next((cell for cell in table.cells(position) if cell.strip()), "")
            found = f"holds no numbers, only the like of {shown(cell)}" if cell else "is empty"
            raise table.remarks.error(f"{table.layout.label(position)} {found}; choose another column")
    filled, timed = np.asarray(~np.isnan(values).all(axis=1)), ~np.isnan(times.seconds)
    if len(lost := np.flatnonzero(filled & ~timed)):
        text, line = shown(times.texts[lost[0]]), int(table.lines[lost[0]])
        if len(lost) > max(5, 0.2 * filled.sum()) or len(lost) == filled.sum():
            raise table.remarks.error(
                f"{text} is not a time, like {len(lost) - 1:,} more; write times as seconds or as "
                "2024-01-31 14:30:00, name another column with --time, or give --time none",
                line,
            )
        table.remarks.note(f"{counted(len(lost), 'row')} left out for want of a time, such as {text}", line)
    # Without a time, a footer differs from a row of bad cells only in that no data follows it.
    rows = np.flatnonzero(timed if times.texts else np.maximum.accumulate(filled[::-1])[::-1])
    if len(rows) < 2:
        raise table.remarks.error("it has fewer than two rows of data; is this the right file?")
    return rows


def _note_cells(table: DataTable, columns: dict[int, Numbers], rows: Rows) -> None:
    words: Counter[str] = Counter()
    lines = []
    for position, column in columns.items():
        values = column.values[rows]
        if len(missing := rows[np.isnan(values)]):
            cells = table.cells(position)
            worded = [row for row in missing.tolist() if cells[row].strip()]
            words.update(cells[row].strip() for row in worded)
            lines += [int(table.lines[row]) for row in worded[:1]]
        if len(suspects := np.flatnonzero(np.isin(values, _STAND_INS))):
            table.remarks.note(
                f"{values[suspects[0]]:g} under {table.layout.label(position)} was read as a number; if it "
                "stands for no value, empty those cells",
                int(table.lines[rows[suspects[0]]]),
            )
    if words:
        examples = ", ".join(shown(word) for word, _ in words.most_common(3))
        table.remarks.note(f"{counted(words.total(), 'cell')} left out, such as {examples}", min(lines))


def _distinct_runs(
    table: DataTable, times: Times, values: Floats, runs: list[Rows]
) -> list[tuple[Floats, Floats]]:
    kept = []
    for run in runs:
        # A microsecond is as fine as an epoch time can be held.
        time, cells = without_repeats(
            np.round(times.seconds[run], 6), values[run], table.lines[run], table.remarks
        )
        if len(time) > 1:
            kept.append((time, cells))
        else:
            table.remarks.note("a lone row between restarts was left out", int(table.lines[run[0]]))
    if not kept:
        raise table.remarks.error(
            "the time never rises; name another column with --time, or give --time none"
        )
    return kept


def _records(name: str, runs: list[tuple[Floats, Floats]], inputs: int) -> list[Record]:
    return [
        Record(
            name if len(runs) == 1 else f"{name}, part {part}",
            np.round(time - time[0], 6),
            values[:, :inputs],
            values[:, inputs:],
        )
        for part, (time, values) in enumerate(runs, 1)
    ]


def _scale(table: DataTable, times: Times, first_run: Floats, rows: Rows) -> TimeScale:
    origin = float(first_run[0])
    return TimeScale(
        table.remarks.location,
        origin,
        float(times.seconds[rows].max()) - origin,
        times.unit,
        times.calendar,
        times.offset,
        times.minutes_first,
        times.texts[rows[0]] if times.texts else "0",
    )
