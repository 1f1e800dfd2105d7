"""The sheets of an .xlsx file as rows of cells."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

from gateway.errors import InputError
from gateway.identification.datafiles.tabular.cells import AMBIGUOUS
from gateway.identification.datafiles.tabular.source import (
    HEAD_ROWS,
    MEGABYTES,
    MOST_ROWS,
    SMALLER,
    CellRow,
    CellSource,
    Remarks,
    shown,
)


@contextmanager
def sheet_sources(data: bytes, chosen: str | None, remarks: Remarks) -> Iterator[list[CellSource]]:
    """The chosen sheet, or every one that is not hidden."""
    import openpyxl  # slow to import, and most files are text

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it passes over
        with _damage_reported(remarks):
            _check_size(data, remarks)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield [_source(sheet, remarks) for sheet in _sheets(book.worksheets, chosen, remarks)]


@contextmanager
def _damage_reported(remarks: Remarks) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its parsers raise
        raise remarks.error("it is damaged, or not an .xlsx workbook; save it as .xlsx or CSV") from None


def _check_size(data: bytes, remarks: Remarks) -> None:
    # zipfile unpacks no more than a member's stated size, so the statement can be trusted.
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MEGABYTES * 2**20:
            raise remarks.error(f"it unpacks to more than the limit of {MEGABYTES} MB; save the sheet as CSV")


def _sheets(sheets: list[Any], chosen: str | None, remarks: Remarks) -> list[Any]:
    if chosen is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    word = chosen.strip().casefold()
    found = [sheet for sheet in sheets if sheet.title.strip().casefold() == word]
    found = found or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == word]
    if not found:
        titles = ", ".join(shown(sheet.title) for sheet in sheets[:20])
        raise remarks.error(f"there is no sheet {shown(chosen)}; give --sheet one of {titles}")
    return found[:1]


def _source(sheet: Any, book: Remarks) -> CellSource:
    remarks = Remarks(f"{book.location}, sheet {shown(sheet.title)}", "row")
    rows = _rows(sheet, remarks)
    return CellSource(remarks, list(islice(rows, HEAD_ROWS)), rows)


def _rows(sheet: Any, remarks: Remarks) -> Iterator[CellRow]:
    with _damage_reported(remarks):
        sheet.reset_dimensions()  # some programs state them wrongly
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > MOST_ROWS:
                raise remarks.error(f"it has more than the limit of {MOST_ROWS:,} rows; {SMALLER}")
            if values.count(None) < len(values):
                yield CellRow(number, [_text(value) for value in values])


def _text(value: object) -> str:
    if isinstance(value, float):
        # The exponent shows that the point in a stored 1.234 marks no thousands.
        return f"{value}e0" if AMBIGUOUS.fullmatch(repr(value)) else repr(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)
