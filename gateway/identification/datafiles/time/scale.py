"""A time that the user types, on the scale of the records."""

import re
from dataclasses import dataclass

from gateway.errors import InputError
from gateway.identification.datafiles.tabular.source import shown
from gateway.identification.datafiles.tabular.stamps import DAY, Stamp, parse_stamp
from gateway.identification.datafiles.tabular.units import SECONDS_IN
from gateway.identification.datafiles.time.dates import Calendar

_AMOUNT = re.compile(r"([+-]?(?:\d{1,20}(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d\d?)?) ?([a-z]*)")


@dataclass(frozen=True)
class TimeScale:
    """How one file writes its times, so that a time that the user types is read alike."""

    location: str
    origin: float  # the first row's time, in seconds as the file counts them
    duration: float
    unit: float | None  # seconds in one, where the file writes numbers
    calendar: Calendar | None  # where it writes dates
    offset: int | None  # from UTC
    minutes_first: bool
    example: str

    def seconds(self, text: str) -> float:
        seconds = None
        if stamp := parse_stamp(text):
            seconds = self._of_stamp(stamp)
        elif amount := _AMOUNT.fullmatch(text.strip().casefold()):
            seconds = self._of_amount(float(amount[1].replace(",", ".")), amount[2])
        if seconds is None:
            raise InputError(
                f"{self.location}: {shown(text)} is no time in this file; "
                f"write it like {shown(self.example)}, or from the first row like 90s or 15min"
            )
        return round(seconds, 6)

    def _of_amount(self, number: float, unit: str) -> float | None:
        if unit:
            return number * SECONDS_IN[unit] if unit in SECONDS_IN else None
        if self.unit is None:
            return number
        # The file's own scale wins, unless only seconds from the first row come near the record.
        return min(number * self.unit - self.origin, number, key=self._distance)

    def _of_stamp(self, stamp: Stamp) -> float | None:
        is_epoch = self.unit is not None and self.unit <= 1 and self.origin > 1e8
        if stamp.offset is None:
            stamp = stamp._replace(offset=self.offset)
        elif self.offset is None and not is_epoch:
            return None
        if self.unit is not None and not (is_epoch and stamp.offset is not None):
            return None
        seconds = (self.calendar or Calendar()).seconds(stamp)
        if seconds is None or (stamp.date and self.calendar is None and not is_epoch):
            return None
        if stamp.date:
            return seconds - self.origin
        if self.minutes_first and stamp.two_fields:
            return seconds / 60 - self.origin
        within_day = (seconds - self.origin) % DAY
        return min(seconds - self.origin, within_day, within_day - DAY, key=self._distance)

    def _distance(self, seconds: float) -> float:
        return max(0.0, -seconds, seconds - self.duration)
