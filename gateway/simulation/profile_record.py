"""What is kept of a profile during a simulation: its extremes over time, and its shape at three instants."""

import math
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import Floats
from gateway.control.profiles import ProfileLimit
from gateway.simulation.frames import Frame, FrameRow, Sampler, as_number
from gateway.simulation.simulation import Simulation
from gateway.simulation.trace import Trace

HIGHEST, LOWEST = 0, 1  # the trace's columns
_POINTS = 2000


@dataclass(frozen=True)
class ProfileShape:
    """A profile at one instant."""

    time: float
    estimate: Floats
    true: Floats | None  # where a simulated device knows it
    low: float
    high: float  # infinite, like `low`, if there is no such limit
    limited: bool  # whether the limits are on

    @property
    def values(self) -> Floats:
        return self.estimate if self.true is None else self.true


class ProfileRecord:
    """What is kept of one profile during a run."""

    def __init__(self, simulation: Simulation, sampler: Sampler, prefix: str, limit: ProfileLimit) -> None:
        self.controller, _, self.name = prefix.partition(".")
        self.profile = limit.profile
        self._sides = limit.sides
        self.trace = Trace(2, _POINTS)
        self.first: ProfileShape | None = None
        self.closest: ProfileShape | None = None  # to a limit, or farthest beyond one
        self.last: ProfileShape | None = None
        self._sampler = sampler
        self._prefix = prefix
        self._excess = -math.inf
        used = {source.device.name for source in simulation.config.controllers[self.controller].sources}
        self._devices = [device for name, device in simulation.devices.items() if name in used]

    def add(self, frame: Frame) -> None:
        estimate = self._sampler.tag(f"{self._prefix}.value")
        if not isinstance(estimate, tuple):
            return
        low = self._number("low") if -1 in self._sides else -math.inf
        high = self._number("high") if 1 in self._sides else math.inf
        self.last = shape = ProfileShape(
            frame.time, np.array(estimate), self._truth(), low, high, bool(self._number("on"))
        )
        self.first = self.first or shape
        excess = max(shape.values.max() - high, low - shape.values.min())
        if excess > self._excess:
            self._excess, self.closest = excess, shape
        values = np.full((len(FrameRow), 2), np.nan)
        values[FrameRow.READING] = shape.estimate.max(), shape.estimate.min()
        if shape.true is not None:
            values[FrameRow.TRUE] = shape.true.max(), shape.true.min()
        if shape.limited:
            values[FrameRow.LOW], values[FrameRow.HIGH] = low, high
        self.trace.add(Frame(frame.time, frame.state, values))

    def _number(self, field: str) -> float:
        return as_number(self._sampler.tag(f"{self._prefix}.{field}"))

    def _truth(self) -> Floats | None:
        """Resampled, if the plant is simulated on another grid than the model's."""
        for device in self._devices:
            if (true := device.true_profiles().get(self.name)) is not None:
                given, wanted = (
                    np.arange(1, count + 1) / count for count in (len(true), len(self.profile.rest))
                )
                return np.interp(wanted, given, true)
        return None
