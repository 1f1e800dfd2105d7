"""What the user may say about a data file."""

from dataclasses import dataclass, replace

from gateway.errors import InputError
from gateway.identification.datafiles.tabular.source import shown
from gateway.identification.datafiles.tabular.units import SECONDS_IN

_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """How the user has asked for a data file to be read.

    Each field is a command-line option of the same name.
    """

    time: str | None = None  # column by name or number; None finds it; "none" means one row a period
    time_unit: str | None = None  # ms, s, min, h, d; None: from the header's unit, else seconds or epoch
    day_first: bool | None = None  # --day-first / --month-first
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    sheet: str | None = None  # by name or number
    restarts: bool = False  # time that starts again begins a new record


def checked(options: ReadOptions) -> ReadOptions:
    """The options in their plain spelling. Raises `InputError`."""
    unit = None if options.time_unit is None else options.time_unit.strip().casefold()
    if unit is not None and unit not in SECONDS_IN:
        raise InputError(f"--time-unit: {shown(unit)} is no unit of time; give ms, s, min, h or d")
    if options.decimal is not None and options.decimal.casefold() not in _MARKS:
        raise InputError(f"--decimal: {shown(options.decimal)} is no decimal mark; give . or ,")
    return replace(options, time_unit=unit, decimal=options.decimal and _MARKS[options.decimal.casefold()])
