"""The `tclab` device: a real board on a serial port.

The firmware keeps heating when its host goes quiet and has no thermal cut-out, so both protections are here,
in the device's own thread.
"""

import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress

from pydantic import Field

from dmc_gateway_devices.tclab.common import OFF, POINTS, SENSORS, CutOut, LabSettings, heater_values
from dmc_gateway_devices.tclab.firmware import OWN_CUT_OUT, Firmware
from dmc_gateway_devices.tclab.link import BOOT_TIME, BoardLink, FrameError
from dmc_gateway_devices.tclab.ports import Locator, open_port
from gateway.device import ConfigPath, DeviceError, Point, PolledDevice, Positive, Reading, Report

BAUDS = (115200, 9600)
_RESET = "the board has reset, or misheard a command, and so its heaters are off; check its supply and cable"


class BoardSettings(LabSettings):
    """The table of a `tclab` device."""

    port: ConfigPath | None = None
    serial_number: str | None = Field(default=None, min_length=1)
    baud: int | None = Field(default=None, ge=300, le=2_000_000)
    # The upper bounds keep the cut-out prompt.
    timeout: Positive = Field(default=1.0, le=3)
    poll_period: Positive = Field(default=0.5, le=2)
    blind_time: Positive = Field(default=5.0, le=30)  # that the heaters may stay on without temperatures


class TCLab(PolledDevice):
    """A real TCLab board on a serial port."""

    settings_class = BoardSettings
    close_confirms = True
    close_resets_inputs = True
    _firmware: Firmware  # while connected

    def __init__(self, name: str, settings: BoardSettings) -> None:
        # Long enough for an Uno to boot, to be tried at both speeds, and to confirm.
        close_timeout = BOOT_TIME + 6 * max(1.0, settings.timeout)
        super().__init__(name, settings, poll_period=settings.poll_period, close_timeout=close_timeout)
        self._settings = settings
        self._locator = Locator(settings.port, settings.serial_number)
        self._cut_out = CutOut(settings.max_temperature)
        self._no_replies = _Lapse(settings.blind_time)
        self._no_temperatures = _Lapse(settings.blind_time)
        self._interlock = ""
        self._held = ExitStack()

    @property
    def points(self) -> Mapping[str, Point]:
        return POINTS

    def connect(self) -> None:
        settings = self._settings
        bauds = (settings.baud,) if settings.baud else BAUDS
        socket = self._locator.find()
        port = self._held.enter_context(open_port(socket.path, bauds[0], settings.timeout))
        link = BoardLink(port, settings.timeout)
        self._firmware = Firmware(link, link.greet(bauds), (settings.p1, settings.p2))
        self._locator.keep(socket)
        # Whatever ends the connection, nothing guards the heaters afterwards.
        self._held.callback(self._firmware.shout_off)
        self._firmware.prepare()
        self._no_replies.record(failed=False)

    def poll(self) -> Report:
        try:
            temperatures = self._firmware.temperatures()
        except FrameError:
            return self._report_missed_poll()
        self._no_replies.record(failed=False)
        self._guard(temperatures)
        readings = {name: Reading(value) for name, value in temperatures.items()}
        problem = self._interlock or _explain_missing(temperatures)
        if not problem and self._firmware.went_off_unasked:
            problem = _RESET
        return Report(True, readings | self._firmware.heater_readings(), bool(self._interlock), problem)

    def send(self, values: Mapping[str, float], deadline: float) -> None:
        if not self._interlock and (heaters := heater_values(values)):
            self._firmware.set_heaters(heaters, deadline)

    def leave_safe(self, values: Mapping[str, float]) -> None:
        self._firmware.switch_off()

    def disconnect(self) -> None:
        with suppress(DeviceError):  # an unplugged board cannot be told to switch off
            self._held.close()

    def _guard(self, temperatures: Mapping[str, float]) -> None:
        was_held = bool(self._interlock)
        self._cut_out.update(temperatures)
        self._heed_firmware()
        missing = _explain_missing(temperatures)
        self._no_temperatures.record(failed=bool(missing))
        blind = f"the heaters are off because {missing}" if self._no_temperatures.too_long else ""
        self._interlock = self._cut_out.problem or blind
        heaters = self._firmware.heaters
        # Firmware without R cannot say what became of a write whose echo was lost.
        in_doubt = heaters.keys() != OFF.keys()
        if in_doubt or ((was_held or self._interlock) and heaters != OFF):
            self._firmware.switch_off()

    def _heed_firmware(self) -> None:
        if self._firmware.has_cut_out():
            self._cut_out.trip("a sensor reached the firmware's own cut-out", OWN_CUT_OUT)

    def _report_missed_poll(self) -> Report:
        self._heed_firmware()
        self._interlock = self._cut_out.problem or self._interlock
        self._no_replies.record(failed=True)
        if self._no_replies.too_long:
            raise DeviceError(
                f"no valid reply came for {self._settings.blind_time:g} s, so the heaters were told to "
                "switch off; check the USB cable, or raise `timeout`"
            )
        problem = self._interlock or "a reply was late or garbled; if this recurs, check the USB cable"
        return Report(True, interlock=bool(self._interlock), problem=problem)


def _explain_missing(temperatures: Mapping[str, float]) -> str:
    missing = " and ".join(name for name in SENSORS if name not in temperatures)
    return missing and f"no believable temperature comes from {missing}; check that the shield is seated"


class _Lapse:
    """How long something has been failing. One failure is never too long, however slow it was."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._since: float | None = None
        self.too_long = False

    def record(self, *, failed: bool) -> None:
        if not failed:
            self._since, self.too_long = None, False
        elif self._since is None:
            self._since = time.monotonic()
        else:
            self.too_long = time.monotonic() - self._since > self._limit
