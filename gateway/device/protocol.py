"""The protocol that device plugins implement."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from pydantic import Field

from gateway.control.arrays import Floats
from gateway.control.models.linear_plant import LinearPlant
from gateway.errors import GatewayError
from gateway.schema import MapUnit, Positive, Settings


class DeviceError(GatewayError):
    """A device cannot be reached, or did not do as told. The text gives the cause and the fix."""


class DeviceSettings(Settings):
    """The keys that every `[devices.NAME]` table has. A plugin adds its own in a subclass.

    If it adds a `poll_period`, in seconds, the daemon refreshes the tags about as often.
    """

    type: str
    writable: list[str] = Field(default_factory=list)
    max_age: Positive = 3.0
    map_unit: MapUnit | None = None


@dataclass(frozen=True, slots=True)
class Point:
    """One number that a device offers. An input (a heater, a valve) can be set, and is read back."""

    unit: str = ""
    range: tuple[float, float] | None = None
    is_input: bool = False
    safe_value: float | None = None  # of an input: the default `on_stop` of an MV on it


@dataclass(frozen=True, slots=True)
class Reading:
    """One point's value, and how old it is."""

    value: float
    age: float = 0.0  # seconds since it was measured
    resolution: float = 0.0  # of an input that the device rounds: the step between its values


@dataclass(frozen=True, slots=True)
class Report:
    """A device at one instant. A point that is missing from `readings` is bad."""

    connected: bool
    readings: Mapping[str, Reading] = field(default_factory=dict)
    interlock: bool = False  # the device holds its inputs at their safe values, and ignores writes
    problem: str = ""  # for the operator: what is wrong and how to mend it
    notice: str = ""  # for the operator too, but no fault: it casts no doubt on the readings or the writes

    @property
    def message(self) -> str:
        """What the tag `problem` shows."""
        return ". ".join(filter(None, (self.problem, self.notice)))

    @property
    def takes_writes(self) -> bool:
        return self.connected and not self.interlock


class Device(ABC):
    """A field device. The constructor takes the settings and touches no hardware.

    One thread calls `open`, then `read` and `write` any number of times, then `close`. Only `close` may
    wait for the hardware, because every controller shares that thread. `PolledDevice` does the threading
    for hardware that has to be waited for.
    """

    settings_class: ClassVar[type[DeviceSettings]] = DeviceSettings
    simulated: ClassVar[bool] = False
    # `close` tries again by itself until the device confirms, so the gateway need not read back before it.
    close_confirms: ClassVar[bool] = False
    # `close` sets every input to its `safe_value`, whatever it is given, and so does each new connection.
    close_resets_inputs: ClassVar[bool] = False

    def __init__(self, name: str, settings: DeviceSettings) -> None:
        self.name = name

    @property
    @abstractmethod
    def points(self) -> Mapping[str, Point]:
        """By name. The order fixes Modbus addresses, so a new point goes after the others of its kind."""

    def open(self) -> None:  # noqa: B027 - a simulated device has nothing to open
        """Start to connect, and return at once."""

    @abstractmethod
    def read(self, now: float) -> Report:
        """The latest readings. A simulated device first advances to `now`, in seconds since `open`."""

    @abstractmethod
    def write(self, values: Mapping[str, float]) -> None:
        """Set inputs, as of the last `read`. What cannot be delivered promptly is dropped, never kept."""

    def write_owed(self, values: Mapping[str, float]) -> None:
        """As `write`, for safe values. They are right at any time, and come again until they read back."""
        self.write(values)

    @property
    def scalable_pairs(self) -> Sequence[tuple[str, str]]:
        """Of a simulated device: each (output, input) whose gain a scenario can alter by `scale_gain`."""
        return ()

    def scale_gain(self, output: str, input_: str, multiple: float) -> None:
        """Make one of `scalable_pairs` this multiple of its configured gain, as of the last `read`."""
        raise DeviceError(f"{self.name} cannot alter the gain from {input_} to {output}")

    def linearize(self) -> LinearPlant | None:
        """Of a simulated device: its equations about the state in which it starts, for `reduce`."""
        return None

    def true_profiles(self) -> Mapping[str, Floats]:
        """Of a simulated device: the profiles of `linearize` as of the last `read`, for reports."""
        return {}

    def close(self, values: Mapping[str, float]) -> None:
        """Set these inputs a last time, add the device's own precautions, and let go of it.

        Returns within a few seconds. Raises `DeviceError` unless the device is known to be left safe.
        """
        self.write(values)
