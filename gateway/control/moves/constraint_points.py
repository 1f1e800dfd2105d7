"""The seam of the constraint points: which predicted points of the CVs are held within bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import Floats, Integers

_POINTS = 24
_NOTICEABLE = 0.02  # of a CV's largest response


@dataclass(frozen=True)
class ConstraintPoints:
    """The predicted points at which the CVs are held within bounds.

    Row r bounds the CV `cv[r]` at `ahead[r]` + 1 periods from now, on behalf of `stretch[r]` periods.
    """

    cv: Integers
    ahead: Integers
    stretch: Floats


def dead_times(step: Floats) -> Integers:
    """For each CV, the periods in which no move shows. `step` is (horizon, CVs, MVs), per span of the MV."""
    return np.asarray(step.any(axis=2).argmax(axis=0))


def inverse_times(step: Floats) -> Integers:
    """For each CV, the periods until no MV's response is still on the wrong side after a false start."""
    noticeable = _NOTICEABLE * np.abs(step).max(axis=(0, 2), keepdims=True)
    along = step * np.sign(step[-1])
    false_start = (along < -noticeable).any(axis=0) & (along[-1] > noticeable[0])
    wrong = ((along <= 0) & false_start).any(axis=2)
    return np.asarray((wrong * np.arange(1, len(step) + 1)[:, None]).max(axis=0))


def thinned(windows: Sequence[tuple[int, int]]) -> ConstraintPoints:
    """Points within each CV's window of rows, both ends included: dense at first, where plans differ most."""
    cvs, aheads, stretches = [], [], []
    for cv, (first, last) in enumerate(windows):
        if first <= last:
            ahead = np.unique(np.round(first + (last - first) * np.linspace(0, 1, _POINTS) ** 2))
            cvs += [cv] * len(ahead)
            aheads += ahead.tolist()
            stretches += np.diff(ahead, prepend=first - 1).tolist()
    return ConstraintPoints(
        np.array(cvs, dtype=np.int64), np.array(aheads, dtype=np.int64), np.array(stretches)
    )
