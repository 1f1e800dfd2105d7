"""A model as the controller computes with it: sampled, and blended or scaled as the plant changes."""

from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import Flags, Floats
from gateway.control.models.responses import Model


@dataclass(frozen=True)
class Dynamics:
    """A model's step responses, sampled at the controller's period.

    The response k + 1 periods after a unit step is settling[k] + (k + 1) · ramp.
    """

    settling: Floats  # (count, CVs, MVs + DVs); it stays at its last value
    ramp: Floats  # (CVs, MVs + DVs), per period; zero unless the CV integrates
    input_multiplier: Floats | float = 1.0  # what the first CV's responses have been scaled by

    @classmethod
    def sample(cls, model: Model, period: float, count: int) -> "Dynamics":
        ramp = model.slope * period
        settling = model.step(period, count)
        if ramp.any():
            settling -= np.arange(1, count + 1)[:, None, None] * ramp
        settling[-1] = model.gain
        return cls(settling, ramp)

    def step(self, count: int, inputs: int | None = None) -> Floats:
        """(count, CVs, the first `inputs`)"""
        step = self.settling[:count, :, :inputs]
        return (
            step + np.arange(1, count + 1)[:, None, None] * self.ramp[:, :inputs] if self.ramp.any() else step
        )

    def gain(self, integrating: Flags) -> Floats:
        """What a step does for good: to the CV's value, or to its rate per period if it integrates."""
        return np.where(integrating[:, None], self.ramp, self.settling[-1])

    def scaled(self, multiplier: Floats | float) -> "Dynamics":
        first = np.broadcast_to(multiplier, self.ramp.shape)[0]
        return Dynamics(self.settling * multiplier, self.ramp * multiplier, first * self.input_multiplier)

    def blended(self, other: "Dynamics", share: float) -> "Dynamics":
        """`share` of the way to `other`."""
        return Dynamics(
            self.settling + share * (other.settling - self.settling),
            self.ramp + share * (other.ramp - self.ramp),
        )
