"""The config of a `modbus` device and of its points."""

import math
from itertools import combinations
from typing import Literal, Self

from pydantic import Field, model_validator

from dmc_gateway_devices.modbus.blocks import ReadLimits, merge
from dmc_gateway_devices.modbus.coding import Coding
from dmc_gateway_devices.modbus.locations import Location, Span
from dmc_gateway_devices.scaling import SCALING_KEYS, ScaledPointSettings
from gateway.device import ConfigPath, DeviceSettings, Name, NonNegative, Positive, polled
from gateway.protocols.modbus.registers import ByteOrder, RegisterFormat, RegisterType
from gateway.protocols.modbus.standard import LAST_UNIT, MOST_BITS_READ, MOST_REGISTERS_READ
from gateway.protocols.serial_ports import Parity

WideWrite = Literal["whole", "split", "high-word-first", "low-word-first"]

_TCP_KEYS = {"host", "port", "framing", "own_connection"}
_SERIAL_KEYS = {"serial_port", "baud", "parity", "stop_bits"}


class ModbusPointSettings(Location, ScaledPointSettings):
    """One point's table of a `modbus` device."""

    type: Literal[RegisterType, "bool"] | None = None
    byte_order: ByteOrder | None = None
    input: bool = False
    unit: str = ""
    safe_value: float | None = None
    readback: Location | None = None
    write_only: bool = False

    @property
    def width(self) -> int:
        return 1 if self.type is None or self.type == "bool" else RegisterFormat(self.type).width

    @property
    def target(self) -> Span:
        """Where it is written."""
        return self.span(self.width)

    @property
    def source(self) -> Span | None:
        """Where it is read, if anywhere."""
        if self.readback:
            return self.readback.span(self.width)
        return None if self.write_only else self.target

    def coding(self, byte_order: ByteOrder = "ABCD") -> Coding:
        if self.type is None or self.type == "bool":
            return Coding(None)
        form = RegisterFormat(self.type, self.byte_order or byte_order)
        return Coding(form, self.scaling)

    @model_validator(mode="after")
    def _sound(self) -> Self:
        self.check(self.width)
        self._check_type()
        if self.input:
            self._check_input()
        elif given := self._given("safe_value", "readback"):
            raise ValueError(f"only an input has a `{given}`; add input = true, or leave it out")
        elif self.write_only:
            raise ValueError("only an input can be `write_only`; add input = true, or leave it out")
        return self

    def _given(self, *keys: str) -> str | None:
        return next((key for key in keys if key in self.model_fields_set), None)

    def _check_type(self) -> None:
        if not self.is_flag:
            if self.type in (None, "bool"):
                raise ValueError('a register needs a `type` such as "int16" or "float32", or a `bit`')
        elif self.type not in (None, "bool"):
            raise ValueError(f"a single bit cannot hold a {self.type}; leave `type` out")
        elif given := self._given(*SCALING_KEYS, "byte_order"):
            raise ValueError(f"a single bit has no `{given}`; leave it out")

    def _check_input(self) -> None:
        if self.target.table not in ("holding", "coil"):
            raise ValueError(f"the table {self.target.table!r} cannot be written; use 'holding' or 'coil'")
        if self.readback:
            self.readback.check(self.width)
            if self.readback.is_flag != self.is_flag:
                raise ValueError("only one of the point and its `readback` is a single bit; make them alike")
        for value in (*(self.range or ()), self.safe_value):
            if value is not None and self.coding().encode(value) is None:
                raise ValueError(
                    f"{value:g} does not fit {self.type or 'bool'} at this scaling; correct `range`, "
                    "`safe_value`, `type` or the scaling"
                )
        low, high = self.range or (-math.inf, math.inf)
        if self.safe_value is not None and not low <= self.safe_value <= high:
            raise ValueError(f"`safe_value` ({self.safe_value:g}) is outside `range`; correct one of them")


class MasterSettings(DeviceSettings):
    """The table of a `modbus` device."""

    host: str | None = Field(default=None, min_length=1)
    port: int = Field(default=502, ge=1, le=65535)
    framing: Literal["tcp", "rtu"] = "tcp"
    own_connection: bool = False
    serial_port: ConfigPath | None = None
    baud: int = Field(default=19200, ge=300, le=4_000_000)
    parity: Parity = "even"
    stop_bits: int = Field(default=1, ge=1, le=2)
    echo: bool = False
    unit_id: int = Field(default=1, ge=0, le=255)
    timeout: Positive = Field(default=1.0, le=30)
    poll_period: Positive = Field(default=0.5, le=86400)
    request_pause: NonNegative = Field(default=0.0, le=30)
    byte_order: ByteOrder = "ABCD"
    write_function: Literal["single", "multiple"] = "single"
    bit_write: Literal["mask", "read-modify-write"] = "mask"
    wide_write: WideWrite = "whole"
    max_gap: int = Field(default=0, ge=0)
    max_registers: int = Field(default=MOST_REGISTERS_READ, ge=1, le=MOST_REGISTERS_READ)
    max_bits: int = Field(default=MOST_BITS_READ, ge=1, le=MOST_BITS_READ)
    points: dict[Name, ModbusPointSettings] = Field(min_length=1)

    @property
    def is_rtu(self) -> bool:
        return self.serial_port is not None or self.framing == "rtu"

    @property
    def inputs(self) -> list[ModbusPointSettings]:
        return [point for point in self.points.values() if point.input]

    @property
    def sources(self) -> list[Span]:
        """All that a poll reads."""
        return sorted({source for point in self.points.values() if (source := point.source)})

    @property
    def read_limits(self) -> ReadLimits:
        write_only = [point.target for point in self.inputs if point.write_only]
        return ReadLimits(self.max_gap, self.max_registers, self.max_bits, write_only)

    @property
    def reads_in_a_poll(self) -> int:
        return max(1, len(merge(self.sources, self.read_limits)))

    @property
    def write_life(self) -> float:
        """The seconds after which a move is dropped."""
        return min(self.max_age, polled.LONGEST_WRITE_LIFE)

    @property
    def longest_wait(self) -> float:
        """For another device's request. A move may have to wait twice: in the poll before it, and itself."""
        return (self.write_life if self.inputs else self.max_age) / 3

    def modifies_in_word(self, point: ModbusPointSettings) -> bool:
        return point.input and point.bit is not None and self.bit_write == "read-modify-write"

    def splits(self, point: ModbusPointSettings) -> bool:
        return point.input and point.width > 1 and self.wide_write != "whole"

    def requests_to_set(self, point: ModbusPointSettings) -> int:
        """With any read that the write is made from."""
        if self.splits(point):
            return point.width + (0 if point.write_only else 1)
        return 2 if self.modifies_in_word(point) else 1

    @model_validator(mode="after")
    def _sound(self) -> Self:
        self._check_link()
        self._check_points()
        self._check_write_only()
        self._check_pause()
        if self.wide_write != "whole" and self.write_function == "multiple":
            raise ValueError(
                'write_function = "multiple" is for a device with function 16, and `wide_write` for one '
                "without it; keep one"
            )
        if self.poll_period >= self.max_age:
            raise ValueError(
                f"readings would be older than `max_age` ({self.max_age:g}) between polls; raise that, or "
                f"lower `poll_period` ({self.poll_period:g})"
            )
        return self

    def _check_link(self) -> None:
        if (self.host is None) == (self.serial_port is None):
            raise ValueError("give either `host`, for Modbus TCP, or `serial_port`, for Modbus RTU")
        if stray := sorted(self.model_fields_set & (_SERIAL_KEYS if self.host else _TCP_KEYS)):
            where = "over TCP" if self.host else "on a serial port"
            raise ValueError(f"`{stray[0]}` is not used {where}; leave it out")
        if "echo" in self.model_fields_set and not self.is_rtu:
            raise ValueError('`echo` is not used over TCP without framing = "rtu"; add that, or leave it out')
        if self.own_connection and self.is_rtu:
            raise ValueError(
                "a converter would hand one device's replies to another's connection; leave `own_connection` "
                'out with framing = "rtu"'
            )
        if self.is_rtu and not 1 <= self.unit_id <= LAST_UNIT:
            raise ValueError(f"no unit on a serial line has `unit_id` {self.unit_id}; give 1 to {LAST_UNIT}")

    def _check_points(self) -> None:
        for name, point in self.points.items():
            if point.width > self.max_registers:
                raise ValueError(f"{name} takes {point.width} registers in one read; raise `max_registers`")
        inputs = [(name, point.target, point.bit) for name, point in self.points.items() if point.input]
        for (name, one, bit), (other_name, other, other_bit) in combinations(inputs, 2):
            if one.overlaps(other) and (bit is None or other_bit is None or bit == other_bit):
                raise ValueError(f"the inputs {name} and {other_name} overlap at {other}; move one of them")

    def _check_write_only(self) -> None:
        for name, point in self.points.items():
            if not point.write_only:
                continue
            if self.modifies_in_word(point):
                raise ValueError(
                    f"{name} is `write_only`, so `bit_write` cannot read its register first; make the whole "
                    "register the point"
                )
            for reader, other in self.points.items():
                # A stop reads an input where it is written, whatever its `readback`.
                read = [other.source, None if other.write_only else other.target]
                if any(span and span.overlaps(point.target) for span in read):
                    raise ValueError(
                        f"{name} is `write_only`, but {reader} is read at {point.target}; correct the "
                        "address, or leave `write_only` out"
                    )

    def _check_pause(self) -> None:
        """Counts the pauses alone, so what it refuses would fail with the quickest of devices."""
        if not (pause := self.request_pause):
            return
        reads = self.reads_in_a_poll
        writes = max(map(self.requests_to_set, self.inputs), default=0)
        # A poll's first value is in use until the next poll has ended, and a move may come in between.
        age = max(self.poll_period, reads * pause) + (writes + reads - 1) * pause
        if age >= self.max_age:
            raise ValueError(
                f"with `request_pause` ({pause:g}) and {reads} reads in a poll, readings get {age:g} s old; "
                f"raise `max_age` ({self.max_age:g}) above that, lower the pause, or merge reads by `max_gap`"
            )
        if writes and (delay := (reads + writes) * pause) >= self.write_life:
            raise ValueError(
                f"with `request_pause` ({pause:g}) and {reads} reads in a poll, a move can take {delay:g} s, "
                f"and is dropped after {self.write_life:g} s; lower the pause, merge reads by `max_gap`, or "
                "give the inputs a device of their own"
            )
