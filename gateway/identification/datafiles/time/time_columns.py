"""Which columns hold the time."""

from collections.abc import Collection
from itertools import pairwise

from gateway.identification.datafiles.tabular.cells import decimal_marks, tidied, without_unit
from gateway.identification.datafiles.tabular.layout import TableLayout
from gateway.identification.datafiles.tabular.names import find_column, folded, matches
from gateway.identification.datafiles.tabular.source import CellSource
from gateway.identification.datafiles.tabular.stamps import parse_stamp
from gateway.identification.datafiles.tabular.table import data_head
from gateway.identification.datafiles.tabular.units import is_time_name, time_unit

_COUNTERS = {
    "",
    "unnamed0",
    "index",
    "idx",
    "id",
    "row",
    "no",
    "nr",
    "n",
    "k",
    "i",
    "sample",
    "scan",
    "record",
}
_SEARCHED = 100  # columns, unless the name gives one away


def find_time_columns(
    source: CellSource, layout: TableLayout, asked: str | None, taken: Collection[int]
) -> list[int]:
    """One column; several that make a time when joined; or none, for one row a period."""
    if asked is not None and asked.strip().casefold() == "none":
        return []
    search = _TimeColumnSearch(source, layout)
    if asked is not None:
        words = [asked] if matches(layout.headings, asked) else asked.split(",")
        found = [find_column(layout.headings, word, source.remarks) for word in words]
        return found if len(found) > 1 else search.completed(found[0])
    free = [position for position in range(len(layout.headings)) if position not in taken]
    if (position := search.declared(free)) is not None:
        return search.completed(position)
    if (position := search.rising(free[:3])) is not None:
        source.remarks.note(f"{layout.label(position)} was taken as the time; --time names another, or none")
        return [position]
    source.remarks.note("no column of time was found, so each row is one period; --time names one")
    return []


class _TimeColumnSearch:
    """A search for the columns that hold the time."""

    def __init__(self, source: CellSource, layout: TableLayout) -> None:
        self._layout, self._rows = layout, data_head(source, layout)

    def declared(self, free: list[int]) -> int | None:
        """By its name or by its dates. A bare date comes last, as a finer time may stand beside it."""
        named = [at for at in free if self._is_named(at)]
        stamped = [at for at in free[:_SEARCHED] if self._kind(at) in ("date", "clock", "both")]
        found = [*named, *stamped]
        finer = [at for at in found if self._kind(at) != "date" or len(self.completed(at)) > 1]
        return next(iter(finer or found), None)

    def _is_named(self, position: int) -> bool:
        name = self._layout.headings[position].name
        # T and TS may as well be temperatures.
        return is_time_name(name) and (len(folded(name)) > 3 or self._rises(position))

    def rising(self, free: list[int]) -> int | None:
        """A count of rows is the time only where no header and no better column says otherwise."""
        found = [at for at in free if self._rises(at)]
        timed = [at for at in found if time_unit(self._layout.headings[at])]
        leading = [
            at for at in found if all(before in found or not self._cells(before) for before in range(at))
        ]
        if self._layout.header:
            return next(iter(timed or [at for at in leading if not self._is_index(at)]), None)
        return next(iter([at for at in leading if not self._counts(at)] or leading[-1:]), None)

    def completed(self, position: int) -> list[int]:
        """With the date or the clock time that stands beside it, and a column of AM and PM."""
        other = {"date": "clock", "clock": "date"}.get(self._kind(position))
        found = [position, *[at for at in (position + 1, position - 1) if self._kind(at) == other][:1]]
        found.sort(key=lambda at: self._kind(at) != "date")
        after = {cell.upper() for cell in self._cells(found[-1] + 1)}
        return [*found, found[-1] + 1] if after and after <= {"AM", "PM"} else found

    def _cells(self, position: int) -> list[str]:
        if not 0 <= position < len(self._layout.headings):
            return []
        return [
            cell for row in self._rows if position < len(row.cells) and (cell := row.cells[position].strip())
        ]

    def _kind(self, position: int) -> str:
        cells = self._cells(position)[:9]
        stamps = [stamp for cell in cells if (stamp := parse_stamp(cell))]
        if len(stamps) * 2 <= len(cells):
            return "other"
        if not any(stamp.date for stamp in stamps):
            return "clock"
        # A workbook stores a bare date as its midnight.
        return "both" if any(stamp.clock for stamp in stamps) else "date"

    def _numbers(self, position: int) -> list[float]:
        """Roughly: either mark is taken as the decimal one."""
        texts = [without_unit(tidied(cell))[0].lower() for cell in self._cells(position)]
        texts = [text.replace(",", ".").replace("d", "e") for text in texts if decimal_marks(text)]
        return [float(text.replace(".", "", max(0, text.count(".") - 1))) for text in texts]

    def _rises(self, position: int) -> bool:
        """Or falls, as in a file with the newest row first."""
        steps = [after - before for before, after in pairwise(self._numbers(position))]
        ups, downs = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
        return max(ups, downs) > 0.3 * len(steps) and min(ups, downs) <= 0.05 * len(steps)

    def _counts(self, position: int) -> bool:
        return all(abs(after - before) == 1 for before, after in pairwise(self._numbers(position)))

    def _is_index(self, position: int) -> bool:
        name = folded(self._layout.headings[position].name)
        return name in _COUNTERS and (self._counts(position) or name not in ("", "unnamed0"))
