"""Where a table's header, units and data are, judged by its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from gateway.identification.datafiles.tabular.blanks import regrouped
from gateway.identification.datafiles.tabular.cells import is_value
from gateway.identification.datafiles.tabular.delimited import BLANKS
from gateway.identification.datafiles.tabular.names import Heading, folded, heading, matches
from gateway.identification.datafiles.tabular.source import CellRow, CellSource
from gateway.identification.datafiles.tabular.stamps import parse_stamp
from gateway.identification.datafiles.tabular.units import is_time_name, is_unit

_NO_READING = re.compile(r"\W*|bad.*|nan|n/?a|null|none|#.*|no data|i/o timeout", re.IGNORECASE)


@dataclass(frozen=True)
class TableLayout:
    """A table's headings, and where its rows of data begin."""

    headings: list[Heading]  # one for each column; blank without a header
    header: CellRow | None
    first_line: int  # of the data

    def name(self, position: int) -> str:
        """Without its unit, unless only the unit tells it from another."""
        column = self.headings[position]
        shared = sum(heading.name == column.name for heading in self.headings) > 1
        if not column.name or sum(heading.text == column.text for heading in self.headings) > 1:
            return f"column {position + 1}"
        return column.text if shared else column.name

    def label(self, position: int) -> str:
        name = self.headings[position].name
        return repr(name[:60]) if name else f"column {position + 1}"


def find_layout(source: CellSource, asked: Sequence[str]) -> TableLayout | None:
    """None if there is no table of numbers. The names `asked` for tell the header from rows like it."""
    rows = [row for row in source.head if any(map(str.strip, row.cells))]
    if not (shape := _TableShape.of([row for row in rows if not row.comment])):
        return None
    start = shape.first_data_row(rows)
    above = rows[:start]
    if source.separator == BLANKS:
        above = [row._replace(cells=regrouped(row.cells, rows[start].cells)) for row in above]
    data = [row for row in rows[start:] if not row.comment]
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    if (at := shape.header_among(above, asked)) is None:
        width = width if source.separator else max(len(row.cells) for row in data)
        return TableLayout([Heading()] * width, None, rows[start].line)
    names, units = above[at].cells, _units(above[at + 1 :])
    units += [""] * (len(names) - len(units))
    headings = [heading(name, unit) for name, unit in zip(names, units, strict=False)]
    if source.separator and _has_row_labels(headings, data):
        headings.insert(0, Heading())
    return TableLayout(headings, above[at], rows[start].line)


def _cell(row: CellRow, position: int) -> str:
    return row.cells[position].strip() if position < len(row.cells) else ""


@dataclass(frozen=True)
class _TableShape:
    """What a table's rows of data look like, by which they are told from its header."""

    columns: list[int]  # that hold numbers or times
    lead: int  # the first of the best filled, which is the time or an index if there is one

    @staticmethod
    def of(rows: list[CellRow]) -> "_TableShape | None":
        valued = cache(is_value)
        sample = rows[len(rows) // 2 :][-40:]
        counts = Counter(at for row in sample for at, cell in enumerate(row.cells[:200]) if valued(cell))
        if not counts:
            return None
        most = max(counts.values())
        columns = sorted(at for at, count in counts.items() if count * 4 > most)
        return _TableShape(columns, next(at for at in columns if counts[at] * 4 >= most * 3))

    def first_data_row(self, rows: list[CellRow]) -> int:
        """Data follows the last row of names that has little that is like data above it."""
        like_data = [self._is_data(row) for row in rows]
        start = like_data.index(True) if True in like_data else len(rows) - 1
        for at in range(start + 1, len(rows) - 1):
            if like_data[at + 1] and self._names(rows[at]) and self._ends_preamble(rows, like_data, at):
                return at + 1
        return start

    def _ends_preamble(self, rows: list[CellRow], like_data: list[bool], at: int) -> bool:
        """Not so a remark within the data, or the header once more."""
        if rows[at].comment or any(row.cells == rows[at].cells for row in rows[:at]):
            return False
        full = sum(self._filled(row) == len(self.columns) for row in rows[:at] if self._is_data(row))
        return full == 0 or (sum(like_data[:at]) <= 2 and not any(map(self._names, rows[:at])))

    def _is_data(self, row: CellRow) -> bool:
        if row.comment:
            return False
        lead, values = _cell(row, self.lead), sum(is_value(_cell(row, at)) for at in self.columns)
        if is_value(lead):
            return values > 1 or len(row.cells) > self.columns[-1]
        return values > 0 and bool(_NO_READING.fullmatch(lead))

    def _filled(self, row: CellRow) -> int:
        return sum(bool(_cell(row, at)) for at in self.columns)

    def _names(self, row: CellRow) -> bool:
        cells = [_cell(row, at) for at in self.columns]
        words = sum(
            not (is_value(cell) or _NO_READING.fullmatch(cell)) or is_unit(cell) for cell in cells if cell
        )
        return words * 2 > len(cells) and not is_value(_cell(row, self.lead))

    def header_among(self, rows: list[CellRow], asked: Sequence[str]) -> int | None:
        merits = {at: self._merit(row, asked) for at, row in enumerate(rows)}
        at = max(reversed(merits), key=merits.__getitem__, default=None)
        if at is None or not (merits[at][0] or self._filled(rows[at]) * 2 > len(self.columns)):
            return None
        return at

    def _merit(self, row: CellRow, asked: Sequence[str]) -> tuple[int, bool, bool, bool, int]:
        headings = [heading(cell) for cell in row.cells]
        filled = self._filled(row)
        return (
            sum(bool(matches(headings, word)) for word in asked if not word.strip().isdigit()) * (filled > 1),
            filled * 2 > len(self.columns),
            not _is_units(row),
            any(is_time_name(column.name) for column in headings) and self._names(row),
            len({folded(_cell(row, at)) for at in self.columns} - {""}),
        )


def _is_units(row: CellRow) -> bool:
    cells = [cell for cell in row.cells if cell.strip()]
    return sum(map(is_unit, cells)) * 2 >= len(cells)


def _units(below: list[CellRow]) -> list[str]:
    """A lone row under the header holds units, even such as are not known."""
    rows = [row for row in below if _is_units(row)]
    rows = rows or [row for row in below if len(below) == 1 and not row.comment and _is_brief(row)]
    return list(rows[0].cells) if rows else []


def _is_brief(row: CellRow) -> bool:
    return len(row.cells) > 1 and all(len(cell.split()) <= 1 and cell.strip("-= ") for cell in row.cells[1:])


def _has_row_labels(headings: list[Heading], data: list[CellRow]) -> bool:
    """R and pandas can write a column of row numbers that the header leaves out."""
    rows = data[:20]
    if any(len(row.cells) != len(headings) + 1 for row in rows) or not any(
        row.cells[-1].strip() for row in rows
    ):
        return False
    labels = [_cell(row, 0) for row in rows]
    if not any(labels == [str(first + count) for count in range(len(rows))] for first in (0, 1)):
        return False
    # Otherwise the first column is the time in whole seconds, and the surplus cell has another cause.
    seconds = [_cell(row, 1) for row in rows]
    return (
        not is_time_name(headings[0].name) or len(set(seconds)) == len(rows) or bool(parse_stamp(seconds[0]))
    )
