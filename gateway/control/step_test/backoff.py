"""Where the MVs go while a CV is near a limit."""

from enum import Enum, auto

import numpy as np

from gateway.control.arrays import Floats
from gateway.control.step_test.limit_guard import LimitGuard

_DEAD = 0.2  # settling times, for which a CV may go on as before whatever the MVs do
_WAIT = 0.5  # settling times, after which a CV that settles has made most of its way back
_WORSE = 0.5  # concerns


class _BackOffStage(Enum):
    """Where a back-off is taking the MVs."""

    SAFE_POINT = auto()
    ORIGIN = auto()
    PAST = auto()
    STAYING = auto()


class BackOff:
    """Takes a step test's MVs away from a CV's limit.

    To the guard's safe point first, and to where the MVs began if the CV keeps getting worse there.

    Either may only halt an integrating CV, so later they go past it. If a disturbance caused the trouble,
    the origin or the way past may be wrong. They then go back to the place before, and stay.
    """

    def __init__(self, guard: LimitGuard, origin: Floats, settling: float) -> None:
        self.age = 0.0  # seconds
        self._guard = guard
        self._origin = origin
        self._settling = settling
        self._cause = guard.filtered_mv.copy()
        self._at_origin = False
        self._pace_at_safe_point = 0.0  # concerns a second, at which the CV got worse
        self._enter(_BackOffStage.SAFE_POINT)

    @property
    def base(self) -> Floats:
        return self._origin if self._at_origin else self._guard.safe_point()

    def observe(self, seconds: float) -> None:
        self.age += seconds
        pace = self._worsening()
        untried = not (self._pace_at_safe_point or np.allclose(self.base, self._origin, equal_nan=True))
        if self._stage is _BackOffStage.SAFE_POINT and pace and untried:
            self._at_origin, self._pace_at_safe_point = True, pace
            self._enter(_BackOffStage.ORIGIN)
        elif self._stage is _BackOffStage.ORIGIN and pace > self._pace_at_safe_point:
            self._at_origin = False
            self._enter(_BackOffStage.SAFE_POINT)
        elif self._stage is _BackOffStage.PAST and pace:
            self._enter(_BackOffStage.STAYING)
        elif self._stage in (_BackOffStage.SAFE_POINT, _BackOffStage.ORIGIN) and self._has_waited:
            self._enter(_BackOffStage.PAST)

    def aim(self, sizes: Floats) -> Floats:
        base = self.base
        if self._stage is not _BackOffStage.PAST or self._guard.broken_for.any():
            return base
        # The filtered MVs are the cause, as the MVs may have switched since. They lag, hence twice.
        return base + np.clip(2 * np.nan_to_num(base - self._cause), -sizes / 2, sizes / 2)

    @property
    def _has_waited(self) -> bool:
        return self.age - self._entered > _WAIT * self._settling

    def _enter(self, stage: _BackOffStage) -> None:
        self._stage = stage
        self._entered = self._marked = self.age
        self._mark = self._guard.levels()

    def _worsening(self) -> float:
        """In concerns a second since this stage's dead time; 0 until it is beyond doubt."""
        levels = self._guard.levels()
        if self.age - self._entered <= _DEAD * self._settling:
            self._mark, self._marked = levels, self.age
        rise = float(np.nan_to_num(levels - self._mark)[self._guard.near].max(initial=0))
        return rise / (self.age - self._marked) if rise > _WORSE else 0.0
