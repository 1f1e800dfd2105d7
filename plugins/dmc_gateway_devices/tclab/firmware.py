"""The commands of each firmware version, and what their replies must look like.

Only commands that the version knows are ever sent, because an unknown one turns the heaters off. SCAN is
not used: a frame of single commands takes one round trip as well, and works before 1.3.0.
"""

import re
import time
from collections.abc import Mapping
from contextlib import suppress

from dmc_gateway_devices.tclab.common import HEATERS, OFF, SENSORS
from dmc_gateway_devices.tclab.link import BoardLink, FrameError
from gateway.device import DeviceError, Reading

NUMBER = re.compile(r"-?(?:0|[1-9]\d*)(?:\.\d+)?")
TEMPERATURE = re.compile(r"-?(?:0|[1-9]\d*)\.(\d{2,3})")
NO_NUMBER = ("nan", "inf", "ovf")  # how an Arduino prints a float that it cannot

PLAUSIBLE = (-20.0, 150.0)  # °C; a detached sensor reads near an end of the converter, -50 or 280
AGREEMENT = 3.0  # °C between two looks at one sensor; noise reaches 0.5 °C at full power
FIXED_LIMITS = (200, 100)  # of firmware without P
OWN_CUT_OUT = 100.0  # °C, of APMonitor's firmware
ATTEMPTS = 3
UPGRADE = "load TCLab firmware 2.0.1"


class EchoError(FrameError):
    """The board took another value than the one sent."""


class Firmware:
    """A board that has answered VER."""

    def __init__(self, link: BoardLink, version: str, limits: tuple[int, int]) -> None:
        numbers = tuple(map(int, version.split(".")))
        self._standard = len(numbers) > 2  # APMonitor's, which has no R or P, calls itself 1.01
        if self._standard and numbers < (1, 1, 0):
            raise DeviceError(f"firmware {version} does not take heater values in percent; {UPGRADE}")
        self._link = link
        self._version = version
        self._limits = limits
        self._decimals = 0
        self.heaters: dict[str, float] = {}  # as the board last gave them; one in doubt is missing
        self.went_off_unasked = False  # until a heater is set again

    def prepare(self) -> None:
        """Turn the heaters off and set their limits: a Leonardo keeps both from its last host."""
        for _ in range(ATTEMPTS):
            with suppress(FrameError):
                self._learn_decimals()
                break
        else:
            raise DeviceError(
                f"firmware {self._version} does not echo Q1 and Q2; check the cable, or {UPGRADE}"
            )
        self.switch_off()
        if not self._standard and self._limits != FIXED_LIMITS:
            raise DeviceError(
                f"firmware {self._version} cannot set `p1` and `p2`; leave them out, or {UPGRADE}"
            )

    def temperatures(self) -> dict[str, float]:
        """Those that are believable; `heaters` is refreshed too. Raises `FrameError`."""
        commands = [*SENSORS, "R1", "R2"] if self._standard else [*SENSORS]
        # There is no checksum, so everything is asked twice. That also shows up a lost line that an unasked
        # one makes up for, and gives a poll a length that no other frame has.
        replies = self._exchange(commands * 2)
        pairs = list(zip(replies, replies[len(commands) :], strict=False))
        if self._standard:
            heaters = {name: self._heater(*pair) for name, pair in zip(HEATERS, pairs[2:], strict=True)}
            self.went_off_unasked |= heaters == OFF and any(self.heaters.values())
            self.heaters = heaters
        values = {name: _temperature(*pair) for name, pair in zip(SENSORS, pairs, strict=False)}
        return {name: value for name, value in values.items() if value is not None}

    def has_cut_out(self) -> bool:
        """Whether the firmware has announced its own cut-out since the last call."""
        alarm, self._link.alarm = self._link.alarm, False
        if alarm:
            self.heaters = {}  # a write may have come since
        return alarm

    def heater_readings(self) -> dict[str, Reading]:
        return {
            name: Reading(value, resolution=10.0**-self._decimals) for name, value in self.heaters.items()
        }

    def set_heaters(self, values: Mapping[str, float], deadline: float) -> None:
        """Try until the echo is right or the deadline has passed. `heaters` tells what came of it."""
        wrong_echo = False
        for _ in range(ATTEMPTS):
            try:
                self._link.synchronise()
                if time.monotonic() > deadline:
                    break
                self._set(values)
                self.went_off_unasked = False
                return
            except FrameError as error:
                wrong_echo |= isinstance(error, EchoError)
                if time.monotonic() > deadline:
                    break
        if wrong_echo:
            raise DeviceError("the board echoes other heater values than it is sent; check the USB cable")
        # Off is never stale, and a board that has stopped answering may still be listening.
        self._link.shout([f"{name} 0" for name, value in values.items() if value == 0])

    def switch_off(self) -> None:
        """Raises `DeviceError` unless the board confirms it."""
        for _ in range(ATTEMPTS):
            try:
                self._set(OFF)
                return
            except FrameError:
                self.shout_off()
        raise DeviceError("the board does not confirm that its heaters are off; unplug its power supply")

    def shout_off(self) -> None:
        self.heaters = {}
        self._link.shout([f"{name} 0" for name in HEATERS])

    def _learn_decimals(self) -> None:
        """Whole numbers before 1.4.0, then two decimals, then three."""
        first, second = self._exchange([f"{name} 0" for name in HEATERS])
        if first != second or not re.fullmatch(r"0(\.0{1,4})?", first):
            raise FrameError
        self._decimals = len(first.partition(".")[2])

    def _set(self, values: Mapping[str, float]) -> None:
        # The limits go with every write, because a board that resets forgets them and says nothing.
        limits = dict(zip(("P1", "P2"), map(str, self._limits), strict=True)) if self._standard else {}
        texts = limits | {name: f"{value:.{self._decimals}f}" for name, value in values.items()}
        self.heaters = {name: value for name, value in self.heaters.items() if name not in values}
        echoes = self._exchange([f"{name} {text}" for name, text in texts.items()])
        if list(map(_as_float, echoes)) != list(map(float, texts.values())):
            self._link.distrust()
            raise EchoError
        self.heaters |= {name: float(texts[name]) for name in values}

    def _exchange(self, commands: list[str]) -> list[str]:
        replies = self._link.exchange(commands)
        if not all(NUMBER.fullmatch(reply) or reply in NO_NUMBER for reply in replies):
            self._link.distrust()
            raise FrameError
        return replies

    def _heater(self, first: str, second: str) -> float:
        if (
            first != second
            or not 0 <= _as_float(first) <= 100
            or first != f"{float(first):.{self._decimals}f}"
        ):
            self._link.distrust()
            raise FrameError
        return float(first)


def _temperature(first: str, second: str) -> float | None:
    one, other = TEMPERATURE.fullmatch(first), TEMPERATURE.fullmatch(second)
    if not (one and other and len(one[1]) == len(other[1])):
        return None
    low, high = sorted((float(first), float(second)))
    believable = PLAUSIBLE[0] <= low and high <= PLAUSIBLE[1] and high - low <= AGREEMENT
    return (low + high) / 2 if believable else None


def _as_float(reply: str) -> float:
    return float("nan" if reply in NO_NUMBER else reply)
