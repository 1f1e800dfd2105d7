"""Gain scheduling: picks this cycle's model from the schedule, times the operator's gain multipliers."""

import math

import numpy as np

from gateway.control.arrays import Floats, some
from gateway.control.design import Design
from gateway.control.models.dynamics import Dynamics
from gateway.control.types import CycleReadings

_STEP = 0.01  # of the way between two scheduled models; a smaller change is not worth new matrices


class GainScheduler:
    """Keeps the model in force, as the scheduling variable and the gain multipliers change."""

    def __init__(self, design: Design) -> None:
        self.dynamics: Dynamics = design.dynamics[0]
        self._design = design
        self.position = 0.0  # among the models, counting from 0
        self._multiplier: Floats | float = 1.0

    def update(self, readings: CycleReadings, multiplier: Floats | float) -> bool:
        """Whether `dynamics` has changed. While the scheduling variable is bad, its last model stays."""
        position = self._scheduled_position(readings)
        if position == self.position and not some(np.not_equal(multiplier, self._multiplier)):
            return False
        self.go_to(position, multiplier)
        return True

    def go_to(self, position: float, multiplier: Floats | float = 1.0) -> None:
        self.position, self._multiplier = position, np.array(multiplier)  # the caller may change its own
        below, above = (self._design.dynamics[bound(position)] for bound in (math.floor, math.ceil))
        self.dynamics = below.blended(above, position % 1).scaled(multiplier)

    def _scheduled_position(self, readings: CycleReadings) -> float:
        if (schedule := self._design.schedule) is None:
            return self.position
        value = np.concatenate([readings.mv, readings.cv, readings.dv])[schedule.variable]
        position = float(np.interp(value, schedule.positions, np.arange(len(schedule.positions))))
        return position if abs(position - self.position) >= _STEP else self.position
