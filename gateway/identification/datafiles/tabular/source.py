"""Rows of cells, whatever they were read from, and the way to speak of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.errors import InputError

MEGABYTES = 200  # of a file, and of a workbook once unpacked
MOST_ROWS = 2_000_000
MOST_COLUMNS = 16_384
HEAD_ROWS = 300  # the layout is judged by this many
SMALLER = "export fewer columns, a shorter time or a longer interval"
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # East Asian forms of ASCII


class CellRow(NamedTuple):
    """One row of a file, as cells of text."""

    line: int
    cells: list[str]
    comment: bool = False  # never data, but some programs write the header so


@dataclass(frozen=True)
class Remarks:
    """Errors and notes about one file."""

    location: str
    line_word: str = "line"
    notes: list[str] = field(default_factory=list)

    def error(self, text: str, line: int | None = None) -> InputError:
        return InputError(f"{self.location}: {self._located(text, line)}")

    def note(self, text: str, line: int | None = None) -> None:
        self.notes.append(self._located(text, line))

    def _located(self, text: str, line: int | None) -> str:
        return text if line is None else f"{self.line_word} {line}: {text}"


@dataclass(frozen=True)
class CellSource:
    """The rows of one file or sheet, of which the first are at hand."""

    remarks: Remarks
    head: list[CellRow]
    rest: Iterator[CellRow]
    separator: str = ""  # none in a workbook
    open_ended: bool = False  # the last line has no line end, so it may have been cut off


def shown(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def counted(count: int, noun: str) -> str:
    """The subject and verb of a note: `1 row was`, `3 rows were`."""
    return f"1 {noun} was" if count == 1 else f"{count:,} {noun}s were"
