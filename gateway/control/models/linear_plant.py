"""A linear plant at its full size, as a file or a simulated device gives it to `reduce`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from gateway.control.arrays import Floats
from gateway.control.models.state_space import Profile

if TYPE_CHECKING:
    from scipy.sparse import sparray


@dataclass(frozen=True)
class LinearPlant:
    """A linear plant at its full size, in state space.

    dx/dt = a·x + b·(u − input_rest) per second,  y = output_rest + c·x.

    With `dt`, the left side is x(t + dt) instead. A scale is the change that counts as 1, in the
    variable's own unit. The scales decide what a reduction takes for important.
    """

    a: "Floats | sparray"  # (states, states)
    b: Floats  # (states, inputs)
    c: Floats  # (outputs, states)
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    input_rest: Floats
    output_rest: Floats
    input_scale: Floats
    output_scale: Floats
    state_scale: Floats
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    dt: float | None = None  # seconds
