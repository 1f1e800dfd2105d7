"""What a tag is, and which values it takes."""

import math
from dataclasses import dataclass
from enum import Enum, IntEnum, StrEnum, auto
from typing import NamedTuple

from gateway.errors import InputError

Value = float | int | bool | str | tuple[float, ...]


class TagType(StrEnum):
    """The type of a tag's value."""

    FLOAT = "float"
    INT = "int"  # 0 to 65535, so that it fits one register
    BOOL = "bool"
    ENUM = "enum"  # an int that indexes `Tag.choices`
    TEXT = "text"
    ARRAY = "array"  # of floats


class Quality(IntEnum):
    """The numbers are those of classic OPC, which SCADA packages know. An unset register reads as bad."""

    BAD = 0
    UNCERTAIN = 64
    GOOD = 192


class Sample(NamedTuple):
    """A tag's value at `time` (UTC, seconds since the epoch). The value is None exactly when it is bad.

    A scan makes thousands, and a frozen dataclass takes several times as long to make.
    """

    value: Value | None
    quality: Quality
    time: float


class Area(Enum):
    """The kinds of thing that own tags. Each kind is numbered apart, so appending to one moves no other."""

    CONTROLLER = auto()
    MV = auto()
    CV = auto()
    DV = auto()
    DEVICE = auto()
    DEVICE_INPUT = auto()
    DEVICE_OUTPUT = auto()


@dataclass(frozen=True, slots=True)
class MapPosition:
    """Where a tag stands, for protocols that number things. All four count from 0."""

    owner: int  # the controller's or the device's position in the config
    area: Area
    index: int  # the variable's or the point's position within its area
    offset: int  # in 16-bit words; fixed for good when the field is declared


class Role(IntEnum):
    """Each may write what those before it may."""

    VIEWER = 0
    OPERATOR = 1
    ENGINEER = 2


class Refusal(Enum):
    """Why a write was refused. Each server turns this into its protocol's own error."""

    UNKNOWN_TAG = auto()
    READ_ONLY = auto()
    NOT_PERMITTED = auto()
    WRONG_TYPE = auto()
    OUT_OF_RANGE = auto()  # also NaN, infinity, and low above high
    WRONG_STATE = auto()  # writable, but not just now
    NOT_STORED = auto()


class WriteRefusedError(InputError):
    """A write to a tag was refused, and has changed nothing."""

    def __init__(self, tag: str, refusal: Refusal, cause: str) -> None:
        super().__init__(f"{tag}: {cause}")
        self.tag = tag
        self.refusal = refusal


@dataclass(frozen=True, slots=True)
class Tag:
    """One named value that clients can read, with what it takes if they may write it."""

    name: str
    type: TagType
    description: str = ""
    unit: str = ""
    range: tuple[float, float] | None = None  # bounds writes; a measured value may lie outside it
    writable: bool = False
    choices: tuple[str, ...] = ()
    measured: bool = False  # comes from a device, so its quality is worth a word of its own
    map_position: MapPosition | None = None  # None for text and arrays
    role: Role = Role.OPERATOR  # the least that may write it
    volatile: bool = False  # a sign of life, whose writes are neither stored nor logged
    takeover: int | None = None  # the value that takes control from the gateway, which no disk may refuse

    def accept(self, value: object) -> Value:
        """Return a client's value in this tag's own type, or raise `WriteRefusedError`.

        Any number will do if nothing is lost: 2.0 is a mode and 1 is a flag, but 1.5 is neither.
        """
        if not self.writable:
            raise WriteRefusedError(self.name, Refusal.READ_ONLY, "it is read-only")
        if not isinstance(value, int | float) or (isinstance(value, bool) and self.type is not TagType.BOOL):
            raise WriteRefusedError(self.name, Refusal.WRONG_TYPE, f"it takes {self._takes()}")
        low, high = self._bounds()
        # Written so that NaN fails too.
        if not (low <= value <= high and abs(value) < 1e300):
            raise WriteRefusedError(self.name, Refusal.OUT_OF_RANGE, f"it takes {self._takes()}, not {value}")
        if self.type is TagType.FLOAT:
            return float(value)
        if value != int(value):
            raise WriteRefusedError(self.name, Refusal.WRONG_TYPE, f"it takes {self._takes()}, not {value}")
        return bool(value) if self.type is TagType.BOOL else int(value)

    def _bounds(self) -> tuple[float, float]:
        if self.range is not None:
            return self.range
        if self.type is TagType.BOOL:
            return 0, 1
        return (0, len(self.choices) - 1) if self.type is TagType.ENUM else (-math.inf, math.inf)

    def _takes(self) -> str:
        low, high = self._bounds()
        if self.type is TagType.BOOL:
            return "true or false"
        if self.type is TagType.ENUM:
            return "one of " + ", ".join(f"{n} ({self.choices[n]})" for n in range(int(low), int(high) + 1))
        kind = "number" if self.type is TagType.FLOAT else "whole number"
        return f"a {kind} from {low:g} to {high:g}" if self.range else f"a finite {kind}"
