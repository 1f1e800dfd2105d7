"""Text to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from gateway.identification.datafiles.tabular.cells import is_value
from gateway.identification.datafiles.tabular.source import (
    HEAD_ROWS,
    MOST_COLUMNS,
    MOST_ROWS,
    SMALLER,
    CellRow,
    CellSource,
    Remarks,
)

BLANKS = " "
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)  # of two that fit alike, the earlier is meant
_LONGEST_LINE = 1_000_000
_SAMPLE_CHARACTERS = 20_000
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
# A spreadsheet's #N/A and #DIV/0! are cells.
_COMMENT = re.compile(r" *(?:#(?!N/?A\b|NV\b|[A-Z/0]+[!?])+|//) *")
_QUOTE_END = re.compile(r'(?:[^"]|""){0,1000}+"(?=[,;\t|\n]|\Z)')
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def text_source(text: str, remarks: Remarks) -> CellSource:
    if text.count("\n") > MOST_ROWS:
        raise remarks.error(f"it has more than the limit of {MOST_ROWS:,} lines; {SMALLER}")
    declared = _DECLARATION.match(text)
    separator = declared[1] if declared else _likeliest_separator(text, remarks)
    lines = islice(_lines(text, remarks), 1 if declared else 0, None)
    rows = _rows(lines, separator, remarks)
    return CellSource(remarks, list(islice(rows, HEAD_ROWS)), rows, separator, not text.endswith("\n"))


def _lines(text: str, remarks: Remarks) -> Iterator[tuple[int, str]]:
    """The lines that hold something, one at a time so that the text is never in memory twice."""
    start, number = 0, 1
    while start < len(text):
        end = _line_end(text, start)
        line = text[start:end]
        while _opens_a_quote(line) and (closed := _QUOTE_END.match(text, end)) and len(line) < 10_000:
            end = _line_end(text, closed.end())
            line = text[start:end]
        if len(line) > _LONGEST_LINE:
            raise remarks.error(f"it is longer than {_LONGEST_LINE:,} characters; is this a table?", number)
        if line and not line.isspace():
            yield number, line
        start, number = end + 1, number + 1 + line.count("\n")


def _line_end(text: str, start: int) -> int:
    end = text.find("\n", start)
    return len(text) if end < 0 else end


def _opens_a_quote(line: str) -> bool:
    """A mark for inches, within a cell, opens nothing."""
    if '"' not in line or line.count('"') % 2 == 0:
        return False
    return line.replace('""', "").rpartition('"')[0].rstrip(" ")[-1:] in ",;\t|"


def _rows(lines: Iterator[tuple[int, str]], separator: str, remarks: Remarks) -> Iterator[CellRow]:
    for number, line in lines:
        mark = _COMMENT.match(line)
        cells = _split(line[mark.end() :] if mark else line, separator)
        if len(cells) > MOST_COLUMNS:
            raise remarks.error(f"it has more than the limit of {MOST_COLUMNS:,} columns; {SMALLER}", number)
        yield CellRow(number, cells, mark is not None)


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == BLANKS else separator)
    if separator == BLANKS:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except (csv.Error, ValueError):
        return line.split(separator)


def _likeliest_separator(text: str, remarks: Remarks) -> str:
    lines = [line for _, line in islice(_lines(text, remarks), HEAD_ROWS) if not _COMMENT.match(line)]
    # The last of these lines are the likeliest to lie below any title.
    count = min(60, max(3, _SAMPLE_CHARACTERS // max(map(len, lines), default=1)))
    sample = [line[:_SAMPLE_CHARACTERS] for line in (*lines[:-count][:2], *lines[-count:])]
    return max(_SEPARATORS, key=lambda separator: _fit([_split(line, separator) for line in sample]))


def _fit(rows: list[list[str]]) -> tuple[int, int]:
    """How many digits fall into cells that are numbers or times; then, how many rows agree on a width."""
    rows = [cells for cells in rows if len(cells) > 1]
    filled = [cells for cells in rows if any(map(is_value, cells))]
    digits = sum(sum(map(str.isdigit, cell)) for cells in filled for cell in cells if is_value(cell))
    return digits, max(Counter(map(len, rows)).values(), default=0)
