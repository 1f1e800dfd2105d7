"""A sampled state-space model, as `reduce` makes it and the observer uses it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.arrays import Floats

MOST_STATES = 500


@dataclass(frozen=True)
class Profile:
    """Values along a plant that no sensor measures: rest + rows · x."""

    rows: Floats  # (points, states), in `unit`
    rest: Floats  # (points,)
    scale: float  # the size, in `unit`, that counts as 1 among the states
    unit: str
    positions: Floats  # (points,), for drawing


@dataclass(frozen=True)
class StateSpace:
    """A sampled state-space model.

    x(k + 1) = a·x(k) + b·(u(k) − input_rest),  y(k) = output_rest + c·x(k).

    The states are scaled to about 1; inputs and outputs are in their own units, and a change of
    `input_scale` or `output_scale` counts as 1 likewise.
    """

    period: float  # seconds
    a: Floats
    b: Floats
    c: Floats
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    input_rest: Floats
    output_rest: Floats
    input_scale: Floats
    output_scale: Floats
    profiles: Mapping[str, Profile]

    def part(self, inputs: Sequence[str], outputs: Sequence[str]) -> "StateSpace":
        """With only these, in this order. The other inputs stay at rest."""
        columns = [self.inputs.index(name) for name in inputs]
        rows = [self.outputs.index(name) for name in outputs]
        return replace(
            self,
            b=self.b[:, columns],
            c=self.c[rows],
            inputs=tuple(inputs),
            outputs=tuple(outputs),
            input_rest=self.input_rest[columns],
            output_rest=self.output_rest[rows],
            input_scale=self.input_scale[columns],
            output_scale=self.output_scale[rows],
        )

    def state_steps(self, count: int) -> Floats:
        """(count, states, inputs): element k is the state k + 1 periods after a unit step."""
        steps = np.empty((count, *self.b.shape))
        steps[0] = self.b
        for k in range(1, count):
            steps[k] = self.a @ steps[k - 1] + self.b
        return steps
