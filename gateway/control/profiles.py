"""A limit on a whole unmeasured profile, and the choice of the points that stand for it."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from gateway.control.arrays import Floats, Integers
from gateway.control.models.state_space import Profile

# Below this a row is hard in all but name, and a tiny violation far ahead asks for an enormous slack.
_LEAST_TIME_WEIGHT = 1e-4


class RowChoice(StrEnum):
    """Which of a profile's many constraints the move plan's QP holds."""

    LAZY = "lazy"  # added as they are violated, which ends at the answer of ALL
    ALL = "all"
    SIMILAR = "similar"  # one point for each run of similar ones, tightened by a margin


@dataclass(frozen=True)
class ProfileLimit:
    """A soft limit on every point of a profile.

    One slack ε for each side lets every point pass it by ε / decay^k, k + 1 periods ahead.

    It costs (weight · ε / concern)² + linear_weight · ε / concern, where a CV's error of one concern costs 1.
    """

    profile: Profile
    sides: tuple[int, ...]  # 1 for a high limit and -1 for a low one
    concern: float
    weight: float = 10.0
    linear_weight: float = 1000.0
    decay: float = 1.2
    rows: RowChoice = RowChoice.LAZY
    selection: float = 0.03
    margin: float = 0.0  # in the profile's unit

    @cached_property
    def points(self) -> Integers:
        """Those that are limited."""
        if self.rows is RowChoice.SIMILAR:
            return dissimilar_points(self.profile, self.selection)
        return np.arange(len(self.profile.rest))

    @cached_property
    def margins(self) -> Floats:
        """A point that stands for others before it is held this far within the limit. The ends are not."""
        after_a_gap = np.diff(self.points, prepend=-1) > 1
        after_a_gap[-1] = False
        return np.asarray(self.margin * after_a_gap)

    def time_weights(self, horizon: int) -> Floats:
        return np.maximum(self.decay ** -np.arange(float(horizon)), _LEAST_TIME_WEIGHT)


def dissimilar_points(profile: Profile, selection: float) -> Integers:
    """Both ends, and each point whose scaled row and bound differ from the last one taken by `selection`
    on average (Agudelo, Espinosa and De Moor)."""
    rows = np.column_stack([profile.rows, profile.rest]) / profile.scale
    taken = [0]
    for point in range(1, len(rows) - 1):
        if np.abs(rows[point] - rows[taken[-1]]).mean() >= selection:
            taken.append(point)
    return np.unique([*taken, len(rows) - 1])
