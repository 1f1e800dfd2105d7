"""The course of one test: a rest, the steps with any backing off among them, and the way back."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from gateway.control.arrays import Flags, Floats
from gateway.control.settings import CycleSettings, MvSettings
from gateway.control.step_test.backoff import BackOff
from gateway.control.step_test.limit_guard import LimitGuard
from gateway.control.step_test.signals import default_duration, prbs, steps
from gateway.control.types import CycleReadings

_SHRINK = 0.7  # at each backing off
_SMALLEST = 0.1  # of the step size; less would drown in noise
_LONGEST_BACKOFF = 3  # settling times
_FORGIVEN = 0.25  # seconds without a reading, for each second with one


class Phase(Enum):
    """What a step test is doing."""

    RESTING = auto()
    STEPPING = auto()
    BACKING_OFF = auto()
    WAITING = auto()  # for a CV's reading
    RETURNING = auto()
    COMPLETE = auto()
    GIVING_UP = auto()
    GIVEN_UP = auto()


@dataclass(frozen=True)
class Recipe:
    """How a controller's step tests are run. Times are seconds."""

    period: float
    settling: float
    prbs: bool
    seed: int
    given_duration: float | None
    patience: float  # with a broken limit
    centres: Floats  # NaN for an MV that is stepped around its value at the start
    concern: Floats

    @property
    def rest(self) -> float:
        return self.period * max(3, round(self.settling / 10 / self.period))

    def duration(self, mvs: int) -> float:
        """Of the rest and the steps together, if nothing backs off."""
        return self.given_duration or self.rest + default_duration(self.settling, mvs)


def levels(centre: Floats, size: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """`size` apart around `centre`; shifted to fit within the limits, and narrowed only if they must be."""
    size = np.minimum(size, high - low)
    lower = np.clip(centre - size / 2, low, high - size)
    return lower, lower + size


class Experiment:
    """One step test, which gives the MVs' values cycle by cycle.

    `holding` are the MVs that a shed leaves where they are. A CV may be unseen for `shed_after` s.
    """

    def __init__(
        self,
        recipe: Recipe,
        chosen: Flags,
        readings: CycleReadings,
        settings: CycleSettings,
        holding: Flags,
        shed_after: float,
    ) -> None:
        self.chosen = chosen
        self.origin = readings.mv.copy()
        self.unseen: int | None = None  # a CV that is on and has no reading
        self.phase = Phase.RESTING
        self.scale = 1.0  # what backing off has left of the step sizes
        self.side = 0  # the last that was in trouble, as `LimitGuard` counts them
        self._recipe = recipe
        self._duration = recipe.duration(count := int(chosen.sum()))
        make = prbs if recipe.prbs else steps
        self._signals = make(count, recipe.settling, self._duration - recipe.rest, recipe.seed)
        self._guard = LimitGuard(readings, settings.cv, recipe.concern, recipe.settling)
        self._holding = holding
        self._shed_after = shed_after
        self._unseen_for = self._giving_up_for = 0.0  # seconds
        self._sent_home = False
        self._centres = np.where(np.isnan(recipe.centres), readings.mv, recipe.centres)
        self._offset = np.zeros(len(chosen))
        self._share = 0.0  # of the levels, which the point where a back-off ends is yet to fill
        self._backed_off_to = self.origin  # that point
        self._clock = 0.0  # stands still during a hold or a back-off, which stretches the test
        self._backoff = BackOff(self._guard, self.origin, recipe.settling)

    @property
    def progress(self) -> float:
        return min(1.0, self._clock / self._duration)

    @property
    def time_left(self) -> float:
        return max(0.0, self._duration - self._clock)

    @property
    def limit_broken(self) -> bool:
        return bool(self._guard.broken_for[self.side])

    @property
    def abandoned(self) -> bool:
        return self.phase in (Phase.GIVING_UP, Phase.GIVEN_UP)

    def give_up(self) -> None:
        if not self.abandoned:
            self.phase = Phase.GIVING_UP

    def step(
        self, readings: CycleReadings, settings: CycleSettings, asked: CycleSettings, sizes: Floats
    ) -> Floats:
        """This cycle's MV values, of which those count that are chosen and on.

        `settings` has the limits that bind now, and `asked` the operator's, within which the levels lie.
        """
        seconds, limits = readings.periods * self._recipe.period, settings.mv
        self._guard.observe(readings, settings.cv, seconds)
        if not self.abandoned:
            self._look(asked.cv.on & np.isnan(readings.cv), seconds)
            self._choose_phase(seconds)
        aim = np.clip(self._aim(asked.mv, sizes), limits.low, limits.high)
        values = np.clip(aim, readings.mv - limits.max_move, readings.mv + limits.max_move)
        if self.phase is Phase.RETURNING and (values == aim)[self.chosen & limits.on].all():
            self.phase = Phase.COMPLETE
        if self.phase is Phase.GIVING_UP:
            waited_for = self.chosen & limits.on & self._holding
            self._go_home((readings.mv == aim)[waited_for], (values == aim)[waited_for], seconds)
        if self.phase in (Phase.RESTING, Phase.STEPPING, Phase.RETURNING, Phase.COMPLETE):
            self._clock += seconds
        return values

    def _look(self, unseen: Flags, seconds: float) -> None:
        self.unseen = int(unseen.argmax()) if unseen.any() else None
        self._unseen_for = max(0.0, self._unseen_for + seconds * (1 if unseen.any() else -_FORGIVEN))

    def _go_home(self, there: Flags, arriving: Flags, seconds: float) -> None:
        """The cycle that sheds makes no move, so it comes after the last one. A stuck MV is left behind."""
        self._giving_up_for += seconds
        if there.all() or self._sent_home or self._giving_up_for > self._recipe.settling:
            self.phase = Phase.GIVEN_UP
        self._sent_home = bool(arriving.all())

    def _choose_phase(self, seconds: float) -> None:
        now = self._clock + 1e-6 * seconds
        if now >= self._duration:
            self.phase = Phase.RETURNING
        elif self.unseen is not None and self._unseen_for > self._shed_after:
            self.give_up()
        elif self._guard.near.any():
            self._back_off(seconds)
        elif self.unseen is not None:
            self.phase = Phase.WAITING
        else:
            self.phase = Phase.RESTING if now < self._recipe.rest else Phase.STEPPING

    def _back_off(self, seconds: float) -> None:
        guard, recipe = self._guard, self._recipe
        if self.phase is not Phase.BACKING_OFF:
            self._backoff = BackOff(guard, self.origin, recipe.settling)
        if self.phase is Phase.STEPPING:
            self._offset *= _SHRINK
            self.scale *= _SHRINK
            self._share = 1 - _SHRINK
            # The rest of the hold that caused the trouble would only cause it again.
            self._signals = [signal.switched_at(self._clock - recipe.rest) for signal in self._signals]
        self._backoff.observe(seconds)
        self.side = int((guard.broken_for + guard.near).argmax())
        hopeless = (
            guard.broken_for.max() > recipe.patience
            or self._backoff.age > _LONGEST_BACKOFF * recipe.settling
            or self.scale < _SMALLEST
        )
        self.phase = Phase.GIVING_UP if hopeless else Phase.BACKING_OFF

    def _aim(self, asked: MvSettings, sizes: Floats) -> Floats:
        if self.phase is Phase.BACKING_OFF:
            self._backed_off_to = self._backoff.aim(sizes) if self.unseen is None else self._backoff.base
            return self._backed_off_to
        # Both levels are drawn toward what cleared the CV, so the smaller steps move away from the limit.
        self._offset, self._share = self._offset + self._share * self._backed_off_to, 0.0
        if self.phase is not Phase.STEPPING:
            return self.origin
        high = np.zeros(len(sizes), dtype=bool)
        high[self.chosen] = [signal.high(self._clock - self._recipe.rest) for signal in self._signals]
        lower, upper = levels(self._centres, sizes, asked.low, asked.high)
        return self._offset + self.scale * np.where(high, upper, lower)
