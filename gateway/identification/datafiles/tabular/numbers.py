"""Columns of cells to numbers."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gateway.control.arrays import Floats
from gateway.identification.datafiles.tabular.cells import AMBIGUOUS, decimal_marks, tidied, without_unit
from gateway.identification.datafiles.tabular.source import shown
from gateway.identification.datafiles.tabular.table import DataTable

_STATES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "wahr": 1.0, "falsch": 0.0}
_LARGEST = 1e30  # instruments write 9.9e37 or the largest float for "no value"


@dataclass(frozen=True)
class Numbers:
    """One column as numbers, with any unit that its cells carry."""

    values: Floats  # NaN where the cell holds no number
    unit: str = ""  # that the cells themselves carry


class NumberReader:
    """Decides what one file's decimal marks mean, and so reads its numbers.

    A cell that can be read only one way is read so. The others go by their column, then by the file.
    """

    def __init__(self, table: DataTable, decimal: str | None) -> None:
        self._table, self._decimal = table, decimal

    def column(self, position: int) -> Numbers:
        cells = self._table.cells(position)
        numbers = self._plain(position, cells) or self._mixed(position, cells)
        numbers.values[~(np.abs(numbers.values) < _LARGEST)] = np.nan
        return numbers

    def _plain(self, position: int, cells: list[str]) -> Numbers | None:
        """The quick way, for a column with one kind of mark that is shown to be the decimal one."""
        text = self._table.columns[position]
        marks = [mark for mark in ".," if mark in text]
        if len(marks) > 1 or "_" in text:
            return None
        if marks and marks[0] != (self._decimal or _first_mark(cells[:500]) or self._mark_of_file(marks[0])):
            return None
        plain = [cell.replace(",", ".") for cell in cells] if marks == [","] else cells
        try:
            return Numbers(np.fromiter(map(float, plain), float, len(plain)))
        except ValueError:
            values = np.fromiter(map(_float_or_nan, plain), float, len(plain))
        others = {cells[row] for row in np.flatnonzero(np.isnan(values))}
        if any(any(map(str.isdigit, cell)) or cell.strip().casefold() in _STATES for cell in others):
            return None
        return Numbers(values)

    def _mixed(self, position: int, cells: list[str]) -> Numbers:
        texts, unit = _bare({cell: tidied(cell) for cell in dict.fromkeys(cells)})
        unsure = next((cell for cell, text in texts.items() if AMBIGUOUS.fullmatch(text)), None)
        mark = "." if unsure is None else self._mark(position, texts.values(), unsure, cells.index)
        values = {cell: _number(text, mark) for cell, text in texts.items()}
        return Numbers(np.fromiter(map(values.__getitem__, cells), float, len(cells)), unit)

    def _mark(self, position: int, texts: Iterable[str], unsure: str, row_of: Callable[[str], int]) -> str:
        table = self._table
        if mark := self._decimal or _only_mark(texts):
            return mark
        if mark := self._mark_of_file("." if "." in unsure else ","):
            return mark
        raise table.remarks.error(
            f"the mark in {shown(unsure)} under {table.layout.label(position)} may be for decimals or for "
            "thousands; give --decimal . or --decimal ,",
            int(table.lines[row_of(unsure)]),
        )

    def _mark_of_file(self, unsure: str) -> str | None:
        separator = self._table.source.separator
        if not separator:
            return None  # a workbook's stored numbers say nothing of typed ones
        if (separator, unsure) == (",", "."):
            return "."  # where commas part the cells, points mark decimals
        return self._mark_of_head or self._mark_of_columns

    @cached_property
    def _mark_of_head(self) -> str | None:
        return _only_mark(
            without_unit(tidied(cell))[0] for row in self._table.head for cell in row.cells[:100]
        )

    @cached_property
    def _mark_of_columns(self) -> str | None:
        marks = {_first_mark(set(self._table.cells(position))) for position in self._table.columns} - {None}
        return marks.pop() if len(marks) == 1 else None


def _first_mark(cells: Iterable[str]) -> str | None:
    return next((marks for cell in cells if len(marks := decimal_marks(cell.strip())) == 1), None)


def _only_mark(texts: Iterable[str]) -> str | None:
    # A workbook's stored numbers end in e0 where they would be unsure, and are no witnesses of typed ones.
    marks = {decimal_marks(text) for text in texts if not text.endswith("e0")} & {".", ","}
    return marks.pop() if len(marks) == 1 else None


def _bare(texts: dict[str, str]) -> tuple[dict[str, str], str]:
    """Takes off a unit that most of the numbers carry."""
    parts = {cell: without_unit(text) for cell, text in texts.items()}
    units = Counter(unit for number, unit in parts.values() if decimal_marks(number))
    usual = units.most_common(1)[0][0] if units else ""
    return {cell: number if unit == usual else texts[cell] for cell, (number, unit) in parts.items()}, usual


def _number(text: str, preferred: str) -> float:
    if not (marks := decimal_marks(text)):
        return _STATES.get(text.casefold(), math.nan)
    mark = preferred if preferred in marks else marks
    digits = text.replace("," if mark == "." else ".", "").replace(",", ".")
    return float(digits.lower().replace("d", "e"))


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
