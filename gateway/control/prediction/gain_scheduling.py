"""Picks the model for this cycle: from the schedule, times the operator's gain multipliers."""

import math

import numpy as np

from gateway.control.arrays import Floats, some
from gateway.control.design import Design
from gateway.control.models.dynamics import Dynamics
from gateway.control.types import Readings

_STEP = 0.01  # of the way between two scheduled models; a smaller change is not worth new matrices


class Adaptation:
    def __init__(self, design: Design) -> None:
        self.dynamics: Dynamics = design.dynamics[0]
        self._design = design
        self.place = 0.0  # among the models, counting from 0
        self._multiplier: Floats | float = 1.0

    def update(self, readings: Readings, multiplier: Floats | float) -> bool:
        """Whether `dynamics` has changed. While the scheduling variable is bad, its last model stays."""
        place = self._scheduled_place(readings)
        if place == self.place and not some(np.not_equal(multiplier, self._multiplier)):
            return False
        self.go_to(place, multiplier)
        return True

    def go_to(self, place: float, multiplier: Floats | float = 1.0) -> None:
        self.place, self._multiplier = place, np.array(multiplier)  # the caller may change its own
        below, above = (self._design.dynamics[bound(place)] for bound in (math.floor, math.ceil))
        self.dynamics = below.blended(above, place % 1).scaled(multiplier)

    def _scheduled_place(self, readings: Readings) -> float:
        if (schedule := self._design.schedule) is None:
            return self.place
        value = np.concatenate([readings.mv, readings.cv, readings.dv])[schedule.variable]
        place = float(np.interp(value, schedule.positions, np.arange(len(schedule.positions))))
        return place if abs(place - self.place) >= _STEP else self.place
