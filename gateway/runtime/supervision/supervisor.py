"""Turns the variables' faults in one cycle into what the controller may use, and whether it may go on.

A faulty variable drops out by itself. It is a fault of the controller if the variable is critical, or if
no MV or no CV that is on is left.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.config import ControllerConfig
from gateway.control.arrays import Flags, Floats, Integers
from gateway.control.settings import CycleSettings, MvSettings
from gateway.control.types import CycleReadings, CycleResult, Status
from gateway.runtime.supervision.modes import Fault
from gateway.runtime.supervision.readback import ReadbackMonitor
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
class VariableFault:
    """What is wrong with one variable that is on."""

    status: Status
    text: str
    controller_fault: Fault | None = None  # should the controller be unable to do without the variable
    drops_out: bool = False
    blocked: frozenset[int] = frozenset()  # of an MV: the directions in which it must not be moved


VariableFaults = dict[str, VariableFault]  # by the variable's name


@dataclass(frozen=True, slots=True)
class FaultAssessment:
    """What the supervisor has found in one cycle."""

    settings: CycleSettings  # as asked for, less what has dropped out or is blocked
    faults: list[Fault]  # any of which holds the controller
    variable_faults: VariableFaults


class Supervisor:
    """Judges one controller's variables in each cycle. It remembers stuck actuators and lost readings."""

    def __init__(self, config: ControllerConfig) -> None:
        self._mvs, self._cvs, self._dvs = (
            [variable.name for variable in group] for group in (config.mvs, config.cvs, config.dvs)
        )
        self._critical = {variable.name for variable in config.variables if variable.section.critical}
        self._shed_after = config.shed_after
        self._monitors = [
            ReadbackMonitor(mv.section.band, mv.section.follow_time or config.shed_after) for mv in config.mvs
        ]
        self._cv_good_at = np.full(len(config.cvs), -np.inf)

    def try_again(self) -> None:
        """The operator has asked afresh, so the actuators get another chance."""
        for monitor in self._monitors:
            monitor.try_again()

    def assess(
        self,
        now: float,
        readings: CycleReadings,
        bad: Mapping[str, Fault],
        actuators: Sequence[Actuator],
        asked: CycleSettings,
    ) -> FaultAssessment:
        """`bad` has the fault of each variable without a usable reading, by its name."""
        for monitor, actuator in zip(self._monitors, actuators, strict=True):
            monitor.observe(actuator.read_back, actuator.command, now)
        self._cv_good_at[~np.isnan(readings.cv)] = now

        variable_faults = self._mv_faults(asked.mv.on, bad, actuators)
        variable_faults |= self._cv_faults(asked.cv.on, bad, now)
        variable_faults |= self._dv_faults(asked.dv_on, bad)
        faults = self._controller_faults(variable_faults, asked)

        mv = self._mvs_in_use(asked.mv, variable_faults, readings.mv)
        cv = asked.cv
        if variable_faults:
            cv = replace(cv, on=_still_on(self._cvs, cv.on, variable_faults))
        if faults:
            variable_faults = {name: _while_holding(fault) for name, fault in variable_faults.items()}
        return FaultAssessment(replace(asked, mv=mv, cv=cv, may_predict=True), faults, variable_faults)

    def shown_in(self, result: CycleResult, variable_faults: VariableFaults) -> CycleResult:
        """The result, with each fault as its variable's status."""
        if not variable_faults:
            return result
        profiles = result.profile_status
        if any(name in variable_faults for name in self._cvs):
            profiles = tuple(
                Status.OFF if status is Status.OFF else Status.ON_PREDICTION for status in profiles
            )
        return replace(
            result,
            mv_status=_statuses(self._mvs, result.mv_status, variable_faults),
            cv_status=_statuses(self._cvs, result.cv_status, variable_faults),
            dv_status=_statuses(self._dvs, result.dv_status, variable_faults),
            profile_status=profiles,
        )

    def _mv_faults(
        self, on: Flags, bad: Mapping[str, Fault], actuators: Sequence[Actuator]
    ) -> VariableFaults:
        found = {}
        for name, is_on, actuator, monitor in zip(self._mvs, on, actuators, self._monitors, strict=True):
            if not is_on:
                continue
            if name in bad:
                found[name] = VariableFault(Status.BAD, bad[name].text, bad[name], drops_out=True)
            elif not actuator.remote:
                fault = Fault(Reason.NOT_REMOTE, f"{name} is not in remote")
                found[name] = VariableFault(Status.NOT_REMOTE, fault.text, fault, drops_out=True)
            elif monitor.blocked:
                fault = Fault(Reason.NOT_FOLLOWING, f"{name} does not follow its output; check the actuator")
                blocked = actuator.saturated | monitor.blocked
                found[name] = VariableFault(Status.NOT_FOLLOWING, fault.text, fault, blocked=blocked)
            elif actuator.saturated:
                found[name] = VariableFault(
                    Status.SATURATED, f"{name} is saturated", blocked=actuator.saturated
                )
        return found

    def _cv_faults(self, on: Flags, bad: Mapping[str, Fault], now: float) -> VariableFaults:
        """A CV without a reading runs on its prediction for `shed_after`, and then drops out."""
        found = {}
        for index, name in enumerate(self._cvs):
            if name not in bad or not on[index]:
                continue
            if now - self._cv_good_at[index] <= self._shed_after:
                found[name] = VariableFault(Status.ON_PREDICTION, bad[name].text, bad[name])
            else:
                found[name] = VariableFault(Status.BAD, bad[name].text, bad[name], drops_out=True)
        return found

    def _dv_faults(self, on: Flags, bad: Mapping[str, Fault]) -> VariableFaults:
        """A DV without a reading stays in use, at its last good value."""
        return {
            name: VariableFault(Status.BAD, bad[name].text, bad[name])
            for index, name in enumerate(self._dvs)
            if name in bad and on[index]
        }

    def _controller_faults(self, variable_faults: VariableFaults, asked: CycleSettings) -> list[Fault]:
        failing = {
            name: own.controller_fault for name, own in variable_faults.items() if own.controller_fault
        }
        faults = [fault for name, fault in failing.items() if name in self._critical]
        if failing:
            faults += _if_none_is_left(self._mvs, asked.mv.on, failing)
            faults += _if_none_is_left(self._cvs, asked.cv.on, failing)
        if any(profile.on for profile in asked.profiles) and not asked.cv.on.any():
            faults.append(_BLIND)
        return faults

    def _mvs_in_use(self, asked: MvSettings, variable_faults: VariableFaults, values: Floats) -> MvSettings:
        """A blocked direction is closed by drawing the limit on that side in to the MV's present value."""
        low, high = asked.low.copy(), asked.high.copy()
        for index, name in enumerate(self._mvs):
            if name not in variable_faults:
                continue
            value = values[index]
            if UP in variable_faults[name].blocked:
                low[index], high[index] = min(low[index], value), min(high[index], value)
            if DOWN in variable_faults[name].blocked:
                low[index], high[index] = max(low[index], value), max(high[index], value)
        return replace(asked, on=_still_on(self._mvs, asked.on, variable_faults), low=low, high=high)


def _if_none_is_left(names: Sequence[str], on: Flags, failing: Mapping[str, Fault]) -> list[Fault]:
    """The faults of those that are on, if every one of them has one."""
    needed = [name for name, is_on in zip(names, on, strict=True) if is_on]
    if all(name in failing for name in needed):
        return [failing[name] for name in needed]
    return []


def _still_on(names: Sequence[str], on: Flags, variable_faults: VariableFaults) -> Flags:
    still_on = on.copy()
    for index, name in enumerate(names):
        if name in variable_faults and variable_faults[name].drops_out:
            still_on[index] = False
    return still_on


def _while_holding(fault: VariableFault) -> VariableFault:
    """Nothing runs on a prediction while the controller holds."""
    return replace(fault, status=Status.BAD) if fault.status is Status.ON_PREDICTION else fault


def _statuses(names: Sequence[str], statuses: Integers, variable_faults: VariableFaults) -> Integers:
    shown = statuses.copy()
    for index, name in enumerate(names):
        if name in variable_faults:
            shown[index] = variable_faults[name].status
    return shown
