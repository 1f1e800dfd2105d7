import pytest

from gateway.errors import InputError
from tests.identification.datafiles.tables import rows, timed


def times(recording, part=0):
    return recording.records[part].time.tolist()


@pytest.mark.parametrize(
    "stamps",
    [
        ("1706745570", "1706745600", "1706745630"),
        ("1706745570000", "1706745600000", "1706745630000"),
        ("45322,99965278", "45323", "45323,00034722"),
        ("2024-01-31T23:59:30Z", "2024-02-01T00:00:00Z", "2024-02-01T00:00:30Z"),
        ("2024-10-27 02:59:30+02:00", "2024-10-27 02:00:00+01:00", "2024-10-27 02:00:30+01:00"),
        ("27.10.2024 02:59:30 CEST", "27.10.2024 02:00:00 CET", "27.10.2024 02:00:30 CET"),
        ("1/31/2024 11:59:30 PM", "2/1/2024 12:00:00 AM", "2/1/2024 12:00:30 AM"),
        ("31/01/24 23:59:30", "01/02/24", "01/02/24 00:00:30"),
        ("31-Jan-24 23:59:30.250", "01-Feb-24 00:00:00.250", "01-Feb-24 00:00:30.250"),
        ("Wed Jan 31 23:59:30 2024", "Thu Feb  1 00:00:00 2024", "Thu Feb  1 00:00:30 2024"),
        ("20240131235930", "20240201000000", "20240201000030"),
        ("24-01-05 23:59:30", "24-01-06 00:00:00", "24-01-06 00:00:30"),
        ("01/02/2024 10:00:00", "01/02/2024 10:00:30", "01/02/2024 10:01:00"),
        ("23:59:30", "00:00:00", "00:00:30"),
        ("59:30.5", "00:00.5", "00:30.5"),
        ("23:59:30", "1 day, 0:00:00", "1 day, 0:00:30"),
    ],
)
def test_time_in_any_notation_becomes_seconds_from_the_first_row(read, stamps):
    assert times(read(timed(*stamps))) == [0, 30, 60]


@pytest.mark.parametrize(
    ("name", "unit"), [("Time (min)", None), ("time_min", None), ("Minutes", None), ("Time (s)", "min")]
)
def test_the_unit_comes_from_the_option_or_the_header(read, name, unit):
    assert times(read(timed(0, 0.5, 1, name=name), time_unit=unit)) == [0, 30, 60]


@pytest.mark.parametrize("time", [None, "Time", "Date,Time"])
def test_a_date_and_a_clock_time_in_two_columns_are_joined(read, time):
    text = timed("2024-01-31;23:59:30", ";23:59:45", "2024-02-02;00:00:00", name="Date;Time")
    assert times(read(text, time=time)) == [0, 15, 86430]


def test_without_time_each_row_is_a_period_even_a_bad_one(read):
    recording = read(",Q,T\n0,0,20\n1,Bad,Bad\n2,1,22\nMean,0.5,21\nThe end\n", period=5)
    assert rows(recording) == [[0, 0, 20], [5, None, None], [10, 1, 22]]
    assert times(read(timed(7, 3, 9), period=5, time="none")) == [0, 5, 10]


def test_day_or_month_first_is_never_guessed(read):
    text = timed("01/02/2024 23:59:59", "02/02/2024 00:00:00")
    with pytest.raises(InputError, match=r"line 3: .*--day-first or --month-first"):
        read(text)
    assert times(read(text, day_first=True)) == [0, 1]
    assert times(read(text, day_first=False)) == [0, 30 * 86400 + 1]
    with pytest.raises(InputError, match=r"line 2: .*give --day-first"):
        read(timed("13/02/2024 10:00", "13/02/2024 10:01"), day_first=False)


def test_two_fields_of_a_clock_need_their_unit(read):
    text = timed("10:00", "10:01")
    with pytest.raises(InputError, match=r"line 2: .*--time-unit h or --time-unit min"):
        read(text)
    assert [times(read(text, time_unit=unit))[1] for unit in ("h", "min")] == [60, 1]


@pytest.mark.parametrize("first", [[0, 1, 2, 3, 4, 5], [0, 1, 2]])
def test_time_that_restarts_needs_the_option_and_then_gives_a_record_each(read, first):
    text = timed(*first, 0, 1, 2)
    with pytest.raises(InputError, match=rf"line {len(first) + 2}: .*--restarts"):
        read(text)
    recording = read(text, restarts=True)
    assert (times(recording, 0), times(recording, 1)) == (first, [0, 1, 2])


def test_daylight_saving_is_named_both_ways(read):
    with pytest.raises(InputError, match=r"line 4: .*daylight saving.*--restarts"):
        read(timed(*(f"2024-10-27 02:{minute}" for minute in ("58", "59", "00", "01"))))
    recording = read(timed(*(f"2024-03-31 {clock}" for clock in ("01:58", "01:59", "03:00", "03:01"))))
    assert "line 4: the time skips an hour" in recording.notes[0]


def test_rows_newest_first_or_out_of_turn_are_put_in_order(read):
    assert rows(read(timed(4, 2.1, 0))) == [[0, 0, 22], [2.1, 1, 21], [4, 0, 20]]
    assert [row[2] for row in rows(read(timed(0, 1, 3, 2, 4, 5)))] == [20, 21, 23, 22, 24, 25]


def test_rows_within_one_stamp_are_spread_over_it(read):
    recording = read(timed(0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3))
    assert times(recording) == [row / 4 for row in range(11)]


def test_rows_of_the_same_moment_are_merged(read):
    assert rows(read("Time,Q,T\n0,1,\n0,,20\n1,2,21\n1,2,21\n")) == [[0, 1, 20], [1, 2, 21]]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [(("5", "5", "5"), "in every row"), (("soon", "later", "late"), "line 2: 'soon' is not a time")],
)
def test_a_column_that_tells_no_time_is_refused(read, stamps, message):
    with pytest.raises(InputError, match=f"{message}.*--time none"):
        read(timed(*stamps))


@pytest.mark.parametrize(
    ("text", "typed"),
    [
        (timed(1000, 1030, 1060), ["1030", "30", "30s", "0.5min"]),
        (timed(0, 0.5, 1, name="Time (min)"), ["0.5", "30s"]),
        (timed(1706745570, 1706745630), ["1706745600", "2024-02-01T00:00:00Z"]),
        (timed("31/01/2024 23:59:30", "01/02/2024 00:00:30"), ["01/02/2024 00:00", "00:00:00", "30"]),
        (timed("2024-02-01 10:00+02:00", "2024-02-01 10:01+02:00"), ["10:00:30", "2024-02-01T08:00:30Z"]),
    ],
)
def test_a_typed_time_lands_on_the_scale_of_the_record(read, text, typed):
    recording = read(text)
    assert {recording.seconds(text) for text in typed} == {30}
    with pytest.raises(InputError, match="'noon' is no time in this file"):
        recording.seconds("noon")
