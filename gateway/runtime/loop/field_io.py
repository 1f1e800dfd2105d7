"""A controller's connection to the field: its readings, the faults among them, and its writes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from gateway.config import ControllerConfig
from gateway.config.controllers.variables import stop_value
from gateway.control.arrays import Flags
from gateway.control.settings import CycleSettings, MvSettings
from gateway.control.types import CycleReadings
from gateway.runtime.clock import Clock
from gateway.runtime.field.device_scan import FieldDevice
from gateway.runtime.field.ownership import Owner, Ownership
from gateway.runtime.loop.measurement import InferredSensor, Sensor
from gateway.runtime.loop.operator_inputs import OperatorRequest
from gateway.runtime.snapshot import Snapshot
from gateway.runtime.supervision.modes import Fault
from gateway.runtime.supervision.supervisor import Actuator
from gateway.tags import Reason

_LONGEST_WRITING = 3.0  # seconds, for the writes of one cycle


class FieldIo:
    """One controller's sensors and actuators. Every write to an MV passes here, and settles who owns it."""

    def __init__(
        self, config: ControllerConfig, devices: Mapping[str, FieldDevice], ownership: Ownership, clock: Clock
    ) -> None:
        self.devices = {source.device.name: devices[source.device.name] for source in config.sources}
        self.bad: dict[str, Fault] = {}  # by the variable's name, as of the last `read`
        self.actuators: list[Actuator] = []
        self._config = config
        self._sensors = [
            Sensor(f"{config.name}.{variable.name}", variable, devices) for variable in config.variables
        ]
        self._inferred = {
            index: InferredSensor(f"{config.name}.{cv.name}", cv, devices, config.design.period)
            for index, cv in enumerate(config.cvs, start=len(config.mvs))
            if cv.section.estimator or cv.section.lab
        }
        for index, sensor in self._inferred.items():
            self._sensors[index] = sensor
        self._commands = [math.nan] * len(config.mvs)  # NaN where no command stands
        self._moves: Mapping[int, float] = {}  # of the last cycle
        self._reached: set[int] = set()  # the MVs whose read-back has shown their command
        self._ownership = ownership
        self._stopwatch = clock.stopwatch
        self._addresses = [mv.section.point for mv in config.mvs]
        self._names = [variable.name for variable in config.variables]
        self._resolution = np.zeros(len(config.mvs))
        self._bands = [mv.section.band for mv in config.mvs]
        self._interruptions = dict.fromkeys(self.devices, 0)
        self._interlocks = dict.fromkeys(self.devices, 0)
        self._interlocked: set[str] = set()  # now, or at any time since the last cycle
        self._points = [(mv.device.name, mv.point) for mv in config.mvs]
        self._output_tags = [f"{config.name}.{mv.name}.output" for mv in config.mvs]
        for mv, tag in zip(config.mvs, self._output_tags, strict=True):
            devices[mv.device.name].output_tags.append(tag)

    def read(self, now: float, periods: int, request: OperatorRequest) -> CycleReadings:
        self._note_interruptions()
        readings = [sensor.read(now, periods, request) for sensor in self._sensors]
        self.bad = {
            name: sensor.fault
            for name, sensor in zip(self._names, self._sensors, strict=True)
            if sensor.fault
        }
        values = np.array([reading.value for reading in readings])
        mvs, cvs = len(self._config.mvs), len(self._config.cvs)
        self._resolution = np.array([reading.resolution for reading in readings[:mvs]])
        # If each move began from a read-back that is rounded or a little off, that error would swallow small
        # moves or add to every one, and leave an offset.
        for index, (reading, command) in enumerate(zip(readings, self._commands, strict=False)):
            near = max(0.5001 * reading.resolution, self._bands[index] if index in self._moves else 0.0)
            if abs(reading.value - command) <= near:
                values[index] = command
                self._reached.add(index)
            elif index not in self._moves:
                self._review_command(index, reading.value)
        self.actuators = [self._actuator(index) for index in range(mvs)]
        return CycleReadings(values[:mvs], values[mvs : mvs + cvs], values[mvs + cvs :], periods)

    def reachable(self, limits: MvSettings) -> MvSettings:
        """The limits drawn in to values that the devices can take, so that their rounding breaks none."""
        if not self._resolution.any():
            return limits
        step = np.where(self._resolution > 0, self._resolution, np.nan)
        low, high = np.ceil(limits.low / step - 1e-6) * step, np.floor(limits.high / step + 1e-6) * step
        low, high = np.clip(low, limits.low, None), np.clip(high, None, limits.high)
        usable = low <= high
        return replace(
            limits, low=np.where(usable, low, limits.low), high=np.where(usable, high, limits.high)
        )

    def interlocks(self, settings: CycleSettings) -> Iterator[Fault]:
        for index, (name, _) in enumerate(self._points):
            if name in self._interlocked and settings.mv.on[index]:
                yield Fault(Reason.INTERLOCK, f"{name}: {self.devices[name].last_interlock}", at_once=True)

    def take_mvs(self, wanted: Flags) -> None:
        """The controller has these MVs, if they are in remote, even in a cycle that does not move them."""
        in_remote = [
            address
            for address, is_wanted, actuator in zip(self._addresses, wanted, self.actuators, strict=True)
            if is_wanted and actuator.remote
        ]
        self._ownership.pass_on(in_remote, Owner.PLANT, Owner.CONTROLLER)

    def held_by_controller(self) -> Flags:
        return np.array([self._ownership[address] is Owner.CONTROLLER for address in self._addresses])

    def shed(self, on: Flags) -> dict[int, float]:
        """Each MV that is on and the gateway's is now owed its `on_stop`. Returns those sent at once."""
        going = {}
        for index, (mv, address) in enumerate(zip(self._config.mvs, self._addresses, strict=True)):
            stop = stop_value(mv)
            if on[index] and stop is not None and self._ownership[address] is not Owner.PLANT:
                self._ownership.give([address], Owner.OWED)
                if self.devices[mv.device.name].takes_writes:
                    going[index] = self._commands[index] = stop
                    self._reached.discard(index)
                else:
                    self._commands[index] = math.nan
        return going

    def write(self, moves: Mapping[int, float], outputs: Mapping[int, float]) -> None:
        """The controller's and the operator's values, by the MV's index. They replace a stop that is owed."""
        self._moves = moves
        self._ownership.give([self._addresses[index] for index in moves], Owner.CONTROLLER)
        self._ownership.set_by_client({self._addresses[index]: value for index, value in outputs.items()})
        by_device: dict[str, dict[int, float]] = {}
        for index, value in {**moves, **outputs}.items():
            by_device.setdefault(self._points[index][0], {})[index] = value
        began = self._stopwatch()
        for name, values in by_device.items():
            if self._stopwatch() - began > _LONGEST_WRITING:
                return  # a plugin has hung in its write, and the rest are stale
            for index, value in values.items():
                self._commands[index] = value
                self._reached.discard(index)
            self.devices[name].write({self._points[index][1]: value for index, value in values.items()})

    def put_values(self, snapshot: Snapshot) -> None:
        for sensor in self._sensors:
            sensor.put(snapshot)
        for tag, command, sensor in zip(self._output_tags, self._commands, self._sensors, strict=False):
            snapshot.put(tag, sensor.reading.value if math.isnan(command) else command)

    def lab_biases(self) -> dict[str, float]:
        return {
            key: value for sensor in self._inferred.values() for key, value in sensor.checkpoint().items()
        }

    def restore_lab_biases(self, biases: Mapping[str, float]) -> None:
        for sensor in self._inferred.values():
            sensor.restore(biases)

    def _review_command(self, index: int, read_back: float) -> None:
        """A command that was refused, or undone as by a reset, no longer stands: `output` shows the truth."""
        error = abs(read_back - self._commands[index])
        if math.isnan(error):
            return
        has_problem = bool(self.devices[self._points[index][0]].report.problem)
        if has_problem or (error > self._bands[index] and index in self._reached):
            self._commands[index] = math.nan
        elif error <= self._bands[index]:
            self._reached.add(index)

    def _actuator(self, index: int) -> Actuator:
        """An MV whose signals cannot be read is as bad as one without a read-back."""
        mv, signals = self._config.mvs[index], {}
        for key, source in mv.signals.items():
            device = self.devices[source.device.name]
            if math.isnan(value := device.reading(source.point).value):
                self.bad.setdefault(
                    mv.name, device.fault() or Fault(Reason.BAD_READING, f"{source} is bad or stale")
                )
            else:
                signals[key] = bool(value)
        saturated = frozenset(
            way for way, key in ((-1, "saturated_low"), (1, "saturated_high")) if signals.get(key)
        )
        if not (remote := signals.get("remote", True)):
            self._commands[index] = math.nan  # the PLC has it
            self._ownership.give([self._addresses[index]], Owner.PLANT)
        return Actuator(
            self._sensors[index].reading.value, self._moves.get(index, math.nan), remote, saturated
        )

    def _note_interruptions(self) -> None:
        self._interlocked = {
            name for name, device in self.devices.items() if device.interlocks != self._interlocks[name]
        }
        for index, (name, _) in enumerate(self._points):
            if self.devices[name].interruptions != self._interruptions[name]:
                self._commands[index] = math.nan  # the device may have dropped it
        for name, device in self.devices.items():
            self._interruptions[name], self._interlocks[name] = device.interruptions, device.interlocks
