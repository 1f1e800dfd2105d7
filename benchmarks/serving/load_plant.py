"""The devices of a daemon under load: points that change at every scan, and a plant that times the scans."""

import json
import time
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from benchmarks.serving import pattern
from dmc_gateway_devices.simulators.linear import LinearSim, LinearSimSettings
from gateway.device import Device, DeviceSettings, Point, Reading, Report

# The TCLab, 50 times as fast, so that its controller has the usual size.
_MODEL = """
model.T1.Q1 = { gain = 0.599, lags = [2.8, 0.4] }
model.T1.Q2 = { gain = 0.050, lags = [2.8, 0.4, 0.29] }
model.T2.Q1 = { gain = 0.100, lags = [2.8, 0.4, 0.29] }
model.T2.Q2 = { gain = 0.300, lags = [2.8, 0.4] }
"""


class CounterSettings(DeviceSettings):
    first: int
    count: int
    poll_period: float = pattern.PERIOD  # has the daemon read it at every scan


class Counter(Device):
    settings_class = CounterSettings
    simulated = True

    def __init__(self, name: str, settings: CounterSettings) -> None:
        super().__init__(name, settings)
        self._numbers = {f"p{n}": n for n in range(settings.first, settings.first + settings.count)}

    @cached_property
    def points(self) -> Mapping[str, Point]:
        return dict.fromkeys(self._numbers, Point())

    def read(self, now: float) -> Report:
        start = float(pattern.value(round(now / pattern.PERIOD), 0))
        return Report(True, {name: Reading(start + number) for name, number in self._numbers.items()})

    def write(self, values: Mapping[str, float]) -> None:
        """It has no inputs."""


class TimedSettings(LinearSimSettings):
    times_file: str


class TimedPlant(LinearSim):
    """Notes when each scan reads it, as the first device, and when the moves arrive. Saves that at the stop.

    The daemon's clock starts just after `open`, so a lateness counted from there is never too small.
    """

    settings_class = TimedSettings

    def open(self) -> None:
        self._opened = time.monotonic()
        self._reads: list[tuple[float, float]] = []
        self._writes: list[tuple[float, float]] = []

    def read(self, now: float) -> Report:
        self._reads.append((now, time.monotonic()))
        return super().read(now)

    def write(self, values: Mapping[str, float]) -> None:
        self._writes.append((self._now, time.monotonic()))
        super().write(values)

    def close(self, values: Mapping[str, float]) -> None:
        times = {"opened": self._opened, "reads": self._reads, "writes": self._writes}
        Path(self._settings.times_file).write_text(json.dumps(times))


def unit_of(point: int) -> int:
    return 2 + point // pattern.POINTS_PER_DEVICE


def config(points: int, times_file: Path) -> str:
    counters = [
        f'[devices.counter{number}]\ntype = "counter"\nfirst = {first}\n'
        f"count = {min(pattern.POINTS_PER_DEVICE, points - first)}\n"
        for number, first in enumerate(range(0, points, pattern.POINTS_PER_DEVICE))
    ]
    return f"""
[devices.plant]
type = "timed"
times_file = "{times_file}"
inputs = {{ Q1 = 0, Q2 = 0 }}
outputs = {{ T1 = 21, T2 = 21 }}
{_MODEL}
{"".join(counters)}
[controllers.lab]
period = {pattern.PERIOD}
start_mode = "auto"
mv.Q1 = {{ point = "plant.Q1", range = [0, 100] }}
mv.Q2 = {{ point = "plant.Q2", range = [0, 100] }}
cv.T1 = {{ point = "plant.T1", range = [0, 100], high = 60, setpoint = 45 }}
cv.T2 = {{ point = "plant.T2", range = [0, 100], high = 60, setpoint = 35 }}
{_MODEL}"""
