"""Which tag each register stands for, and the addresses that would mean another tag than clients expect."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from gateway.servers.modbus.addresses import AddressMap
from gateway.servers.modbus.settings import ModbusSettings
from gateway.servers.modbus.slots import Slot

Meanings = Mapping[str, Mapping[str, str]]
"""The tag at each register's number, of each "unit N" of TCP and each "RTU id N" of a serial line."""


@dataclass(frozen=True, slots=True)
class MovedAddress:
    """An address that has come to mean another tag."""

    unit: str  # as clients reach it
    slot: Slot
    former: str

    def __str__(self) -> str:
        return f"address {self.slot.address} of {self.unit} was {self.former} and is {self.slot.tag.name}"


class ServedSlots:
    """The slots that clients can reach, under the numbers by which they do."""

    def __init__(self, addresses: AddressMap, settings: ModbusSettings) -> None:
        self._units: dict[str, list[Slot]] = {}
        if settings.enabled and settings.tcp:
            self._units |= {f"unit {number}": slots for number, slots in addresses.units.items()}
        if settings.enabled and settings.rtu:
            for number, bus_id in enumerate(settings.rtu.unit_ids, start=1):
                self._units[f"RTU id {bus_id}"] = addresses.units.get(number, [])

    def moved_since(self, known: Meanings) -> list[MovedAddress]:
        """Those that can be written come first."""
        moved = []
        for unit, slot in self._slots():
            formers = [known.get(unit, {}).get(register) for register in _registers(slot)]
            if former := next((tag for tag in formers if tag not in (None, slot.tag.name)), None):
                moved.append(MovedAddress(unit, slot, former))
        return sorted(moved, key=lambda change: not change.slot.tag.writable)

    def added_to(self, known: Meanings, *, accept: bool) -> Meanings:
        """A register keeps its old meaning until a new one is accepted, even while nothing stands there."""
        meanings = {unit: dict(registers) for unit, registers in known.items()}
        for unit, slot in self._slots():
            registers = meanings.setdefault(unit, {})
            for register in _registers(slot):
                if accept or register not in registers:
                    registers[register] = slot.tag.name
        return meanings

    def _slots(self) -> Iterator[tuple[str, Slot]]:
        return ((unit, slot) for unit, slots in self._units.items() for slot in slots if not slot.constant)


def _registers(slot: Slot) -> list[str]:
    return [str(slot.address + offset) for offset in range(slot.format.width)]
