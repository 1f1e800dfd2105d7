"""The address map: which tag stands at which register of which unit."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gateway.protocols.modbus.registers import RegisterFormat, RegisterType
from gateway.protocols.modbus.standard import LAST_UNIT
from gateway.servers.modbus import layout
from gateway.servers.modbus.pins import Finding, Pins
from gateway.servers.modbus.settings import ModbusSettings
from gateway.servers.modbus.slots import Slot, own_type
from gateway.tags import Area, Quality, Sample, Tag, TagType


@dataclass(frozen=True, slots=True)
class MapEntry:
    """Where a client finds a tag. Addresses count from 0, and register = value × multiplier."""

    unit_id: int
    address: int
    type: RegisterType
    quality_address: int | None  # None for a pin, and for what is not measured
    multiplier: float


class AddressMap:
    """Which tag stands at which Modbus address.

    `units` has each unit's slots. A pin with a problem is reported and left out.
    """

    def __init__(self, tags: Iterable[Tag], settings: ModbusSettings) -> None:
        by_name = {tag.name: tag for tag in tags}
        self._byte_order = settings.byte_order
        self._pins = Pins(by_name, settings)
        self.problems: list[Finding] = self._pins.problems
        self.warnings: list[Finding] = list(self._pins.warnings)

        pinned = list(self._pins.slots.values())
        automatic = list(self._automatic(by_name.values()))
        unit_ids = sorted({1} | {slot.unit_id for slot in pinned + automatic})
        constants = [slot for unit_id in unit_ids for slot in self._constants(unit_id)]
        self.units: dict[int, list[Slot]] = {unit_id: [] for unit_id in unit_ids}
        self._first: dict[str, Slot] = {}
        for slot in pinned + self._yield_to_pins(constants + automatic):
            self.units[slot.unit_id].append(slot)
            if slot.constant is None:
                self._first.setdefault(slot.tag.name, slot)
        self._warn_of_overflow(by_name.values())
        if settings.rtu and len(settings.rtu.unit_ids) > unit_ids[-1]:
            message = (
                f"the map ends at unit {unit_ids[-1]}, so further ids would serve nothing; leave them out"
            )
            self.warnings.append(("modbus.rtu.unit_ids", message))

    def entry(self, tag_name: str) -> MapEntry | None:
        """The tag's first pin, or else its automatic address, if it has one."""
        if (slot := self._first.get(tag_name)) is None:
            return None
        quality_address = slot.end - 1 if slot.has_quality else None
        return MapEntry(slot.unit_id, slot.address, slot.format.type, quality_address, slot.format.scale)

    def _automatic(self, tags: Iterable[Tag]) -> Iterator[Slot]:
        for tag in tags:
            if tag.map_position and (kind := own_type(tag)) and (location := layout.locate(tag.map_position)):
                yield Slot(tag, *location, RegisterFormat(kind, self._byte_order))

    def _constants(self, unit_id: int) -> Iterator[Slot]:
        yield Slot(
            Tag("the byte-order check", TagType.FLOAT),
            unit_id,
            layout.CHECK_ADDRESS,
            RegisterFormat("float32", self._byte_order),
            constant=Sample(layout.CHECK_VALUE, Quality.GOOD, 0),
        )
        yield Slot(
            Tag("the map's version", TagType.INT),
            unit_id,
            layout.VERSION_ADDRESS,
            RegisterFormat("uint16"),
            constant=Sample(layout.VERSION, Quality.GOOD, 0),
        )

    def _yield_to_pins(self, slots: Iterable[Slot]) -> list[Slot]:
        """The slots that no pin touches. The rest go whole: what is left of a float would mislead."""
        kept = []
        for slot in slots:
            if key := self._pins.covering(slot):
                lost = f"{slot.tag.name} loses its automatic address {slot.address} on unit {slot.unit_id}"
                fix = "move the pin" if slot.constant else "pin it elsewhere, or move this pin,"
                self.warnings.append((f"{key}.address", f"{lost} to this pin; {fix} if a client needs it"))
            else:
                kept.append(slot)
        return kept

    def _warn_of_overflow(self, tags: Iterable[Tag]) -> None:
        beyond = [
            tag.name
            for tag in tags
            if tag.map_position and not layout.locate(tag.map_position) and not self.entry(tag.name)
        ]
        if beyond:
            names = beyond[0] + (f" and {len(beyond) - 1} more" if len(beyond) > 1 else "")
            mvs, cvs, dvs, points = map(layout.capacity, (Area.MV, Area.CV, Area.DV, Area.DEVICE_INPUT))
            message = (
                f"no automatic address for {names}: the map has {LAST_UNIT} units, each with {mvs} "
                f"MVs, {cvs} CVs, {dvs} DVs, {points} inputs and {points} outputs; pin what a client needs"
            )
            self.warnings.append(("modbus", message))
