import pytest

from gateway.errors import InputError
from gateway.identification.datafiles import ReadOptions, read_recording
from gateway.identification.datafiles.tabular.source import MEGABYTES, MOST_ROWS
from tests.identification.datafiles.tables import CLEAN, rows

BODY = "0,0,20.5\n2,50,21.25\n4,50,22\n"
SAVED = {
    "declared separator": "sep=:\nTime:Q:T\n" + BODY.replace(",", ":"),
    "title": f"Step test, board 2\nInterval,2\n2024-01-31\n\nTime,Q,T\n{BODY}",
    "padded title": f"Step test,,\n2024-01-31,,\n,,\nTime,Q,T\n{BODY}",
    "header in a comment": f"# made by a script\n# Time,Q,T\n{BODY}# end\n",
    "descriptions and units": f"Time,Q,T\nSince start,Heater power,Board sensor\ns,%,degC\n{BODY}",
    "line break in a name": f'Time,"Q\n(%)","T\n(°C)"\n{BODY}',
    "footer": f"Time,Q,T\n{BODY}\nAverage,33,21\nExported by me, today, at, noon\n",
    "header again": "Time,Q,T\n0,0,20.5\nTime,Q,T\n2,50,21.25\n4,50,22\n",
    "cut in a row": f"Time,Q,T\n{BODY}6,5",
    "cut in a number": "Time,Q,T\n0,0,20.5\n2,50,21.25\n4,50,22.0\n6,50,2",
    "zeros after a power cut": f"Time,Q,T\n{BODY}\0\0\0",
    "unnamed index": ",Time,Q,T\n0,0,0,20.5\n1,2,50,21.25\n2,4,50,22\n",
    "row labels": '"Time","Q","T"\n"1",0,0,20.5\n"2",2,50,21.25\n"3",4,50,22\n',
    "time last": "Q,T,Time\n0,20.5,0\n50,21.25,2\n50,22,4\n",
    "time by its rise": "Laufzeit,Q,T\n" + BODY,
    "text column": 'Time,Note,Q,T\n0,"a, b\nc",0,20.5\n2,6" pipe,50,21.25\n4,,50,22\n',
    "aligned": "Time (s)   Q (%)   T (deg C)\n   0    0   20,5\n   2   50   21,25\n   4   50   22\n",
    "blanks in stamps": "Time Q T\n2024-01-31 1:00:00 PM 0 20.5\n2024-01-31 1:00:02 PM 50 21.25\n"
    "2024-01-31 1:00:04 PM 50 22\n",
    "date and time by blanks": "Date Time Q T\n31.01.24 10:00:00 0 20.5\n31.01.24 10:00:02 50 21.25\n"
    "31.01.24 10:00:04 50 22\n",
    "exponents of both kinds": "Time;Q;T\n0;0.000e+00;2.050E+01\n2;5,000e+01;2,125E+01\n4;5.0e+01;2.2E+01\n",
    "full-width forms": "Time,Q\uff08%\uff09,T\n" + BODY.replace("20.5", "\uff12\uff10\uff0e\uff15"),
    "units in cells": "Time;Q;T\n0 s;0%;20,5 °C\n2 s;50%;21,25 °C\n4 s;50%;22 °C\n",
    "the gateway's tags": "time,lab.Q.value,lab.Q.high,lab.T.value,lab.reason_text\n"
    '1700000000.5,0,100,20.5,\n1700000002.5,50,100,21.25,"shed, 2 bad"\n1700000004.5,50,100,22,\n',
}


@pytest.mark.parametrize("saved", SAVED)
def test_a_table_reads_the_same_however_it_is_laid_out(read, saved):
    assert rows(read(SAVED[saved])) == CLEAN


def test_a_clean_file_needs_no_notes(read):
    assert read(f"Time,Q,T\n{BODY}").notes == []


@pytest.mark.parametrize("title", ["", "Step test\n"])
def test_columns_without_a_header_go_by_number(read, title):
    recording = read(title + BODY, "2", "3")
    assert (rows(recording), recording.input_names) == (CLEAN, ["column 2"])


@pytest.mark.parametrize("header", ["Time,Heater 1 (%),T [°C]", "Time,Heater 1,T\ns,%,°C"])
def test_names_lose_their_units_and_match_in_any_case(read, header):
    recording = read(f"{header}\n{BODY}", "heater_1", "t")
    assert (recording.input_names, recording.output_names) == (["Heater 1"], ["T"])
    assert (recording.input_units, recording.output_units) == (["%"], ["°C"])


def test_the_exact_name_wins_over_one_in_another_case(read):
    assert rows(read(f"t,Q,T\n{BODY}")) == CLEAN


def test_a_code_page_is_assumed_aloud_or_named(read):
    assert "Windows-1252" in read(f"Time,Q,T (°C)\n{BODY}".encode("cp1252")).notes[0]
    assert rows(read(f"Time,Q,Жар\n{BODY}".encode("cp1251"), outputs="жар", encoding="cp1251")) == CLEAN


def test_words_and_empty_cells_have_no_value(read):
    recording = read("Time,Q,T\n0,Bad,Bad\n1,,#N/A\n2,on,inf\n3,0,I/O Timeout\n4,1,20\n")
    assert rows(recording) == [[0, None, None], [1, None, None], [2, 1, None], [3, 0, None], [4, 1, 20]]
    assert recording.notes[0].startswith("line 2: 5 cells were left out, such as 'Bad'")


@pytest.mark.parametrize(
    "cells",
    [("1,234.5", "2,000"), ("1.234,5", "2.000"), ("1 234,5", "2\u00a0000"), ("1'234.5", "2D3")],
)
def test_thousands_are_read_by_the_rest_of_the_column(read, cells):
    assert rows(read("Time;Q;T\n0;0;{}\n1;1;{}\n".format(*cells))) == [[0, 0, 1234.5], [1, 1, 2000]]


def test_a_mark_that_may_be_for_thousands_is_settled_by_the_file_or_the_option(read):
    text = "Time;Q;T\n0;0;987\n1;1;1.234\n"
    with pytest.raises(InputError, match=r"line 3: .*'1\.234'.*--decimal"):
        read(text)
    assert [rows(read(text, decimal=mark))[1][2] for mark in ".,"] == [1.234, 1234]
    assert rows(read(text.replace(";1;", ";0,5;")))[1][2] == 1234


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (f"Time,Q,Temp\n{BODY}", {"outputs": "Tmep"}, "no column 'Tmep'; did you mean 'Temp'"),
        (f"Time,T (K),T (C)\n{BODY}", {"inputs": "1"}, r"'T' fits columns 2 .* and 3"),
        (BODY, {}, "no header was found, so give a number from 1 to 3"),
        (BODY, {"inputs": "2", "outputs": "4"}, "no column 4"),
        (f"Time,Q,T\n{BODY}", {"outputs": "Q"}, "'Q' is chosen twice"),
        ("Time,Q,T\n0,0,20,5\n1,0,20,7\n", {}, "line 2: it has 4 cells for 3 columns.*semicolons"),
        ("Time,Q,T\n0,0,Bad\n1,0,Bad\n", {}, "'T' holds no numbers"),
        ("Time,Q,T\n0,0,1\n", {}, "fewer than two rows"),
        ("", {}, "it is empty"),
        ("Time,Q,T\n", {}, "no rows of numbers"),
        (f"Time,Q,T\n\0{BODY}", {}, "line 2: it holds a zero byte"),
        (b"\xd0\xcf\x11\xe0", {}, r"\.xls workbook"),
        (b"Time\n\xff", {"encoding": "utf-8"}, "line 2: it is not text in utf-8"),
        (BODY, {"encoding": "klingon"}, "--encoding 'klingon' is unknown"),
        (BODY, {"decimal": ";"}, "--decimal"),
        (BODY, {"time_unit": "weeks"}, "--time-unit"),
    ],
)
def test_a_mistake_is_named_with_its_fix(read, content, arguments, message):
    with pytest.raises(InputError, match=message):
        read(content, **arguments)


def test_too_many_lines_are_refused(read):
    with pytest.raises(InputError, match="limit of 2,000,000 lines"):
        read("1\n" * (MOST_ROWS + 1))


def test_too_large_a_file_is_refused(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MEGABYTES * 2**20 + 1)
    with pytest.raises(InputError, match=f"limit of {MEGABYTES} MB"):
        read_recording(tmp_path / "big.csv", ["Q"], ["T"], 1, ReadOptions())
