"""A variable's reading: from its point, or from its estimator and the laboratory."""

import math
from collections.abc import Mapping
from typing import cast

import structlog

from gateway.config.controllers.design import MOST_PERIODS
from gateway.config.controllers.variables import Variable
from gateway.config.sections import CvSection, EstimatorSection, Term, VariableSection
from gateway.control.models.inferential import SoftSensor
from gateway.device import Reading
from gateway.runtime.field.device_scan import BAD, FieldDevice
from gateway.runtime.loop.operator_inputs import OperatorRequest
from gateway.runtime.snapshot import Snapshot
from gateway.runtime.supervision.modes import Fault
from gateway.runtime.supervision.validation import Validator
from gateway.tags import Reason

log = structlog.get_logger()


class Sensor:
    """One variable's reading from its point, validated."""

    def __init__(
        self, prefix: str, variable: Variable[VariableSection], devices: Mapping[str, FieldDevice]
    ) -> None:
        self.reading = BAD
        self.fault: Fault | None = None  # why the reading is bad
        self._validator = Validator(variable.section)
        self._prefix = prefix
        self._variable = variable
        self._devices = devices
        self._source = devices[variable.device.name], variable.point
        self._tag = f"{prefix}.value"

    def read(self, now: float, periods: int, request: OperatorRequest) -> Reading:
        reading = self._measure(periods, request)
        rejection = self._validator.rejection(reading.value, now, periods)
        self.reading, self.fault = (BAD, self._explain(rejection)) if rejection else (reading, None)
        return self.reading

    def put(self, snapshot: Snapshot) -> None:
        snapshot.put(self._tag, self.reading.value, self.reading.age)

    def _explain(self, rejection: str) -> Fault:
        name, sources = self._variable.name, self._variable.sources
        source = next(
            (
                candidate
                for candidate in sources
                if self._devices[candidate.device.name].reading(candidate.point) is BAD
            ),
            sources[0],
        )
        text = f"{name} is {rejection}; mend {source}, or switch {name} off"
        device = self._devices[source.device.name]
        return device.fault() or Fault(
            Reason.BAD_READING, ". ".join(filter(None, (text, device.report.notice)))
        )

    def _measure(self, periods: int, request: OperatorRequest) -> Reading:
        device, point = self._source
        return device.reading(point)


class InferredSensor(Sensor):
    """A CV's reading from its soft sensor, or from a point that the laboratory corrects."""

    def __init__(
        self, prefix: str, cv: Variable[CvSection], devices: Mapping[str, FieldDevice], period: float
    ) -> None:
        super().__init__(prefix, cv, devices)
        formula = cv.section.estimator or EstimatorSection(terms=[Term(point=cv.section.point, gain=1.0)])
        gains, delays = (
            [term.gain for term in formula.terms],
            [round(term.delay / period) for term in formula.terms],
        )
        self.estimator = SoftSensor(
            formula.offset, gains, delays, longest_delay=MOST_PERIODS if cv.section.lab else 0
        )
        self.identity = f"{cv.name} {formula.model_dump_json()}"
        self._lab = cv.section.lab
        self._period = period
        self._last_result = math.nan
        self._last_analysis = math.nan
        self._shown_result: float | None = None

    def checkpoint(self) -> dict[str, float]:
        return {self.identity: self.estimator.bias, f"{self.identity} last": self._last_result}

    def restore(self, checkpoint: Mapping[str, float]) -> None:
        self.estimator.bias = checkpoint.get(self.identity, 0.0)
        self._last_result = checkpoint.get(f"{self.identity} last", math.nan)

    def put(self, snapshot: Snapshot) -> None:
        super().put(snapshot)
        if self._lab:
            snapshot.put(f"{self._prefix}.lab_bias", self.estimator.bias)
        if self._shown_result is not None:
            snapshot.put(f"{self._prefix}.lab_value", self._shown_result)
            self._shown_result = None

    def _measure(self, periods: int, request: OperatorRequest) -> Reading:
        inputs = [
            self._devices[source.device.name].reading(source.point) for source in self._variable.sources
        ]
        estimate = self.estimator.update([reading.value for reading in inputs], periods) - self.estimator.bias
        if self._lab and (result := self._new_result(request)) is not None:
            self._validator.expect_jump()
            delay = request.values[f"{self._prefix}.lab_delay"]
            if not self.estimator.correct(result, round(cast(float, delay) / self._period), self._lab.share):
                log.warning("lab value not used: there was no estimate at its time", cv=self._prefix)
        return Reading(estimate + self.estimator.bias, max(reading.age for reading in inputs))

    def _new_result(self, request: OperatorRequest) -> float | None:
        """A value that differs from the last, so that a master or an analyser may repeat itself."""
        tag = f"{self._prefix}.lab_value"
        result = request.values[tag] if tag in request.written else None
        if source := self._variable.lab:
            analysis, (bottom, top) = (
                self._devices[source.device.name].reading(source.point).value,
                self._variable.section.range,
            )
            if bottom <= analysis <= top and analysis != self._last_analysis:
                # What an analyser holds at the start is of unknown age.
                if not math.isnan(self._last_analysis):
                    result = self._shown_result = analysis
                self._last_analysis = analysis
        if not isinstance(result, float) or result == self._last_result:
            return None
        self._last_result = result
        return result
