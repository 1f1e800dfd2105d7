"""From the config's pins to slots, with every mistake among them."""

from collections.abc import Mapping

from gateway.protocols.modbus.registers import RegisterFormat
from gateway.protocols.modbus.standard import LAST_ADDRESS
from gateway.schema import did_you_mean
from gateway.servers.modbus.settings import ModbusSettings, Pin
from gateway.servers.modbus.slots import Slot, own_type
from gateway.tags import Tag, TagType

Finding = tuple[str, str]
"""A dotted config key, and a message with the cause and the fix."""


class Pins:
    """The config's pins, as slots.

    `slots` has the sound pins by config key, in order; each of the others has a problem.
    """

    def __init__(self, tags: Mapping[str, Tag], settings: ModbusSettings) -> None:
        self.slots: dict[str, Slot] = {}
        self.problems: list[Finding] = []
        self.warnings: list[Finding] = []
        self._tags = tags
        self._byte_order = settings.byte_order
        self._keys: dict[tuple[int, int], str] = {}
        for position, pin in enumerate(settings.pins):
            self._add(f"modbus.pins[{position}]", pin)

    def covering(self, slot: Slot) -> str | None:
        """The key of a pin that has any of the registers of `slot`."""
        for address in range(slot.address, slot.end):
            if key := self._keys.get((slot.unit_id, address)):
                return key
        return None

    def _add(self, key: str, pin: Pin) -> None:
        if (slot := self._slot(key, pin)) is None:
            return
        found = [*self._check_address(slot), *_check_multiplier(slot)]
        self.problems += [(f"{key}.{field}", message) for field, message in found]
        if misfit := _misfit(slot):
            field = "type" if pin.multiplier == 1 else "multiplier"
            (self.problems if slot.tag.writable else self.warnings).append((f"{key}.{field}", misfit))
        if not found and not (misfit and slot.tag.writable):
            self.slots[key] = slot
            self._keys |= {(slot.unit_id, address): key for address in range(slot.address, slot.end)}

    def _slot(self, key: str, pin: Pin) -> Slot | None:
        if (tag := self._tags.get(pin.tag)) is None:
            message = f"there is no tag {pin.tag!r}; {did_you_mean(pin.tag, self._tags)}"
        elif (default := own_type(tag)) is None:
            message = f"{tag.name} is of type {tag.type}, which Modbus does not carry; read it over OPC UA"
        else:
            form = RegisterFormat(pin.type or default, self._byte_order, pin.multiplier)
            return Slot(tag, pin.unit_id, pin.address, form, pinned=True)
        self.problems.append((f"{key}.tag", message))
        return None

    def _check_address(self, slot: Slot) -> list[Finding]:
        here = f"the {slot.format.type} at {slot.address}"
        if slot.end - 1 > LAST_ADDRESS:
            fix = f"give {LAST_ADDRESS + 1 - slot.format.width} at most, counting from 0 (400001 is 0)"
            return [("address", f"{here} runs past {LAST_ADDRESS}; {fix}")]
        if key := self.covering(slot):
            other = self.slots[key]
            there = f"{key} ({other.tag.name}, {other.format.type} at {other.address})"
            return [("address", f"{here} overlaps {there}; move one of the two")]
        return []


def _check_multiplier(slot: Slot) -> list[Finding]:
    if slot.tag.type in (TagType.BOOL, TagType.ENUM) and slot.format.scale != 1:
        return [
            (
                "multiplier",
                f"{slot.tag.name} is a code, not a quantity, and cannot be scaled; leave multiplier out",
            )
        ]
    return []


def _misfit(slot: Slot) -> str | None:
    if slot.tag.range is None or all(map(slot.holds, slot.tag.range)):
        return None
    low, high = slot.tag.range
    effect = "" if slot.tag.writable else ", so part of it will read as bad"
    return (
        f"the range of {slot.tag.name} ({low:g} to {high:g}) times {slot.format.scale:g} does not fit "
        f"{slot.format.type}{effect}; choose a smaller multiplier or a wider type"
    )
