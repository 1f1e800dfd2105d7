"""What a single cell is, by its shape."""

import re

from gateway.identification.datafiles.tabular.source import FULL_WIDTH
from gateway.identification.datafiles.tabular.stamps import parse_stamp

AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # the mark may be for decimals or for thousands
_EXPONENT = r"(?:[eEdD][+-]?\d{1,3})?"
_WITH_POINT = re.compile(
    rf"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}|[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}}(?:\.\d*)?)"
)
_WITH_COMMA = re.compile(rf"[+-]?(?:(?:\d+(?:,\d+)?|,\d+){_EXPONENT}|[1-9]\d{{0,2}}(?:\.\d{{3}})+(?:,\d+)?)")
_GROUPING = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_WITH_UNIT = re.compile(r"(.*\d)\s?((?:[%°]|[^\W\d_])[^\s,;|]{0,11})")
_SIGNS = str.maketrans("\u2212\u2013", "--", "\u200b\u200e\ufeff") | FULL_WIDTH
_LONGEST = 80


def tidied(cell: str) -> str:
    """Without padding, a spreadsheet's guards of text, typographic signs or blanks between thousands."""
    cell = cell.translate(_SIGNS).strip().removeprefix("=").strip("'\"")
    if cell[:1] == "(" and cell[-1:] == ")" and cell[1:2].isdigit():
        cell = f"-{cell[1:-1]}"
    elif cell[-1:] == "-" and cell[:1].isdigit():
        cell = f"-{cell[:-1]}"
    return _GROUPING.sub("", cell)


def decimal_marks(number: str) -> str:
    """The decimal marks with which a tidied cell is a number: none, one or both."""
    if len(number) > _LONGEST:
        return ""
    return "." * bool(_WITH_POINT.fullmatch(number)) + "," * bool(_WITH_COMMA.fullmatch(number))


def without_unit(cell: str) -> tuple[str, str]:
    """`21.5 °C` as its number and unit; any other tidied cell as it is."""
    match = _WITH_UNIT.fullmatch(cell) if len(cell) <= _LONGEST and not decimal_marks(cell) else None
    return (match[1], match[2]) if match and decimal_marks(match[1]) else (cell, "")


def is_number(cell: str) -> bool:
    cell = tidied(cell)
    return bool(decimal_marks(cell) or without_unit(cell)[1])


def is_value(cell: str) -> bool:
    return is_number(cell) or parse_stamp(cell) is not None
