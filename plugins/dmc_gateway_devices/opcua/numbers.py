"""OPC UA's scalar number types, and how a float is put into one."""

import math
import struct
from dataclasses import dataclass

_LARGEST_FLOAT32 = 3.4028234663852886e38


@dataclass(frozen=True, slots=True)
class NumberType:
    """One of OPC UA's scalar types that holds a number."""

    name: str  # of the built-in type
    code: str  # of its encoding, as `struct` has it
    low: float
    high: float
    whole: bool = True

    @property
    def size(self) -> int:
        """In bytes."""
        return struct.calcsize(f"<{self.code}")

    def pack(self, number: float) -> bytes:
        """`number` is one that `convert` has given."""
        return struct.pack(f"<{self.code}", number)

    def unpack(self, data: bytes, offset: int) -> float:
        number: float = struct.unpack_from(f"<{self.code}", data, offset)[0]
        return number

    def convert(self, value: float, bounds: tuple[float, float] | None = None) -> float:
        """The nearest value of this type. One that does not fit is a `ValueError`, and never wraps."""
        low, high = bounds or (-math.inf, math.inf)
        if not math.isfinite(value) or not low <= value <= high:
            raise ValueError(f"{value:g} is outside the point's range")
        nearest = self._rounded(value, low, high) if self.whole else value
        if not self.low <= nearest <= self.high or not low <= nearest <= high:
            raise ValueError(f"{value:g} does not fit the node's type, {self.name}")
        if self.name == "Float":
            return float(struct.unpack("f", struct.pack("f", nearest))[0])
        return bool(nearest) if self.name == "Boolean" else nearest

    def resolution(self, value: float) -> float:
        """The step between neighbouring values, near this one."""
        if self.whole:
            return 1.0
        return math.ulp(value) * 2.0 ** (52 - 23) if self.name == "Float" else 0.0

    @staticmethod
    def _rounded(value: float, low: float, high: float) -> int:
        """Rounding goes inwards at the ends of the range, which the engineer has set as a bound."""
        nearest = round(value)
        return nearest + (nearest < low) - (nearest > high)


# By the number that both a DataType node and a Variant have for them.
NUMBER_TYPES = {
    1: NumberType("Boolean", "?", 0, 1),
    2: NumberType("SByte", "b", -(2**7), 2**7 - 1),
    3: NumberType("Byte", "B", 0, 2**8 - 1),
    4: NumberType("Int16", "h", -(2**15), 2**15 - 1),
    5: NumberType("UInt16", "H", 0, 2**16 - 1),
    6: NumberType("Int32", "i", -(2**31), 2**31 - 1),
    7: NumberType("UInt32", "I", 0, 2**32 - 1),
    8: NumberType("Int64", "q", -(2**63), 2**63 - 1),
    9: NumberType("UInt64", "Q", 0, 2**64 - 1),
    10: NumberType("Float", "f", -_LARGEST_FLOAT32, _LARGEST_FLOAT32, whole=False),
    11: NumberType("Double", "d", -math.inf, math.inf, whole=False),
}
