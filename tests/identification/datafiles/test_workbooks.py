import io
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from gateway.errors import InputError
from tests.identification.datafiles.tables import CLEAN, rows

TABLE = [["Time", "Q", "T"], *CLEAN]
MIDNIGHT = datetime.combine(date(2024, 2, 1), time())


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "stamp",
    [
        lambda seconds: [seconds],
        lambda seconds: [MIDNIGHT + timedelta(seconds=seconds - 2)],
        lambda seconds: [timedelta(seconds=seconds + 86398)],
        lambda seconds: [MIDNIGHT.date(), time(10, 0, seconds)],
    ],
)
def test_a_sheet_reads_like_the_text_file(read, stamp):
    header = ["Date", "Time", "Q", "T"][2 - len(stamp(0)) :]
    table = [["Step test"], [], *([None, *row] for row in [header, *([*stamp(t), *r] for t, *r in CLEAN)])]
    assert rows(read(workbook(Data=table))) == CLEAN


def test_stored_numbers_are_never_ambiguous_even_beside_typed_ones(read):
    table = [TABLE[0], [0, 1.234, "20,5"], [1, 5.678, 21.125], [2, 1.234, "#N/A"]]
    assert rows(read(workbook(Data=table))) == [[0, 1.234, 20.5], [1, 5.678, 21.125], [2, 1.234, None]]


def test_the_sheet_is_the_one_with_the_columns_or_must_be_named(read):
    assert rows(read(workbook(About=[["Board", 2], ["Day", 3]], Data=TABLE))) == CLEAN
    two = workbook(Monday=TABLE[:3], Tuesday=TABLE)
    with pytest.raises(InputError, match="sheet 'Monday' and sheet 'Tuesday'; choose one with --sheet"):
        read(two)
    assert rows(read(two, sheet="tuesday")) == CLEAN
    with pytest.raises(InputError, match=r"no sheet 'Friday'.*'Monday'"):
        read(two, sheet="Friday")


def test_a_damaged_workbook_is_refused(read):
    with pytest.raises(InputError, match="damaged"):
        read(workbook(Data=TABLE)[:-100])


def test_the_size_limit_holds_for_the_unpacked_workbook(read, monkeypatch):
    monkeypatch.setattr("gateway.identification.datafiles.tabular.workbook.MEGABYTES", 1)
    with zipfile.ZipFile(file := io.BytesIO(workbook(Data=TABLE)), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 2**20)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read(file.getvalue())
