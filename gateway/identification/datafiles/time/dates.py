"""Written dates to days, once it is known whether the day or the month comes first."""

import datetime
from dataclasses import dataclass

from gateway.identification.datafiles.tabular.source import Remarks, shown
from gateway.identification.datafiles.tabular.stamps import DAY, Date, Stamp

_EPOCH = datetime.date(1970, 1, 1)


@dataclass(frozen=True)
class Calendar:
    """The order in which one file writes its dates."""

    day_first: bool = True
    year_first: bool = False  # 24-01-31

    def midnight(self, date: Date) -> float | None:
        """Seconds since 1970, or None if there is no such day."""
        year, month, day = date[:3]
        if date.settled and not year and not month:
            return day * DAY
        if not date.settled and self.year_first:
            year, month, day = date.first, date.second, date.year
        elif not date.settled and self.day_first:
            month, day = day, month
        try:
            return (datetime.date(year + 2000 * (year < 100), month, day) - _EPOCH).days * DAY
        except ValueError:
            return None

    def seconds(self, stamp: Stamp) -> float | None:
        midnight = self.midnight(stamp.date) if stamp.date else 0.0
        return None if midnight is None else midnight + (stamp.clock or 0.0) - (stamp.offset or 0)


def find_calendar(dates: dict[Date, tuple[int, str]], day_first: bool | None, remarks: Remarks) -> Calendar:
    """`dates` has the line and the text of each date's first appearance."""
    unsure = [date for date in dates if not date.settled]
    if day_first is not None:
        return _checked(Calendar(day_first), unsure, dates, remarks)
    if _year_comes_first(unsure):
        remarks.note(f"{shown(dates[unsure[0]][1])} was read as year, month, day", dates[unsure[0]][0])
        return Calendar(year_first=True)
    if proof := next((date for date in unsure if (date.first > 12) != (date.second > 12)), None):
        return _checked(Calendar(proof.first > 12), unsure, dates, remarks)
    # Within one day the order changes no interval, and no country puts the month first with dots.
    if len(unsure) < 2 or all(date.dotted for date in unsure):
        return Calendar()
    line, text = dates[unsure[1]]
    raise remarks.error(
        f"{shown(text)} may have the day or the month first; give --day-first or --month-first", line
    )


def _year_comes_first(dates: list[Date]) -> bool:
    """A last field of two digits that changes while the first does not is no year."""
    lasts, firsts = {date.year for date in dates}, {date.first for date in dates}
    return len(lasts) > 1 and max(lasts) <= 31 and len(firsts) == 1


def _checked(
    calendar: Calendar, unsure: list[Date], dates: dict[Date, tuple[int, str]], remarks: Remarks
) -> Calendar:
    other = Calendar(not calendar.day_first)
    for date in unsure:
        if calendar.midnight(date) is None and other.midnight(date) is not None:
            line, text = dates[date]
            used, fits = ("day", "month") if calendar.day_first else ("month", "day")
            raise remarks.error(
                f"{shown(text)} is no date with the {used} first; give --{fits}-first if all dates are "
                "so, or write them alike",
                line,
            )
    return calendar
