"""The rows of data, gathered into the columns that are needed."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from gateway.identification.datafiles.tabular.cells import is_value
from gateway.identification.datafiles.tabular.delimited import BLANKS
from gateway.identification.datafiles.tabular.layout import TableLayout
from gateway.identification.datafiles.tabular.source import CellRow, CellSource, Remarks, counted, shown

Rows = NDArray[np.intp]

_BATCH_CELLS = 50_000
_JOINT = "\0"  # which no text file and no workbook holds
_SUMMARY = re.compile(
    r"\s*(?:totals?|sum|summe|mean|average|avg|mittelwert|median|min(?:imum)?|max(?:imum)?|count|std\w*)\W*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class DataTable:
    """A file's rows of data, kept as the columns that are needed."""

    source: CellSource
    layout: TableLayout
    lines: Rows
    columns: dict[int, str]  # each as one string, which takes a quarter of the memory of a list of cells

    @property
    def remarks(self) -> Remarks:
        return self.source.remarks

    @property
    def head(self) -> list[CellRow]:
        return data_head(self.source, self.layout)

    def cells(self, position: int) -> list[str]:
        return self.columns[position].split(_JOINT)


def data_head(source: CellSource, layout: TableLayout) -> list[CellRow]:
    return [row for row in source.head if row.line >= layout.first_line and not row.comment]


def gather(source: CellSource, layout: TableLayout, positions: Collection[int]) -> DataTable:
    rows, size = _Sieve(source, layout).rows(), max(1, _BATCH_CELLS // len(layout.headings))
    lines: list[int] = []
    parts: dict[int, list[str]] = {position: [] for position in positions}
    while batch := list(islice(rows, size)):
        lines += [row.line for row in batch]
        columns = list(zip(*(row.cells for row in batch), strict=False))
        for position, texts in parts.items():
            texts.append(_JOINT.join(columns[position]))
    if len(lines) < 2:
        raise source.remarks.error("it has fewer than two rows of data; is this the right file?")
    joined = {position: _JOINT.join(parts.pop(position)) for position in list(parts)}
    return DataTable(source, layout, np.array(lines), joined)


class _Sieve:
    """Passes the rows of data, each at least as wide as the table, and notes what else there was."""

    def __init__(self, source: CellSource, layout: TableLayout) -> None:
        self._source, self._layout, self._width = source, layout, len(layout.headings)
        self._header = [cell.strip() for cell in layout.header.cells] if layout.header else None
        self._odd: dict[str, tuple[int, int]] = {}  # what was done: the first line, and how often

    def rows(self) -> Iterator[CellRow]:
        rows = chain(data_head(self._source, self._layout), self._source.rest)
        for row in self._uncut(rows):
            if not row.comment and self._is_data(row) and self._fits(row):
                yield row if len(row.cells) >= self._width else self._padded(row)
        for what, (line, count) in self._odd.items():
            self._source.remarks.note(f"{counted(count, 'row')} {what}", line)

    def _count(self, what: str, row: CellRow) -> None:
        line, count = self._odd.get(what, (row.line, 0))
        self._odd[what] = (line, count + 1)

    def _uncut(self, rows: Iterator[CellRow]) -> Iterator[CellRow]:
        before = last = None
        for row in rows:
            if last:
                yield last
            before, last = last, row
        if last and before and self._source.open_ended and _is_cut(last, before):
            self._source.remarks.note("the last line is incomplete, and was left out", last.line)
        elif last:
            yield last

    def _is_data(self, row: CellRow) -> bool:
        first = row.cells[0].strip() if row.cells else ""
        if first[:1].isdigit():
            return True
        cells = [cell.strip() for cell in row.cells]
        if not any(cells) or cells == self._header:
            return False
        if _SUMMARY.fullmatch(first):
            self._count("left out as a summary", row)
            return False
        return True

    def _fits(self, row: CellRow) -> bool:
        surplus, by_blanks = len(row.cells) - self._width, self._source.separator == BLANKS
        if surplus == 0 or not self._source.separator:
            return True
        if surplus > 0 and not any(map(str.strip, row.cells[self._width :])):
            return True
        if not is_value(row.cells[0]) and sum(map(is_value, row.cells)) * 2 < len(row.cells):
            self._count("left out as text", row)
            return False
        if surplus > 0 and not by_blanks and not any(map(is_value, row.cells[self._width :])):
            return True  # a remark beside the row
        if surplus > 0 and (not by_blanks or all(map(is_value, row.cells))):
            raise self._too_wide(row)
        if by_blanks:
            self._count("left out: blanks do not show which cell belongs to which column", row)
        else:
            self._count("short of cells; the last columns were taken as empty", row)
        return not by_blanks

    def _padded(self, row: CellRow) -> CellRow:
        return row._replace(cells=row.cells + [""] * (self._width - len(row.cells)))

    def _too_wide(self, row: CellRow) -> Exception:
        fix = "name every column, and put quotes around a cell that holds the separator"
        if self._source.separator == ",":
            fix = "if numbers have commas in them, save the file with semicolons; or name every column"
        extra = next(cell for cell in row.cells[self._width :] if cell.strip())
        return self._source.remarks.error(
            f"it has {len(row.cells)} cells for {self._width} columns, so {shown(extra)} has no place; {fix}",
            row.line,
        )


def _is_cut(last: CellRow, before: CellRow) -> bool:
    """It lacks cells, or its last number breaks off before or at a decimal mark or in an exponent."""
    if len(last.cells) != len(before.cells) or not last.cells:
        return len(last.cells) < len(before.cells)
    end, full = last.cells[-1].strip(), before.cells[-1].strip()
    if re.search(r"\d[eE][+-]\d\d$", full) and len(full) - len(end) > 1:
        return len(end) > 0 and not re.search(r"[eE][+-]\d\d$", end) and end[-1] in "0123456789.,eE+-"
    whole = re.fullmatch(r"(-?\d+)[.,]\d+", full)
    if not whole or not re.fullmatch(r"-|-?\d+[.,]?", end):
        return False
    return not end[-1].isdigit() or (len(end) < len(whole[1]) and whole[1].startswith(end))
