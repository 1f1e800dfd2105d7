"""Tells the log and the event listeners what has changed about a controller, once for each change."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import structlog

from gateway.config import ControllerConfig
from gateway.control.arrays import Floats
from gateway.control.settings import CycleSettings
from gateway.control.types import CycleResult, ProfilePrediction, Status
from gateway.runtime.supervision.modes import Decision
from gateway.runtime.supervision.supervisor import VariableFaults
from gateway.tags import ALARM, NOTICE, WARNING, EventKind, Reason, TagTable

log = structlog.get_logger()

_OF_A_START = (Reason.CRASHED, Reason.LIMITS_LOOSENED, Reason.RECORD_LOST)


class Alarms:
    """Announces one controller's changes of state, its variables' faults and its broken limits."""

    def __init__(self, config: ControllerConfig, table: TagTable) -> None:
        self._config = config
        self._table = table
        self._decision: Decision | None = None
        self._statuses: dict[str, Status] = {}
        self._limited = [*(cv.name for cv in config.cvs), *config.profiles]
        self._concern = [
            *config.design.concern.tolist(),
            *(limit.concern for limit in config.design.profiles),
        ]
        self._outside = [0] * len(self._limited)  # -1 below the low limit, 1 above the high
        self._model_warnings = np.zeros(len(config.cvs), dtype=bool)

    def state(self, decision: Decision) -> None:
        if decision.stop_mvs:
            decision = replace(decision, stop_mvs=False)
        if decision == self._decision:
            return
        self._decision = decision
        name, state = self._config.name, decision.state.name.lower()
        if decision.reason is Reason.NONE:
            log.info("state changed", controller=name, state=state)
            self._table.announce(name, EventKind.STATE, f"{name} is in {state}", NOTICE)
        elif decision.reason is Reason.TEST_COMPLETE:
            log.info("state changed", controller=name, state=state, reason=decision.text)
            self._table.announce(name, EventKind.STATE, decision.text, NOTICE)
        else:
            log.warning("state changed", controller=name, state=state, reason=decision.text)
            kind, severity = (EventKind.SHED, ALARM) if decision.latched else (EventKind.HOLD, WARNING)
            if decision.reason in _OF_A_START:
                kind = EventKind.STATE
            self._table.announce(name, kind, decision.text, severity)

    def variables(self, variable_faults: VariableFaults) -> None:
        """Saturation is everyday business, and no news."""
        statuses: dict[str, Status] = {
            name: variable_fault.status
            for name, variable_fault in variable_faults.items()
            if variable_fault.status is not Status.SATURATED
        }
        for name in self._statuses | statuses:
            status = statuses.get(name)
            if status is None:
                self._say(name, EventKind.VARIABLE, f"{name} is no longer in trouble", NOTICE)
            elif status is not self._statuses.get(name):
                self._say(
                    name, EventKind.VARIABLE, f"{status.name.lower()}: {variable_faults[name].text}", WARNING
                )
        self._statuses = statuses

    def limits(self, cvs: Floats, profiles: Sequence[ProfilePrediction], settings: CycleSettings) -> None:
        """A violation starts half a concern outside a limit and ends at it, so riding a limit is none."""
        values, asked = cvs.tolist(), settings.cv
        limited = [
            *zip(values, values, asked.low.tolist(), asked.high.tolist(), asked.on.tolist(), strict=True)
        ]
        limited += [
            (predicted.now.min(), predicted.now.max(), own.low, own.high, own.on)
            for predicted, own in zip(profiles, settings.profiles, strict=True)
        ]
        for index, (lowest, highest, low, high, on) in enumerate(limited):
            margin = 0.0 if self._outside[index] else self._concern[index] / 2
            side = on * (1 if highest > high + margin else -1 if lowest < low - margin else 0)
            if side != self._outside[index] and not math.isnan(highest):
                self._outside[index], name = side, self._limited[index]
                where = f"above its high limit, {high:g}" if side > 0 else f"below its low limit, {low:g}"
                message = f"{name} is {where}" if side else f"{name} no longer breaks a limit"
                self._say(name, EventKind.LIMIT, message, WARNING if side else NOTICE)

    def model(self, result: CycleResult) -> None:
        for index in (result.model_warning & ~self._model_warnings).nonzero()[0]:
            name = self._config.cvs[index].name
            message = f"{name}'s model error is growing: a disturbance, or a model that no longer fits"
            self._say(name, EventKind.VARIABLE, message, WARNING)
        self._model_warnings = result.model_warning

    def _say(self, variable: str, kind: EventKind, message: str, severity: int) -> None:
        source = f"{self._config.name}.{variable}"
        event = "limit crossed" if kind is EventKind.LIMIT else "variable changed"
        (log.warning if severity >= WARNING else log.info)(event, variable=source, now=message)
        self._table.announce(source, kind, message, severity)
