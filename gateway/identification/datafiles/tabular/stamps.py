"""The parts of a written date and time."""

import re
from functools import lru_cache
from typing import NamedTuple

DAY = 86_400
_MONTH_NAMES = (
    "jan ene gen|feb fév fev|mar mär mrz mrt|apr avr abr|may mai mei mag|jun juin giu|jul juil lug|"
    "aug aoû ago|sep set|oct okt ott out|nov|dec dez déc dic"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}
# Only changes of offset within a file matter, so a name that several zones share does no harm.
_ZONE_HOURS = {"BST": 1, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONE_HOURS |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,6}):([0-5]?\d)(?::([0-5]?\d|60))?(?:[.,:](\d{1,12}))?(?!\d)"
    r"\s*(?:([AaPp])\.? ?[Mm]\b\.?)?\s*([A-Z]{1,4}\b)?\s*(?:([+-])(\d\d?):?(\d\d)?)?(?:\[[\w/+-]+\])?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)-?(\d\d)-?(\d\d)[T_ -]?(\d\d)[.-]?(\d\d)[.-]?(\d\d)(?!\d)(.*)")
_DOTTED_CLOCK = re.compile(r"(\S+[./-]\d+ \d\d?)\.(\d\d)\.(\d\d(?:[.,]\d+)?)")
_NUMERIC_DATE = re.compile(r"(\d{1,4}) ?([./年-]) ?(\d\d?) ?(?:\2|月) ?(\d{1,4})[.日]?")
_DAYS = re.compile(r"(\d{1,5}) ?(?:days?|d)")
_WEEKDAY = re.compile(r"\A(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)


class Date(NamedTuple):
    """A written date, of which it may not yet be known whether the day or the month comes first."""

    year: int  # as written: of two digits or four; 0 in a duration, whose days are `second`
    first: int  # the month, if `settled`
    second: int
    settled: bool
    dotted: bool = False


class Stamp(NamedTuple):
    """A written date and time, in its parts."""

    date: Date | None
    clock: float | None  # seconds into the day
    offset: int | None = None  # seconds ahead of UTC
    two_fields: bool = False  # 12:30, taken as hours and minutes, which may be minutes and seconds


def parse_stamp(cell: str) -> Stamp | None:
    text = cell.strip().strip("'\"")
    if not 3 < len(text) < 80:
        return None
    if ":" not in text:
        text = _with_colons(text)
    if not (clock := _CLOCK.search(text)):
        return Stamp(date, None) if (date := _date(text)) else None
    rest = f"{text[: clock.start()].removesuffix('T')} {text[clock.end() :]}".strip(" ,_-:")
    date = _date(rest) if rest else None
    if rest and not date:
        return None
    two_fields = not (date or clock[3] or clock[4] or clock[5])
    return Stamp(date, _seconds(clock), _offset(clock), two_fields)


def _with_colons(text: str) -> str:
    if match := _COMPACT.fullmatch(text):
        return "{}-{}-{} {}:{}:{}{}".format(*match.groups())
    match = _DOTTED_CLOCK.fullmatch(text)
    return ":".join(match.groups()) if match else text


def _seconds(clock: re.Match[str]) -> float:
    first, second, third, fraction, half = clock.group(1, 2, 3, 4, 5)
    part = float(f".{fraction}") if fraction else 0.0
    if fraction and not third:
        return int(first) * 60 + int(second) + part
    hours = int(first) % 12 + 12 * (half in "Pp") if half else int(first)
    return hours * 3600 + int(second) * 60 + int(third or 0) + part


def _offset(clock: re.Match[str]) -> int | None:
    zone, sign, hours, minutes = clock.group(6, 7, 8, 9)
    if sign:
        return (int(hours) * 3600 + int(minutes or 0) * 60) * (-1 if sign == "-" else 1)
    return _ZONE_HOURS.get(zone, 0) * 3600 if zone else None


@lru_cache(maxsize=1024)
def _date(text: str) -> Date | None:
    text = _WEEKDAY.sub("", text)
    if match := _NUMERIC_DATE.fullmatch(text):
        first, second, third = map(int, match.group(1, 3, 4))
        if len(match[1]) == 4:
            return Date(first, second, third, settled=True)
        if len(match[1]) <= 2 and len(match[4]) in (2, 4):
            return Date(third, first, second, settled=False, dotted=match[2] == ".")
        return None
    if match := _DAYS.fullmatch(text):
        return Date(0, 0, int(match[1]), settled=True)
    return _date_in_words(text)


def _date_in_words(text: str) -> Date | None:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:at|de)\b", "", text.casefold())
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(numbers) != 2 or len(words[0]) > 10:
        return None
    month = _MONTHS.get(words[0][:4]) or _MONTHS.get(words[0][:3])
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    if not month or len(year) not in (2, 4) or len(day) > 2:
        return None
    return Date(int(year), month, int(day), settled=True)
