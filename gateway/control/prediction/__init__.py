"""The predictor seam: where the CVs go if no input changes again."""

from typing import Protocol

from gateway.control.arrays import Flags, Floats
from gateway.control.design import Design
from gateway.control.models.dynamics import Dynamics
from gateway.control.prediction.observer import KalmanPredictor
from gateway.control.prediction.scheduled import ScheduledPredictor
from gateway.control.prediction.step import StepPredictor
from gateway.control.types import CycleReadings, Prediction


class Predictor(Protocol):
    """Keeps what past inputs and measurements say of the CVs' future."""

    def update(self, readings: CycleReadings, dv_on: Flags, dynamics: Dynamics) -> Prediction:
        """Take in one cycle's readings. Called once a cycle, in every mode."""

    def state(self) -> list[Floats]:
        """The very arrays in which it keeps all that it knows of the past."""


def choose_predictor(design: Design) -> Predictor:
    if design.observer:
        return KalmanPredictor(design, design.observer)
    return (ScheduledPredictor if design.schedule else StepPredictor)(design)
