"""Where a value lies in a device: by zero-based address, or by the reference that manuals print."""

import re
from dataclasses import dataclass

from pydantic import Field, field_validator

from dmc_gateway_devices.modbus.pdus import BIT_TABLES, Table
from gateway.device import Settings
from gateway.protocols.modbus.standard import LAST_ADDRESS

ADDRESSES = LAST_ADDRESS + 1

_TABLES: dict[str, Table] = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}


@dataclass(frozen=True, slots=True, order=True)
class Span:
    """Neighbouring registers or bits."""

    table: Table
    address: int
    count: int

    @property
    def end(self) -> int:
        return self.address + self.count

    def overlaps(self, other: "Span") -> bool:
        return self.table == other.table and self.address < other.end and other.address < self.end

    def __str__(self) -> str:
        return f"{self.table} {self.address}"


def parse_reference(reference: str) -> tuple[Table, int]:
    if not re.fullmatch(r"[0134][0-9]{4,5}", reference) or not 1 <= int(reference[1:]) <= ADDRESSES:
        raise ValueError(
            f"{reference[:20]} is no reference; give five or six digits that count from 1, as 40001, 400001, "
            '30001, 10001 or, for a coil, "00001" in quotes'
        )
    return _TABLES[reference[0]], int(reference[1:]) - 1


class Location(Settings):
    """The keys that say where a value lies in a unit."""

    address: int | None = None
    table: Table | None = None
    reference: str | None = None
    bit: int | None = Field(default=None, ge=0, le=15)

    @field_validator("reference", mode="before")
    @classmethod
    def _as_text(cls, reference: object) -> object:
        return str(reference) if type(reference) is int else reference

    @property
    def is_flag(self) -> bool:
        return self.bit is not None or self.span(1).table in BIT_TABLES

    def span(self, count: int) -> Span:
        if self.reference is not None:
            return Span(*parse_reference(self.reference), count)
        return Span(self.table or "holding", self.address or 0, count)

    def check(self, count: int) -> None:
        """Raises `ValueError` unless this is one clear place for a value of `count` registers."""
        if (self.address is None) == (self.reference is None):
            raise ValueError("give either `address`, which counts from 0, or `reference`, such as 40001")
        span = self.span(count)
        if self.table not in (None, span.table):
            raise ValueError(f"reference {self.reference} is in the table {span.table!r}; leave `table` out")
        if self.address is not None and self.table is None and 30001 <= self.address <= 49999:
            raise ValueError(
                f"address {self.address} looks like a reference; write reference = {self.address}, or name "
                "the `table` if it does count from 0"
            )
        if not 0 <= span.address <= ADDRESSES - count:
            raise ValueError(
                f"address {span.address} is outside 0 to {ADDRESSES - count}; correct it, or give a number "
                "such as 400001 as `reference`"
            )
        if self.bit is not None and span.table in BIT_TABLES:
            raise ValueError(f"the table {span.table!r} holds single bits; leave `bit` out")
