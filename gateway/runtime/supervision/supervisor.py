"""Turns one cycle's troubles into what the controller may use, and the faults if it may not go on.

A variable in trouble drops out by itself. It is a fault of the controller if the variable is critical, or if
no MV or no CV that is on is left.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.config import ControllerConfig
from gateway.control.arrays import Flags, Floats, Integers
from gateway.control.types import CycleReadings, CycleResult, CycleSettings, MvSettings, Status
from gateway.runtime.supervision.modes import Fault
from gateway.runtime.supervision.readback import Follower
from gateway.tags import Reason

_BLIND = Fault(Reason.BAD_READING, "no reading corrects the estimated profile; switch a CV on")
UP, DOWN = 1, -1


@dataclass(frozen=True, slots=True)
class Actuator:
    """What the field says of one MV, beside its value."""

    read_back: float = math.nan  # as it is, even where it is taken for the command
    command: float = math.nan  # the controller's move of the last cycle
    remote: bool = True
    saturated: frozenset[int] = frozenset()  # of `UP` and `DOWN`: where it can go no further


@dataclass(frozen=True, slots=True)
class Trouble:
    """What is wrong with one variable that is on."""

    status: Status
    text: str
    fault: Fault | None = None  # of the controller, should it be unable to do without the variable
    drops_out: bool = False
    barred: frozenset[int] = frozenset()  # of an MV: the directions in which it must not be moved


Troubles = dict[str, Trouble]  # by the variable's name


@dataclass(frozen=True, slots=True)
class Verdict:
    settings: CycleSettings  # as asked for, less what has dropped out or is barred
    faults: list[Fault]  # any of which holds the controller
    troubles: Troubles


class Supervisor:
    """Judges one controller's variables in each cycle. It remembers stuck actuators and lost readings."""

    def __init__(self, config: ControllerConfig) -> None:
        self._mvs, self._cvs, self._dvs = (
            [variable.name for variable in group] for group in (config.mvs, config.cvs, config.dvs)
        )
        self._critical = {variable.name for variable in config.variables if variable.section.critical}
        self._shed_after = config.shed_after
        self._followers = [
            Follower(mv.section.band, mv.section.follow_time or config.shed_after) for mv in config.mvs
        ]
        self._cv_good_at = np.full(len(config.cvs), -np.inf)

    def try_again(self) -> None:
        """The operator has asked afresh, so the actuators get another chance."""
        for follower in self._followers:
            follower.try_again()

    def assess(
        self,
        now: float,
        readings: CycleReadings,
        bad: Mapping[str, Fault],
        actuators: Sequence[Actuator],
        asked: CycleSettings,
    ) -> Verdict:
        """`bad` has the fault of each variable without a usable reading, by its name."""
        for follower, actuator in zip(self._followers, actuators, strict=True):
            follower.observe(actuator.read_back, actuator.command, now)
        self._cv_good_at[~np.isnan(readings.cv)] = now

        troubles = self._mv_troubles(asked.mv.on, bad, actuators)
        troubles |= self._cv_troubles(asked.cv.on, bad, now)
        troubles |= self._dv_troubles(asked.dv_on, bad)
        faults = self._controller_faults(troubles, asked)

        mv = self._mvs_in_use(asked.mv, troubles, readings.mv)
        cv = replace(asked.cv, on=_still_on(self._cvs, asked.cv.on, troubles)) if troubles else asked.cv
        if faults:
            troubles = {name: _while_holding(trouble) for name, trouble in troubles.items()}
        return Verdict(replace(asked, mv=mv, cv=cv, may_predict=True), faults, troubles)

    def shown_in(self, result: CycleResult, troubles: Troubles) -> CycleResult:
        """The result, with each trouble as its variable's status."""
        if not troubles:
            return result
        profiles = result.profile_status
        if any(name in troubles for name in self._cvs):
            profiles = tuple(
                Status.OFF if status is Status.OFF else Status.ON_PREDICTION for status in profiles
            )
        return replace(
            result,
            mv_status=_statuses(self._mvs, result.mv_status, troubles),
            cv_status=_statuses(self._cvs, result.cv_status, troubles),
            dv_status=_statuses(self._dvs, result.dv_status, troubles),
            profile_status=profiles,
        )

    def _mv_troubles(self, on: Flags, bad: Mapping[str, Fault], actuators: Sequence[Actuator]) -> Troubles:
        troubles = {}
        for name, is_on, actuator, follower in zip(self._mvs, on, actuators, self._followers, strict=True):
            if not is_on:
                continue
            if name in bad:
                troubles[name] = Trouble(Status.BAD, bad[name].text, bad[name], drops_out=True)
            elif not actuator.remote:
                fault = Fault(Reason.NOT_REMOTE, f"{name} is not in remote")
                troubles[name] = Trouble(Status.NOT_REMOTE, fault.text, fault, drops_out=True)
            elif follower.blocked:
                fault = Fault(Reason.NOT_FOLLOWING, f"{name} does not follow its output; check the actuator")
                barred = actuator.saturated | follower.blocked
                troubles[name] = Trouble(Status.NOT_FOLLOWING, fault.text, fault, barred=barred)
            elif actuator.saturated:
                troubles[name] = Trouble(Status.SATURATED, f"{name} is saturated", barred=actuator.saturated)
        return troubles

    def _cv_troubles(self, on: Flags, bad: Mapping[str, Fault], now: float) -> Troubles:
        """A CV without a reading runs on its prediction for `shed_after`, and then drops out."""
        troubles = {}
        for index, name in enumerate(self._cvs):
            if name not in bad or not on[index]:
                continue
            if now - self._cv_good_at[index] <= self._shed_after:
                troubles[name] = Trouble(Status.ON_PREDICTION, bad[name].text, bad[name])
            else:
                troubles[name] = Trouble(Status.BAD, bad[name].text, bad[name], drops_out=True)
        return troubles

    def _dv_troubles(self, on: Flags, bad: Mapping[str, Fault]) -> Troubles:
        """A DV without a reading stays in use, at its last good value."""
        return {
            name: Trouble(Status.BAD, bad[name].text, bad[name])
            for index, name in enumerate(self._dvs)
            if name in bad and on[index]
        }

    def _controller_faults(self, troubles: Troubles, asked: CycleSettings) -> list[Fault]:
        failing = {name: trouble.fault for name, trouble in troubles.items() if trouble.fault}
        faults = [fault for name, fault in failing.items() if name in self._critical]
        if failing:
            faults += _if_none_is_left(self._mvs, asked.mv.on, failing)
            faults += _if_none_is_left(self._cvs, asked.cv.on, failing)
        if any(profile.on for profile in asked.profiles) and not asked.cv.on.any():
            faults.append(_BLIND)
        return faults

    def _mvs_in_use(self, asked: MvSettings, troubles: Troubles, values: Floats) -> MvSettings:
        """A barred direction is closed by drawing the limit on that side in to the MV's present value."""
        low, high = asked.low.copy(), asked.high.copy()
        for index, name in enumerate(self._mvs):
            if name not in troubles:
                continue
            value = values[index]
            if UP in troubles[name].barred:
                low[index], high[index] = min(low[index], value), min(high[index], value)
            if DOWN in troubles[name].barred:
                low[index], high[index] = max(low[index], value), max(high[index], value)
        return replace(asked, on=_still_on(self._mvs, asked.on, troubles), low=low, high=high)


def _if_none_is_left(names: Sequence[str], on: Flags, failing: Mapping[str, Fault]) -> list[Fault]:
    """The faults of those that are on, if every one of them has one."""
    needed = [name for name, is_on in zip(names, on, strict=True) if is_on]
    if all(name in failing for name in needed):
        return [failing[name] for name in needed]
    return []


def _still_on(names: Sequence[str], on: Flags, troubles: Troubles) -> Flags:
    still_on = on.copy()
    for index, name in enumerate(names):
        if name in troubles and troubles[name].drops_out:
            still_on[index] = False
    return still_on


def _while_holding(trouble: Trouble) -> Trouble:
    """Nothing runs on a prediction while the controller holds."""
    return replace(trouble, status=Status.BAD) if trouble.status is Status.ON_PREDICTION else trouble


def _statuses(names: Sequence[str], statuses: Integers, troubles: Troubles) -> Integers:
    shown = statuses.copy()
    for index, name in enumerate(names):
        if name in troubles:
            shown[index] = troubles[name].status
    return shown
