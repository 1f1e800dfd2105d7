"""Between a point's value and what its registers or its bit hold."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dmc_gateway_devices.scaling import Scaling
from gateway.protocols.modbus.registers import RegisterFormat


@dataclass(frozen=True, slots=True)
class Coding:
    """How a point's value lies in its registers.

    Without a format, it is one bit.
    """

    format: RegisterFormat | None
    scaling: Scaling = field(default_factory=Scaling)

    @property
    def resolution(self) -> float:
        return 0.0 if self.format and self.format.is_float else self.scaling.step

    def decode(self, words: Sequence[int]) -> float | None:
        """None unless it is a finite number."""
        raw = self.format.decode(words) if self.format else words[0]
        return self.scaling.to_value(raw)

    def encode(self, value: float) -> tuple[int, ...] | None:
        """None if it does not fit: nothing is wrapped or clamped."""
        if self.format is None:
            return (int(value),) if value in (0, 1) else None
        raw = self.scaling.to_raw(value)
        return None if raw is None else self.format.encode(raw)
