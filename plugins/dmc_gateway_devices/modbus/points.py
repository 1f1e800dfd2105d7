"""One point on the wire: what its registers mean, and the request that sets it."""

from collections.abc import Sequence

from dmc_gateway_devices.modbus import pdus
from dmc_gateway_devices.modbus.settings import MasterSettings, ModbusPointSettings
from gateway.device import Point


class WirePoint:
    """One point as registers: how it is read from them, and the request that sets it."""

    def __init__(self, settings: ModbusPointSettings, device: MasterSettings) -> None:
        read_at = settings.readback or settings
        self.source = read_at.span(settings.width)
        self.target = settings.target
        self._source_bit = read_at.bit
        self._target_bit = settings.bit
        self._coding = settings.coding(device.byte_order)
        self._multiple = device.write_function == "multiple"
        self.resolution = self._coding.resolution
        bounds = settings.range or ((0.0, 1.0) if settings.is_flag else None)
        self.point = Point(settings.unit, bounds, settings.input, settings.safe_value)

    def value(self, words: Sequence[int]) -> float | None:
        """From the words at `source`; None unless they are a finite number."""
        return self._coding.decode(_pick(words, self._source_bit))

    def holds(self, words: Sequence[int], value: float) -> bool:
        """Whether the words at `target` are what writing `value` leaves there."""
        return _pick(words, self._target_bit) == self._coding.encode(value)

    def request(self, value: float) -> bytes | None:
        """The write of `value`; None if it is outside the range or does not fit the type."""
        low, high = self.point.range or (value, value)
        if not low <= value <= high or (words := self._coding.encode(value)) is None:
            return None
        if self._target_bit is not None:
            return pdus.bit_request(self.target.address, self._target_bit, bool(words[0]))
        if self.target.table == "coil":
            return pdus.coil_request(self.target.address, bool(words[0]), multiple=self._multiple)
        return pdus.registers_request(self.target.address, words, multiple=self._multiple)


def _pick(words: Sequence[int], bit: int | None) -> tuple[int, ...]:
    return tuple(words) if bit is None else (words[0] >> bit & 1,)
