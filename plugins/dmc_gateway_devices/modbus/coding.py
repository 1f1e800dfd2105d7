"""Between a point's value and what its registers or its bit hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from gateway.protocols.modbus.registers import RegisterFormat

Pair = tuple[float, float]


def _exact(number: float) -> Fraction:
    """The decimal that was written, so that 3 counts of 0.1 are 0.3 and not 0.30000000000000004."""
    return Fraction(repr(float(number)))


@dataclass(frozen=True, slots=True)
class Coding:
    """How a point's value lies in its registers.

    value = raw × scale + offset. Without a format, it is one bit.
    """

    format: RegisterFormat | None
    scale: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)

    @classmethod
    def scaled(cls, form: RegisterFormat, scale: float, offset: float) -> Self:
        return cls(form, _exact(scale), _exact(offset))

    @classmethod
    def between(cls, form: RegisterFormat, raw: Pair, engineering: Pair) -> Self:
        raw_low, raw_high, low, high = map(_exact, (*raw, *engineering))
        scale = (high - low) / (raw_high - raw_low)
        return cls(form, scale, low - raw_low * scale)

    @property
    def resolution(self) -> float:
        return 0.0 if self.format and self.format.is_float else float(abs(self.scale))

    def decode(self, words: Sequence[int]) -> float | None:
        """None unless it is a finite number."""
        raw = self.format.decode(words) if self.format else words[0]
        try:
            return float(_exact(raw) * self.scale + self.offset) if math.isfinite(raw) else None
        except OverflowError:
            return None

    def encode(self, value: float) -> tuple[int, ...] | None:
        """None if it does not fit: nothing is wrapped or clamped."""
        if self.format is None:
            return (int(value),) if value in (0, 1) else None
        if not math.isfinite(value):
            return None
        try:
            return self.format.encode(float((_exact(value) - self.offset) / self.scale))
        except OverflowError:
            return None
