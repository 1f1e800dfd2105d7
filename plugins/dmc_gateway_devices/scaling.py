"""Between the number that a PLC holds and the value that it stands for: the keys, and the arithmetic."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from pydantic import model_validator

from gateway.device import Range, Settings

SCALING_KEYS = ("scale", "offset", "raw_range")


def _exact(number: float) -> Fraction:
    """The decimal that was written, so that 3 counts of 0.1 are 0.3 and not 0.30000000000000004."""
    return Fraction(repr(float(number)))


def _nearest_float(number: Fraction) -> float | None:
    try:
        return float(number)
    except OverflowError:
        return None


@dataclass(frozen=True, slots=True)
class Scaling:
    """The straight line value = raw × scale + offset."""

    scale: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)

    @property
    def step(self) -> float:
        """What one count is worth."""
        return float(abs(self.scale))

    def to_value(self, raw: float) -> float | None:
        """None unless it is a finite number."""
        return _nearest_float(_exact(raw) * self.scale + self.offset) if math.isfinite(raw) else None

    def to_raw(self, value: float) -> float | None:
        """None unless it is a finite number. It is not rounded, because that depends on the PLC's type."""
        return _nearest_float((_exact(value) - self.offset) / self.scale) if math.isfinite(value) else None


class ScaledPointSettings(Settings):
    """The keys of a point's table that give its range and its scaling."""

    range: Range | None = None
    raw_range: Range | None = None
    scale: float = 1.0
    offset: float = 0.0

    @property
    def scaling_key(self) -> str | None:
        """The first key of the scaling that the table gives, if any."""
        return next((key for key in SCALING_KEYS if key in self.model_fields_set), None)

    @property
    def scaling(self) -> Scaling:
        if not (self.raw_range and self.range):
            return Scaling(_exact(self.scale), _exact(self.offset))
        raw_low, raw_high, low, high = map(_exact, (*self.raw_range, *self.range))
        scale = (high - low) / (raw_high - raw_low)
        return Scaling(scale, low - raw_low * scale)

    @model_validator(mode="after")
    def _check_scaling(self) -> Self:
        if self.scale == 0:
            raise ValueError("`scale` cannot be 0; give what one count is worth, such as 0.1")
        if self.raw_range and not self.range:
            raise ValueError("`raw_range` needs the `range` that it stands for; add that")
        if self.raw_range and self.scaling_key != "raw_range":
            raise ValueError(f"`raw_range` and `{self.scaling_key}` both set the scaling; keep one")
        return self
