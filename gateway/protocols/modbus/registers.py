"""Numbers to and from 16-bit Modbus registers, by type, byte order and scale."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, NamedTuple

RegisterType = Literal["float32", "float64", "int16", "uint16", "int32", "uint32", "int64", "uint64"]

ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
"""The bytes of a 32-bit number as they travel, A the most significant.

CDAB and DCBA reverse the words, all four of a 64-bit number; BADC and DCBA swap the bytes in each word.
A number of one register always travels high byte first, as the Modbus standard has it.
"""

Words = tuple[int, ...]


class _NumberShape(NamedTuple):
    """How one type of number is packed into registers."""

    number: struct.Struct
    words: struct.Struct
    marker: float  # stands for "no value"


def _shape(code: str, marker: float) -> _NumberShape:
    number = struct.Struct(f">{code}")
    return _NumberShape(number, struct.Struct(f">{number.size // 2}H"), marker)


_SHAPES: dict[RegisterType, _NumberShape] = {
    "float32": _shape("f", math.nan),
    "float64": _shape("d", math.nan),
    "int16": _shape("h", -0x8000),
    "uint16": _shape("H", 0xFFFF),
    "int32": _shape("i", -0x8000_0000),
    "uint32": _shape("I", 0xFFFF_FFFF),
    "int64": _shape("q", -(2**63)),
    "uint64": _shape("Q", 2**64 - 1),
}


@dataclass(frozen=True, slots=True)
class RegisterFormat:
    """How a value lies in registers: register = value × scale, rounded to the nearest that the type has."""

    type: RegisterType
    byte_order: ByteOrder = "ABCD"
    scale: float = 1.0

    @property
    def width(self) -> int:
        """The number of registers."""
        return _SHAPES[self.type].number.size // 2

    @property
    def is_float(self) -> bool:
        return self.type in ("float32", "float64")

    @property
    def marker(self) -> Words:
        """The registers for "no value": NaN, a signed type's lowest number, an unsigned type's highest."""
        return self._words(_SHAPES[self.type].marker)

    def encode(self, value: float) -> Words | None:
        """The registers for `value`, or None if it is not finite or does not fit. Nothing wraps around."""
        scaled = value * self.scale
        if not math.isfinite(scaled):
            return None
        try:
            return self._words(scaled if self.is_float else round(scaled))
        except (OverflowError, struct.error):
            return None

    def decode(self, words: Sequence[int]) -> float:
        """The value that the sender meant: 45.1, not the 45.09999847 that a float32 holds."""
        shape = _SHAPES[self.type]
        (number,) = shape.number.unpack(shape.words.pack(*self._reorder(tuple(words))))
        if self.type == "float32":
            number = _shortest_decimal(number)
        if self.scale == 1:
            return float(number)
        # Decimal, because in binary 7 / 0.07 is 99.99999999999999.
        return float(Decimal(repr(number)) / Decimal(repr(self.scale)))

    def _words(self, number: float) -> Words:
        shape = _SHAPES[self.type]
        return self._reorder(shape.words.unpack(shape.number.pack(number)))

    def _reorder(self, words: Words) -> Words:
        """From ABCD to this byte order, or back: each order is its own inverse."""
        if self.byte_order == "ABCD" or len(words) == 1:
            return words
        if self.byte_order != "CDAB":
            words = tuple((word & 0xFF) << 8 | word >> 8 for word in words)
        return words if self.byte_order == "BADC" else words[::-1]


def _shortest_decimal(number: float) -> float:
    """`number`, a float32, rounded to the fewest digits that still give the same float32."""
    float32 = RegisterFormat("float32")
    if (words := float32.encode(number)) is None:
        return number
    candidates = (float(f"{number:.{digits}g}") for digits in range(1, 10))
    return next((candidate for candidate in candidates if float32.encode(candidate) == words), number)
