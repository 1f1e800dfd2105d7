"""What tuning is given, and what it chooses."""

from dataclasses import dataclass

from gateway.control.arrays import Flags, Floats
from gateway.control.design import Design
from gateway.control.settings import CycleSettings


class TuningError(Exception):
    """The method does not apply to this controller. The text gives the cause and the fix."""


@dataclass(frozen=True)
class Task:
    """A controller to be tuned, with the noise and the model error that it must bear."""

    design: Design
    settings: CycleSettings
    limited: Flags  # the CVs that have a limit of their own, inside their range
    noise: Floats  # for each CV, the standard deviation of its readings in its unit
    model_error: float = 0.2  # as a share of each gain, time constant and dead time

    @property
    def present(self) -> "Tuning":
        design = self.design
        cycles = tuple(design.basis.cycles)
        return Tuning(design.period, design.horizon, cycles, self.settings.mv.move_weight, design.filters)


@dataclass(frozen=True)
class Tuning:
    """The period, horizon, moves, move weights and filters that tuning chooses."""

    period: float  # seconds
    horizon: int  # periods
    cycles: tuple[int, ...]  # in which the MVs may move
    move_weights: Floats  # for each MV, per its unit
    filters: Floats  # for each CV, in seconds
