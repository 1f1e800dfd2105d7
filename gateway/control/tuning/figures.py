"""What a closed loop's responses amount to, and the criterion by which it is well damped."""

from dataclasses import astuple, dataclass

import numpy as np

from gateway.control.arrays import Flags, Floats
from gateway.control.tuning.closed_loop import Responses

OVERSHOOT = 0.2
"""The most that a CV may pass its setpoint, as a share of the step."""

RINGING = 0.3
"""The most that all its swings away from the setpoint may add up to, once it is half way there."""

LEFT = 0.05
"""The most error that may remain in the last tenth of the window."""

JITTER = 0.1
"""The most that noise may move an MV in a cycle: a standard deviation, as a share of its `max_move`."""

_UNSTABLE = 1e9  # the excess of a loop that is not stable


@dataclass(frozen=True, slots=True)
class Damping:
    """How well a closed loop is damped, in shares of the step and for the worst of all CVs."""

    unstable: bool = False
    overshoot: float = 0.0
    ringing: float = 0.0
    left: float = 0.0

    @property
    def excess(self) -> float:
        """Above 1 where the criterion is missed."""
        if self.unstable:
            return _UNSTABLE
        return max(self.overshoot / OVERSHOOT, self.ringing / RINGING, self.left / LEFT)

    def worst(self, other: "Damping") -> "Damping":
        return Damping(*map(max, astuple(self), astuple(other)))


def grows(responses: Responses) -> bool:
    """Whether the moves in the last third of the window are larger than in the third before."""
    size = np.abs(responses.moves).max(axis=(1, 2))
    early, middle, late = (part.max() for part in np.array_split(size, 3))
    return not late <= max(middle, 1e-4 * early)


def damping(responses: Responses, integrating: Flags) -> Damping:
    """`integrating` flags the judged CVs.

    The loop of an integrating CV must pay a load's error back with as much of the opposite sign, so its
    swings after a load count half.
    """
    if grows(responses):
        return Damping(unstable=True)
    error = own_errors(responses)
    share = np.concatenate([np.ones(len(integrating)), np.where(integrating, 0.5, 1.0)])
    under_way = np.minimum.accumulate(error, axis=0)[:-1] < 0.5
    away = (np.maximum(np.diff(np.abs(error), axis=0), 0) * under_way).sum(axis=0)
    left = np.abs(error[-len(error) // 10 :]).max()
    return Damping(False, max(0.0, float((-error * share).max())), float((away * share).max()), float(left))


def own_errors(responses: Responses) -> Floats:
    """(periods, 2 · judged): for each step, the error of the CV that was stepped."""
    columns = np.arange(responses.error.shape[2])
    return responses.error[:, columns % responses.error.shape[1], columns]


def slowness(responses: Responses, importance: Floats) -> float:
    """In periods: Σ |error| over time and CVs, each weighed against the one stepped; a mean over steps."""
    total = importance @ np.abs(responses.error).sum(axis=0) / np.tile(importance, 2)
    return float(total.mean())


def arrival(responses: Responses) -> tuple[float, float]:
    """Periods until the slowest CV stays within a tenth of the step: of its setpoint, and of a load."""
    outside = np.abs(own_errors(responses)) > 0.1
    periods = np.where(outside[-1], np.inf, len(outside) - outside[::-1].argmax(axis=0))
    setpoint, load = periods.reshape(2, -1).max(axis=1)
    return float(setpoint), float(load)
