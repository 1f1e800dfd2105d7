"""Says, for each variable, what holds it this cycle."""

import math
from collections.abc import Iterable
from itertools import repeat

import numpy as np

from gateway.control.arrays import Flags, Floats, Integers
from gateway.control.profiles import ProfileLimit
from gateway.control.settings import CvSettings, MvSettings, ProfileSettings
from gateway.control.types import Status, Targets

# Plain Python, which at a controller's sizes is quicker than arrays.


def availability(value: Floats, on: Flags) -> Integers:
    return _array(map(_availability, value.tolist(), on.tolist()))


def mv_status(value: Floats, target: Floats, first: Floats, settings: MvSettings, span: Floats) -> Integers:
    """Outside its limits and move-limited describe the MV now; at a limit describes its target."""
    columns = value, target, first, settings.on, settings.low, settings.high, settings.max_move, span
    return _array(map(_of_mv, *map(np.ndarray.tolist, columns)))


def cv_status(
    value: Floats, targets: Targets, settings: CvSettings, concern: Floats, solved: bool
) -> Integers:
    """Describes the target: a CV that is above its high limit there has had that limit given up."""
    columns = value, targets.cv, settings.on, settings.low, settings.high, settings.setpoint, concern
    aimed = settings.setpoint_on.tolist() if solved else repeat(False)
    status = _array(map(_of_cv, *map(np.ndarray.tolist, columns), aimed))
    if unbalanced := targets.unbalanced:
        status[unbalanced] = Status.UNBALANCED
    return status


def profile_status(limit: ProfileLimit, target: Floats, settings: ProfileSettings) -> Status:
    """Describes the target, like a CV's."""
    margin, points = 1e-3 * limit.concern, target[limit.points]
    below, above = (
        (settings.low + limit.margins - points).max(),
        (points + limit.margins - settings.high).max(),
    )
    candidates = (
        (not settings.on, Status.OFF),
        (below > margin, Status.BELOW_LOW),
        (above > margin, Status.ABOVE_HIGH),
        (below >= -margin, Status.AT_LOW),
        (above >= -margin, Status.AT_HIGH),
    )
    return next((status for applies, status in candidates if applies), Status.NORMAL)


def _array(statuses: Iterable[Status]) -> Integers:
    return np.fromiter(statuses, np.int64)


def _availability(value: float, on: bool) -> Status:
    if not on:
        return Status.OFF
    return Status.BAD if math.isnan(value) else Status.NORMAL


def _of_mv(
    value: float, target: float, first: float, on: bool, low: float, high: float, max_move: float, span: float
) -> Status:
    margin = 1e-6 * span
    if not on or math.isnan(value):
        return _availability(value, on)
    if not low - margin <= value <= high + margin:
        return Status.BELOW_LOW if value < low else Status.ABOVE_HIGH
    if abs(first - value) >= max_move * (1 - 1e-4):
        return Status.MOVE_LIMITED
    if target <= low + margin:
        return Status.AT_LOW
    return Status.AT_HIGH if target >= high - margin else Status.NORMAL


def _of_cv(
    value: float,
    target: float,
    on: bool,
    low: float,
    high: float,
    setpoint: float,
    concern: float,
    aimed: bool,
) -> Status:
    margin = 1e-3 * concern
    if not on or math.isnan(value):
        return _availability(value, on)
    if target <= low + margin:
        return Status.BELOW_LOW if target < low - margin else Status.AT_LOW
    if target >= high - margin:
        return Status.ABOVE_HIGH if target > high + margin else Status.AT_HIGH
    return Status.SETPOINT_GIVEN_UP if aimed and abs(target - setpoint) > margin else Status.NORMAL
