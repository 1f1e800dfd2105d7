"""One point on the wire: what its registers mean, and the request that sets it."""

from collections.abc import Sequence

from dmc_gateway_devices.modbus import pdus
from dmc_gateway_devices.modbus.settings import MasterSettings, ModbusPointSettings
from gateway.device import Point
from gateway.protocols.modbus.registers import Words


class WirePoint:
    """One point as registers: how it is read from them, and the request that sets it."""

    def __init__(self, settings: ModbusPointSettings, device: MasterSettings) -> None:
        self.source = settings.source  # None if there is nothing to read
        self.target = settings.target
        self.target_bit = settings.bit
        self.write_only = settings.write_only
        self.is_modified_in_word = device.modifies_in_word(settings)
        self.is_split = device.splits(settings)
        self.high_word_leads = (settings.byte_order or device.byte_order) in ("ABCD", "BADC")
        self._source_bit = (settings.readback or settings).bit
        self._coding = settings.coding(device.byte_order)
        self._multiple = device.write_function == "multiple"
        self.resolution = self._coding.resolution
        bounds = settings.range or ((0.0, 1.0) if settings.is_flag else None)
        self.point = Point(settings.unit, bounds, settings.input, settings.safe_value)

    def value(self, words: Sequence[int]) -> float | None:
        """From the words at `source`; None unless they are a finite number."""
        return self.decode(_pick(words, self._source_bit))

    def holds(self, words: Sequence[int], value: float) -> bool:
        """Whether the words at `target` are what writing `value` leaves there."""
        return _pick(words, self.target_bit) == self._coding.encode(value)

    def encode(self, value: float) -> Words | None:
        """Its registers, or its one bit; None if it is outside the range or does not fit the type."""
        low, high = self.point.range or (value, value)
        return self._coding.encode(value) if low <= value <= high else None

    def decode(self, words: Words) -> float | None:
        return self._coding.decode(words)

    def request(self, words: Words) -> bytes:
        """The one request that sets it to what `encode` gave."""
        if self.target_bit is not None:
            return pdus.bit_request(self.target.address, self.target_bit, bool(words[0]))
        if self.target.table == "coil":
            return pdus.coil_request(self.target.address, bool(words[0]), multiple=self._multiple)
        return self.registers_request(words)

    def registers_request(self, words: Words, offset: int = 0) -> bytes:
        return pdus.registers_request(self.target.address + offset, words, multiple=self._multiple)


def _pick(words: Sequence[int], bit: int | None) -> Words:
    return tuple(words) if bit is None else (words[0] >> bit & 1,)
