"""One unit's registers and coils, read from and written to the tag table."""

import operator
import struct
import threading
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence

from gateway.servers.modbus.slots import Slot
from gateway.tags import Refusal, Sample, TagTable, TagType, Writer, WriteRefusedError

_MOST_WINDOWS = 256

SlotRefusal = Callable[[Slot], str]
"""Why no client may write at that address; empty if one may."""


def never(_slot: Slot) -> str:
    return ""


class _SlotRow:
    """Slots in order of address, so that a request costs the same however many tags there are."""

    def __init__(self, slots: Iterable[Slot]) -> None:
        self._slots = sorted(slots, key=lambda slot: slot.address)
        self._starts = [slot.address for slot in self._slots]
        self._ends = [slot.end for slot in self._slots]

    def touching(self, address: int, count: int) -> list[Slot]:
        return self._slots[bisect_right(self._ends, address) : bisect_left(self._starts, address + count)]


class _Window:
    """A range of registers, as last read. Only the slots with a new sample are encoded again."""

    def __init__(self, slots: Sequence[Slot], address: int, count: int) -> None:
        # The first and the last slot may reach beyond the range: they are laid out whole, and then cut.
        self._first = min(address, slots[0].address) if slots else address
        self._cut = slice(address - self._first, address - self._first + count)
        self._layout = struct.Struct(f">{count}H")
        self._words = [0] * self._cut.stop
        self._slots = [slot for slot in slots if slot.constant is None]
        self._names = [slot.tag.name for slot in self._slots]
        self._samples: Sequence[Sample | None] = [None] * len(self._slots)
        self._registers = b""
        for slot in slots:
            if slot.constant:
                self._lay(slot, slot.constant)

    def read(self, table: TagTable) -> bytes:
        samples = table.read_many(self._names)
        if not self._registers or any(map(operator.is_not, samples, self._samples)):
            for slot, sample, last in zip(self._slots, samples, self._samples, strict=True):
                if sample is not last:
                    self._lay(slot, sample)
            self._samples, self._registers = samples, self._layout.pack(*self._words[self._cut])
        return self._registers

    def _lay(self, slot: Slot, sample: Sample) -> None:
        shown, start = slot.show(sample), slot.address - self._first
        self._words[start : start + len(shown)] = shown


class Unit:
    """One Modbus unit's registers and coils.

    Each read is one instant of the table. A write stores all of its values, or raises and stores none.
    """

    def __init__(self, table: TagTable, slots: Sequence[Slot], refusal: SlotRefusal) -> None:
        self._table = table
        self._refusal = refusal
        self._registers = _SlotRow(slots)
        self._flags = _SlotRow(slot for slot in slots if slot.tag.type is TagType.BOOL)
        self._windows: dict[tuple[int, int], _Window] = {}
        self._reading = threading.Lock()  # a serial line is served by a thread of its own

    def read_registers(self, address: int, count: int) -> bytes:
        """As they travel."""
        with self._reading:
            if (window := self._windows.get((address, count))) is None:
                if len(self._windows) >= _MOST_WINDOWS:
                    del self._windows[next(iter(self._windows))]
                window = _Window(self._registers.touching(address, count), address, count)
                self._windows[address, count] = window
            return window.read(self._table)

    def read_coils(self, address: int, count: int) -> list[bool]:
        slots = self._coils(address, count)
        bits = [False] * count
        for slot, sample in zip(slots, self._table.read_many([slot.tag.name for slot in slots]), strict=True):
            bits[slot.address - address] = bool(sample.value)
        return bits

    def write_registers(self, address: int, words: Sequence[int], writer: Writer) -> None:
        slots = self._registers.touching(address, len(words))
        covered = [slot.address + n for slot in slots if not slot.constant for n in range(slot.format.width)]
        if covered != list(range(address, address + len(words))):
            cause = "they take in half a value, a gap, a quality word or a constant"
            raise self._refuse(
                _span("registers", address, len(words)), Refusal.UNKNOWN_TAG, cause, words, writer
            )
        values = []
        for slot, sample in zip(slots, self._table.read_many([slot.tag.name for slot in slots]), strict=True):
            start = slot.address - address
            values.append((slot, slot.interpret(tuple(words[start : start + slot.format.width]), sample)))
        self._write(values, writer)

    def write_coils(self, address: int, bits: Sequence[bool], writer: Writer) -> None:
        slots = self._coils(address, len(bits))
        if len(slots) != len(bits):
            span = _span("coils", address, len(bits))
            raise self._refuse(span, Refusal.UNKNOWN_TAG, "they take in a gap", bits, writer)
        self._write(zip(slots, bits, strict=True), writer)

    def _coils(self, address: int, count: int) -> list[Slot]:
        # A flag pinned to a wide type is still one coil, at its first register's number.
        return [slot for slot in self._flags.touching(address, count) if slot.address >= address]

    def _write(self, values: Iterable[tuple[Slot, float]], writer: Writer) -> None:
        by_name: dict[str, float] = {}
        # Read-only tags go first, because Modbus reports a wrong address before a wrong value.
        for slot, value in sorted(values, key=lambda item: item[0].tag.writable):
            name = slot.tag.name
            if cause := self._refusal(slot):
                raise self._refuse(name, Refusal.UNKNOWN_TAG, cause, value, writer)
            if name in by_name and by_name[name] != value and slot.tag.writable:
                raise self._refuse(
                    name, Refusal.OUT_OF_RANGE, "one request gives it two values", value, writer
                )
            by_name[name] = value
        self._table.write(by_name, writer)

    def _refuse(
        self, what: str, refusal: Refusal, cause: str, value: object, writer: Writer
    ) -> WriteRefusedError:
        """Have the table note a refusal that never reaches it, as it notes its own."""
        error = WriteRefusedError(what, refusal, cause)
        self._table.note_refusal(error, value, writer)
        return error


def _span(kind: str, address: int, count: int) -> str:
    return f"{kind} {address} to {address + count - 1}"
