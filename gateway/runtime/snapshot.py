"""The samples of one scan, gathered so that clients see them all at once."""

from collections.abc import Iterable, Sequence
from functools import partial
from math import isfinite

from gateway.tags import Quality, Sample, Value

_GOOD = Quality.GOOD
_sample = partial(tuple.__new__, Sample)  # spares the constructor's Python frame, which is half the cost


class Snapshot:
    """The samples of one scan, which the tag table publishes together."""

    def __init__(self, time: float) -> None:
        self.samples: dict[str, Sample] = {}
        self._time = time
        self._bad = Sample(None, Quality.BAD, time)

    def put(self, name: str, value: Value | None, age: float = 0.0) -> None:
        """None and NaN are bad."""
        if value is None or (isinstance(value, float) and not isfinite(value)):
            self.samples[name] = self._bad
        else:
            self.samples[name] = _sample((value, _GOOD, self._time - age))

    def put_numbers(self, names: Sequence[str], numbers: Iterable[float]) -> None:
        """As `put` for each, but quicker."""
        samples, time = self.samples, self._time
        for name, number in zip(names, numbers, strict=True):
            samples[name] = _sample((number, _GOOD, time)) if isfinite(number) else self._bad

    def put_each(self, names: Sequence[str], values: Iterable[Value | None]) -> None:
        for name, value in zip(names, values, strict=True):
            self.put(name, value)
