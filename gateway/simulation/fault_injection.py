"""Any simulated device, with a scenario's loads, noise and faults between it and the scan."""

import random
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

from gateway.config import DeviceConfig
from gateway.config.scenarios import PlantAction, PlantEvent
from gateway.control.arrays import Floats
from gateway.control.models.responses import TIME_TOLERANCE
from gateway.device import Device, Point, Reading, Report


class _FaultySensor:
    """What becomes of one point's true value on its way to the controller."""

    def __init__(self, seed: str, longest_delay: float) -> None:
        self._random = random.Random(seed)
        self._longest_delay = longest_delay  # seconds: the longest delay that the scenario will ask of it
        self._past: deque[tuple[float, Reading | None]] = deque()
        self._held: Reading | None = None
        self._noise = 0.0
        self._analyser: PlantEvent | None = None
        self._failure: PlantEvent | None = None
        self._samples = 0
        self._draw = 0.0

    def apply(self, event: PlantEvent) -> None:
        if event.action is PlantAction.NOISE:
            self._noise = event.value or 0.0
        elif event.action is PlantAction.SAMPLE:
            self._analyser, self._samples = event, 0
        elif event.action is PlantAction.FAIL:
            self._failure = event
        elif event.action is PlantAction.MEND:
            self._noise, self._analyser, self._failure = 0.0, None, None

    def measure(self, now: float, true: Reading | None) -> Reading | None:
        again = bool(self._past) and self._past[-1][0] == now
        if again:
            self._past.pop()
        else:
            # One draw for each instant, used or not, so that runs which are compared get the same noise.
            self._draw = self._random.gauss()
        self._past.append((now, true))
        if self._analyser:
            self._renew(now, self._analyser)
        else:
            self._held = self._noisy(true)
        while len(self._past) > 1 and self._past[1][0] <= now - self._longest_delay:
            self._past.popleft()
        if self._failure:
            return None if self._failure.value is None else Reading(self._failure.value)
        return self._held

    def _renew(self, now: float, analyser: PlantEvent) -> None:
        due = 1 + int((now + TIME_TOLERANCE - analyser.at) / (analyser.value or 1.0))
        if due > self._samples:
            self._samples = due
            taken = now - analyser.delay + TIME_TOLERANCE
            earlier = (reading for time, reading in reversed(self._past) if time <= taken)
            self._held = self._noisy(next(earlier, self._past[0][1]))

    def _noisy(self, reading: Reading | None) -> Reading | None:
        return reading and replace(reading, value=reading.value + self._noise * self._draw)


class _FaultyActuator:
    """What becomes of one input's command on its way to the plant."""

    def __init__(self, point: Point, rest: float) -> None:
        self._range = point.range
        self._rest = rest
        self.position = rest
        self.stuck = False
        self.gain = 1.0

    @property
    def effect(self) -> float:
        """The input that does to the unaltered plant what `position` does to the altered one."""
        if self.gain == 1:
            return self.position
        effect = self._rest + self.gain * (self.position - self._rest)
        return min(max(effect, self._range[0]), self._range[1]) if self._range else effect


class FaultInjector(Device):
    """A simulated device with a scenario's loads, noise and faults.

    `truth` has the plant's own values as of the last `read`, loads included.
    """

    simulated = True

    def __init__(self, config: DeviceConfig, events: Sequence[PlantEvent], seed: int) -> None:
        super().__init__(config.name, config.settings)
        self.truth: Mapping[str, Reading] = {}
        self._plant = config.create()
        self._events = deque(events)
        self._loads: dict[str, float] = {}
        self._actuators: dict[str, _FaultyActuator] = {}
        longest_delays: dict[str, float] = {}
        for event in events:
            longest_delays[event.point] = max(longest_delays.get(event.point, 0.0), event.delay)
        self._sensors = {
            point: _FaultySensor(f"{seed} {self.name}.{point}", longest_delay)
            for point, longest_delay in longest_delays.items()
        }

    @property
    def points(self) -> Mapping[str, Point]:
        return self._plant.points

    def open(self) -> None:
        self._plant.open()

    def read(self, now: float) -> Report:
        report = self._plant.read(now)
        if not self._sensors:
            self.truth = report.readings
            return report
        self._follow_inputs(report)
        while self._events and self._events[0].at <= now + TIME_TOLERANCE:
            self._apply(self._events.popleft())
        self.truth = {point: self._true(point, reading) for point, reading in report.readings.items()}
        measured = {
            point: sensor.measure(now, self.truth.get(point)) for point, sensor in self._sensors.items()
        }
        readings = {point: reading for point, reading in {**self.truth, **measured}.items() if reading}
        return replace(report, readings=readings)

    def write(self, values: Mapping[str, float]) -> None:
        passed = dict(values)
        for point in values.keys() & self._actuators.keys():
            actuator = self._actuators[point]
            if not actuator.stuck:
                actuator.position = values[point]
            passed[point] = actuator.effect
        self._plant.write(passed)

    def true_profiles(self) -> Mapping[str, Floats]:
        return self._plant.true_profiles()

    def close(self, values: Mapping[str, float]) -> None:
        self._plant.close(values)

    def _follow_inputs(self, report: Report) -> None:
        for point in self._sensors.keys() & report.readings.keys():
            if self.points[point].is_input:
                value = report.readings[point].value
                actuator = self._actuators.setdefault(point, _FaultyActuator(self.points[point], value))
                if actuator.gain == 1 or report.interlock:  # the plant may clamp an input, or cut it out
                    actuator.position = value

    def _apply(self, event: PlantEvent) -> None:
        value, actuator = event.value or 0.0, self._actuators.get(event.point)
        self._sensors[event.point].apply(event)
        if event.action is PlantAction.DISTURB:
            self._loads[event.point] = value
        elif event.output:
            self._plant.scale_gain(event.output, event.point, value)
        elif actuator and event.action is PlantAction.GAIN:
            actuator.gain = value
            self._plant.write({event.point: actuator.effect})
        elif actuator and event.action in (PlantAction.STICK, PlantAction.MEND):
            actuator.stuck = event.action is PlantAction.STICK

    def _true(self, point: str, reading: Reading) -> Reading:
        if point in self._actuators:
            return replace(reading, value=self._actuators[point].position)
        return replace(reading, value=reading.value + self._loads[point]) if point in self._loads else reading
