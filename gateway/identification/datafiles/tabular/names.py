"""Columns' names and units, and which column the user means."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gateway.identification.datafiles.tabular.source import FULL_WIDTH, Remarks, shown

_BRACKETED = re.compile(r"(.*?\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|\{([^{}]*)\})")
_AFTER_WORD = re.compile(r"(.*?\S)(?: / |, | in | (?=[%°]))(\S{1,10})")


@dataclass(frozen=True)
class Heading:
    """One column's heading, as a name and a unit."""

    text: str = ""  # as the header has it
    name: str = ""
    unit: str = ""


def heading(cell: str, unit_below: str = "") -> Heading:
    text = " ".join(cell.translate(FULL_WIDTH).replace("\ufeff", "").replace("\u200b", "").split()).strip(
        "'\""
    )[:300]
    match = _BRACKETED.fullmatch(text) or _AFTER_WORD.fullmatch(text)
    name, unit = (match[1], match[match.lastindex or 2].strip()) if match else (text, "")
    if unit.isdigit():  # an element of an array, as in T[1]
        name, unit = text, ""
    return Heading(text, name, unit or unit_below.strip().strip("()[]"))


def folded(text: str) -> str:
    """Letters and digits alone, in one case."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def _is_value_tag(column: Heading, word: str) -> bool:
    """`T1` and `lab.T1` stand for the gateway's own `lab.T1.value`."""
    return f".{column.name}".casefold().endswith(f".{word}.value".casefold())


# From the strictest to the most tolerant: the first that matches anything decides.
_LIKENESSES: tuple[Callable[[Heading, str], bool], ...] = (
    lambda column, word: column.text == word,
    lambda column, word: column.name == word,
    lambda column, word: word.casefold() in (column.text.casefold(), column.name.casefold()),
    lambda column, word: folded(word) in {folded(column.text), folded(column.name)} - {""},
    lambda column, word: not column.unit and "" != folded(column.name) == folded(heading(word).name),
    _is_value_tag,
)


def matches(headings: Sequence[Heading], word: str) -> list[int]:
    word = " ".join(word.split())
    for alike in _LIKENESSES if word else ():
        if found := [position for position, column in enumerate(headings) if alike(column, word)]:
            return found
    return []


def find_column(headings: Sequence[Heading], word: str, remarks: Remarks) -> int:
    """A number from 1 is a position; one that is beyond the last column may be a name."""
    number = int(word) if re.fullmatch(r"\s*\d{1,9}\s*", word) else None
    if number is not None and 1 <= number <= len(headings):
        return number - 1
    found = matches(headings, word)
    if len(found) == 1:
        return found[0]
    if found:
        which = " and ".join(f"{position + 1} ({shown(headings[position].text)})" for position in found[:4])
        raise remarks.error(f"{shown(word)} fits columns {which}; give the full name or the number")
    if unnamed := re.fullmatch(r"column (\d{1,9})", word.strip(), re.IGNORECASE):
        return find_column(headings, unnamed[1], remarks)
    if number is not None:
        raise remarks.error(f"there is no column {number}; they are numbered from 1 to {len(headings)}")
    raise remarks.error(f"there is no column {shown(word)}; {_advice(headings, word)}")


def _advice(headings: Sequence[Heading], word: str) -> str:
    names = {folded(column.name): column.name for column in headings if column.name}
    if not names:
        return f"no header was found, so give a number from 1 to {len(headings)}"
    listed = ", ".join(map(shown, list(names.values())[:12])) + ", ..." * (len(names) > 12)
    nearest = difflib.get_close_matches(folded(word[:300]), names, 3, 0.5)
    # Swapped letters are the likeliest slip.
    nearest.sort(key=lambda name: sorted(name) != sorted(folded(word)))
    return f"did you mean {shown(names[nearest[0]])}? It has {listed}" if nearest else f"it has {listed}"
