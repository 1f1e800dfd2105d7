"""A controller's heartbeat to the PLC with its echo, and the HMI's heartbeat to the controller."""

from collections import deque
from collections.abc import Iterator, Mapping

from gateway.config import ControllerConfig
from gateway.config.tag_declarations import HEARTBEAT_WRAP
from gateway.runtime.field.device_scan import FieldDevice
from gateway.runtime.loop.operator_inputs import OperatorRequest
from gateway.runtime.supervision.modes import Fault
from gateway.runtime.supervision.watchdog import Watchdog
from gateway.tags import Reason


class Heartbeats:
    """One controller's heartbeat to the PLC, and its watchdogs on the echo and on the HMI."""

    def __init__(self, config: ControllerConfig, devices: Mapping[str, FieldDevice]) -> None:
        self._config = config
        self._devices = devices
        timeout = config.heartbeat.timeout if config.heartbeat else 0.0
        self._echo, self._hmi = Watchdog(timeout), Watchdog(config.section.hmi_timeout or 0.0)
        self._sent: deque[float] = deque(maxlen=2 + int(timeout / config.design.period))

    def send(self, count: int) -> None:
        """In every mode. A point with a narrow range, such as a coil, gets the count modulo that."""
        if link := self._config.heartbeat:
            bounds = link.point.device.points[link.point.point].range
            self._sent.append(
                float(count % min(HEARTBEAT_WRAP, max(2, int(bounds[1]) + 1) if bounds else HEARTBEAT_WRAP))
            )
            self._devices[link.point.device.name].write({link.point.point: self._sent[-1]})

    def faults(self, request: OperatorRequest, now: float) -> Iterator[Fault]:
        """Their timeouts are their grace, so once they have beaten they shed at once."""
        if (link := self._config.heartbeat) and link.echo:
            device = self._devices[link.echo.device.name]
            echo = device.reading(link.echo.point).value
            if not self._echo.alive(echo if echo in self._sent else None, now):
                silent = Fault(
                    Reason.PLC_HEARTBEAT, f"{link.echo} does not echo the heartbeat; check the PLC's program"
                )
                yield (device.fault() or silent).urgent(self._echo.ever_beat)
        tag = f"{self._config.name}.hmi_heartbeat"
        if self._config.section.hmi_timeout and not self._hmi.alive(request.values[tag], now):
            yield Fault(Reason.HMI_HEARTBEAT, f"no HMI is changing {tag}", at_once=self._hmi.ever_beat)
