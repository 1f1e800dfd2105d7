"""Recorded data, as a file gave it."""

from dataclasses import dataclass, field

from gateway.control.arrays import Floats


@dataclass(frozen=True)
class Record:
    """One recording of inputs and outputs, on one axis of time.

    NaN marks a cell without a value. An input's value holds from its row's time until the next row's.
    """

    name: str  # for messages
    time: Floats  # (rows,): seconds from the first row, rising
    inputs: Floats  # (rows, inputs)
    outputs: Floats  # (rows, outputs)
    earlier: dict[int, float] = field(default_factory=dict)  # inputs' values at rest before the first row
    weighted: tuple[tuple[float, float, float], ...] = ()  # from, to and weight; 0 leaves the range out
