"""The step-response predictor for a model that changes as the plant moves."""

import numpy as np

from gateway.control.arrays import Flags, Floats
from gateway.control.design import Design
from gateway.control.models.dynamics import Dynamics
from gateway.control.prediction.step import StepPredictor
from gateway.control.types import CycleReadings, Prediction


class ScheduledPredictor(StepPredictor):
    """The step-response predictor under gain scheduling.

    When the model changes, what is left of each past move's response follows the new one.

    A move keeps the share of its response that it has completed: its age beyond the dead time is stretched
    by the ratio of the two models' lags. That is exact for a first-order plant whose gain and lag vary, such
    as a tank. The present value is kept, and at rest nothing is left to change, so there is no bump.
    """

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._dynamics: Dynamics | None = None  # in whose terms the moves' ages are
        self._moves = np.zeros(design.dynamics[0].settling.shape)  # by age in periods, for each pair

    def update(self, readings: CycleReadings, dv_on: Flags, dynamics: Dynamics) -> Prediction:
        if self._dynamics and dynamics is not self._dynamics:
            self._follow(self._dynamics.settling, dynamics.settling)
        self._dynamics = dynamics
        return super().update(readings, dv_on, dynamics)

    def state(self) -> list[Floats]:
        return [*super().state(), self._moves]

    def _superpose(self, dynamics: Dynamics, change: Floats, columns: slice) -> None:
        super()._superpose(dynamics, change, columns)
        self._moves[0, :, columns] += change

    def _advance(self, periods: int) -> None:
        super()._advance(periods)
        self._moves[periods:] = self._moves[:-periods]
        self._moves[:periods] = 0.0

    def _follow(self, old: Floats, new: Floats) -> None:
        """An integrating CV is left as it is: its rate is corrected every cycle anyway."""
        count = len(new)
        ages = np.arange(count)
        for row, column in np.argwhere((old != new).any(axis=0) & ~self._integrating[:, None]):
            (was_dead, was_lag), (dead, lag) = (_timing(response[:, row, column]) for response in (old, new))
            stretch = lag / was_lag if min(lag, was_lag) > 0 else 1.0
            aged = np.where(ages <= was_dead, ages, dead + (ages - was_dead) * stretch)
            self._moves[:, row, column] = _spread(self._moves[:, row, column], aged)
        # What the moves have yet to do at j periods ahead is Σ moves(age) · (gain − step(age + j)).
        lacking = np.concatenate([new[-1:], new[-1] - new])
        spectrum = (
            np.fft.rfft(lacking, 2 * count + 2, axis=0)
            * np.fft.rfft(self._moves, 2 * count + 2, axis=0).conj()
        )
        to_come = np.fft.irfft(spectrum.sum(axis=2), axis=0)[: count + 1]
        prediction = self._prediction[self._now :]
        prediction[:] = np.where(self._integrating, prediction, prediction[0] + to_come[0] - to_come)


def _timing(step: Floats) -> tuple[int, float]:
    """The dead time, and the mean lag after it, in periods. The lag is 0 or less where it has no meaning."""
    dead = int((step != 0).argmax())
    return dead, float(np.sum(1 - step[dead:] / step[-1]) + 0.5) if step[-1] else 0.0


def _spread(sizes: Floats, ages: Floats) -> Floats:
    """Each size shared between the two whole ages around its own. Those beyond the last have settled."""
    whole, part = np.divmod(np.minimum(ages, len(sizes)), 1)
    below = np.bincount(whole.astype(int), sizes * (1 - part), len(sizes) + 2)
    above = np.bincount(whole.astype(int) + 1, sizes * part, len(sizes) + 2)
    return np.asarray(below + above, dtype=float)[: len(sizes)]
