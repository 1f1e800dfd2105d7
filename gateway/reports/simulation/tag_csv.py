"""The CSV that `simulate` writes."""

import csv
from typing import TextIO

from gateway.safe_text import csv_text
from gateway.tags import TagTable, TagType, Value


class CsvRecord:
    """The CSV of a simulation, with a row for each scan.

    `time` and every scalar tag. Flags and enums are numbers, and a bad value is an empty cell.
    """

    def __init__(self, file: TextIO, table: TagTable) -> None:
        self._table = table
        self._names = [name for name, tag in table.tags.items() if tag.type is not TagType.ARRAY]
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(["time", *self._names])

    def add(self, now: float) -> None:
        self._writer.writerow(
            [f"{now:.12g}", *(_cell(sample.value) for sample in self._table.read_many(self._names))]
        )


def _cell(value: Value | None) -> Value | None:
    if isinstance(value, str):
        return csv_text(value)
    return int(value) if isinstance(value, bool) else value
