"""One tag at one address: what a client reads there, and what its write there means."""

import math
from dataclasses import dataclass

from gateway.protocols.modbus.registers import RegisterFormat, RegisterType, Words
from gateway.tags import Sample, Tag, TagType

_WHOLE_REGISTER = ("uint16", 1)


def own_type(tag: Tag) -> RegisterType | None:
    """The type that `tag` has unless a pin gives another. Text and arrays have none."""
    if tag.type in (TagType.TEXT, TagType.ARRAY):
        return None
    return "float32" if tag.type is TagType.FLOAT else "uint16"


@dataclass(frozen=True, slots=True)
class Slot:
    """One tag at one address, in one type of register."""

    tag: Tag
    unit_id: int
    address: int
    format: RegisterFormat
    pinned: bool = False
    constant: Sample | None = None  # of the map's own registers, which the table does not hold

    @property
    def has_quality(self) -> bool:
        # The register after a pin is the HMI's to give away.
        return self.tag.measured and not self.pinned

    @property
    def end(self) -> int:
        """The address after the last register, the quality word included."""
        return self.address + self.format.width + self.has_quality

    def show(self, sample: Sample) -> Words:
        """The registers from `address` to `end`."""
        if isinstance(sample.value, int | float):
            words = self.format.encode(sample.value) or self.format.marker
        else:
            # An HMI takes any flag other than 0 for true, so the automatic map marks none as bad.
            words = self.format.marker if self.pinned or self.format.is_float else (0,)
        return (*words, sample.quality.value) if self.has_quality else words

    def holds(self, value: float) -> bool:
        """Whether `value` can be read and written here without being taken for "no value"."""
        words = self.format.encode(value)
        return words is not None and not self._is_marker(words)

    def interpret(self, words: Words, current: Sample) -> float:
        """The value that a client means by writing `words`; NaN, which every tag refuses, for "no value".

        A float32 is coarser than a tag. Where it cannot tell the value written from the current one or from
        an end of the range, that one is meant: rounding alone neither changes nor refuses anything.
        """
        if self._is_marker(words):
            return math.nan
        for known in self._known_values(current):
            if self.format.encode(known) == words:
                return known
        return self.format.decode(words)

    def _known_values(self, current: Sample) -> list[float]:
        if not self.format.is_float:
            return []  # an integer's step can be large: writing 0 to a heater at 0.4 must turn it off
        low, high = self.tag.range or (-math.inf, math.inf)
        known = [current.value] if isinstance(current.value, int | float) else []
        return [value for value in (*known, low, high) if low <= value <= high]

    def _is_marker(self, words: Words) -> bool:
        # A counter uses the whole of its register, 65535 too.
        counter = self.tag.type is TagType.INT and (self.format.type, self.format.scale) == _WHOLE_REGISTER
        return words == self.format.marker and not counter
