"""How far each point of a profile may go in the move plan.

The slack's time weights make a violation far ahead very dear, so the plan must not be asked for what cannot
be had: it would throw the MVs about for a trifle. The yardstick is their step to the targets.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import Floats, largest
from gateway.control.profiles import ProfileLimit
from gateway.control.types import Forecast, ProfileSettings

_MARGIN = 1e-3  # of the concern


@dataclass(frozen=True, slots=True)
class Approach:
    """The MVs' way to their targets."""

    states: Floats  # (horizon, states): what a step to them would add
    periods: int  # that max_move draws it out over


def ceiling(
    limit: ProfileLimit,
    side: int,
    forecast: Forecast,
    target: Floats,
    settings: ProfileSettings,
    approach: Callable[[], Approach],
) -> Floats:
    """The most that side · value may be: (limited points,) for all periods, or (horizon, limited points)."""
    now, target = side * forecast.now.take(limit.points), side * target.take(limit.points)
    asked = (settings.high if side > 0 else -settings.low) - limit.margins
    bound: Floats = np.maximum(asked, target)
    margin = _MARGIN * limit.concern
    is_given_up = largest(target - asked) > margin
    if not is_given_up and largest(now - bound) <= margin:
        return bound
    given_up = is_given_up & (target > asked - limit.concern)
    [eased] = (given_up | (now > bound)).nonzero()
    points, way = limit.points[eased], approach()
    added = side * way.states @ limit.profile.rows[points].T
    late = added[np.maximum(np.arange(len(added)) - way.periods, 0)]
    course = side * forecast.free_response[:, points] + np.maximum(added, late)
    # A point that is outside already may get no worse, and has to return no slower than on that course.
    allowed = np.where(
        given_up[eased], np.maximum(course, target[eased]) + limit.concern, np.minimum(course, now[eased])
    )
    bounds = np.tile(bound, (len(added), 1))
    bounds[:, eased] = np.maximum(bound[eased], allowed)
    return bounds
