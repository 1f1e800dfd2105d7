"""A controller's step tests, as its loop sees them: when one begins and ends, its moves, its tags and rows.

A test begins when `mode` changes to 3, not when 3 is written: a master that repeats it at every poll must
not start another after a completion, a shed or a restart.
"""

from collections.abc import Mapping
from typing import cast

import numpy as np

from gateway.config import ControllerConfig
from gateway.config.controllers.variables import stop_value
from gateway.control.arrays import Flags, Floats
from gateway.control.settings import CycleSettings
from gateway.control.step_test.experiment import Experiment, Phase
from gateway.control.types import CycleReadings
from gateway.runtime.loop.operator_inputs import OperatorRequest
from gateway.runtime.loop.step_test_csv import StepTestCsv, StepTestRecorder
from gateway.runtime.snapshot import Snapshot
from gateway.runtime.supervision.modes import TEST_AGAIN, Decision, Fault
from gateway.tags import Mode, Reason, Sample, TagTable

_COMPLETE = Decision(Mode.MANUAL, Reason.TEST_COMPLETE, f"The test is complete. {TEST_AGAIN}")
_INTERRUPTED = Decision(Mode.MANUAL, Reason.TEST_STOPPED, f"No test goes on after a restart. {TEST_AGAIN}")
_NO_MV = Fault(Reason.TEST_STOPPED, "no MV takes part; one needs both on and test_on", at_once=True)


class StepTester:
    """Runs one controller's step tests within its cycle, in mode 3."""

    def __init__(self, config: ControllerConfig, table: TagTable, recorder: StepTestRecorder | None) -> None:
        self.outcome: Decision | None = None  # of a test that is over while `mode` is still 3
        self._config = config
        self._table = table
        self._recorder = recorder
        self._stops = [stop_value(mv) for mv in config.mvs]
        self._cause = ""  # to give up
        self._mvs = config.prefixes[0]
        self._experiment: Experiment | None = None
        self._csv: StepTestCsv | None = None
        self._began = self._progress = 0.0
        self._mode_tag = f"{config.name}.mode"
        self._in_mode = False
        self._entries = self._entries_taken = 0
        # The cycle alone would miss an operator who leaves the mode and comes back within one period.
        table.listen(self._note_mode)

    def forbid_resuming(self) -> None:
        """Call before a stored `mode` of 3 is put back."""
        self._in_mode, self.outcome = True, _INTERRUPTED

    def take(self, mode: Mode) -> bool:
        """Returns whether a test has just been asked for."""
        if mode is not Mode.TEST:
            self.outcome = None
            self.close()
            return False
        entries = self._entries
        fresh, self._entries_taken = entries != self._entries_taken, entries
        if fresh:
            self.outcome = None
        return fresh

    def step(
        self, now: float, readings: CycleReadings, settings: CycleSettings, request: OperatorRequest
    ) -> tuple[dict[int, float], list[Fault]]:
        """For a cycle without a fault. Returns the moves by the MV's index, and any cause to give up."""
        wanted = self.taking_part(request)
        if self._experiment is None:
            if request.outputs:  # the test is to begin from the operator's value, which is not yet sent
                return {}, []
            if not (chosen := wanted & settings.mv.on).any():
                return {}, [_NO_MV]
            if (unseen := request.settings.cv.on & np.isnan(readings.cv)).any():
                return {}, [Fault(Reason.BAD_READING, self._no_reading(int(unseen.argmax())))]
            self._begin(now, chosen, readings, settings)
        assert self._experiment
        stepped = self._experiment.chosen & wanted
        if not (stepped & request.settings.mv.on).any():
            return {}, [_NO_MV]
        settings.mv.on[:] &= stepped
        sizes = self._gather(request, "test_size")
        if self._csv and self._csv.failure:
            self._experiment.give_up()
        values = self._experiment.step(readings, settings, request.settings, sizes)
        moves = {int(index): float(values[index]) for index in np.flatnonzero(settings.mv.on)}
        if self._experiment.abandoned:
            self._cause = self._cause or self._cause_to_give_up(self._experiment)
            # A heater is not kept from its `on_stop` while an MV that holds makes its way back.
            moves |= {index: stop for index in moves if (stop := self._stops[index]) is not None}
        over = self._experiment.phase is Phase.GIVEN_UP
        return moves, [Fault(Reason.TEST_STOPPED, self._cause, at_once=True)] * over

    def taking_part(self, request: OperatorRequest) -> Flags:
        wanted: Flags = self._gather(request, "test_on") != 0
        return wanted

    def starting_values(self) -> dict[int, float]:
        """Where each MV that holds began, within its limits and by its index, if a test still has it."""
        if self._experiment is None or not self._in_mode:
            return {}
        starting_values = {}
        for index in np.flatnonzero(self._experiment.chosen).tolist():
            tags = [f"{self._mvs[index]}.{field}" for field in ("on", "test_on", "low", "high")]
            on, test_on, low, high = (cast(float, sample.value) for sample in self._table.read_many(tags))
            if on and test_on and self._stops[index] is None:
                starting_values[index] = float(np.clip(self._experiment.origin[index], low, high))
        return starting_values

    def conclude(
        self, now: float, readings: CycleReadings, sent: Mapping[int, float], decision: Decision
    ) -> None:
        """Record the cycle, in which the MVs were `sent` these values, and end a test that is over."""
        if (experiment := self._experiment) is None:
            return
        if self._csv:
            mv = [sent.get(index, value) for index, value in enumerate(readings.mv.tolist())]
            self._csv.add([now - self._began, *mv, *readings.dv.tolist(), *readings.cv.tolist()])
        self._progress = experiment.progress
        if decision.latched:
            self.close()
        elif experiment.phase is Phase.COMPLETE:
            self.outcome = _COMPLETE
            self.close()

    def put(self, snapshot: Snapshot) -> None:
        name, experiment = self._config.name, self._experiment
        snapshot.put(f"{name}.test_progress", 100 * self._progress)
        snapshot.put(f"{name}.test_time_left", experiment.time_left if experiment else 0.0)
        snapshot.put(f"{name}.test_text", self._doing(experiment) if experiment else "")

    def close(self) -> None:
        if self._csv:
            self._csv.close()
        self._experiment = self._csv = None

    def _note_mode(self, samples: Mapping[str, Sample]) -> None:
        if sample := samples.get(self._mode_tag):
            was, self._in_mode = self._in_mode, sample.value == Mode.TEST
            self._entries += self._in_mode and not was

    def _gather(self, request: OperatorRequest, field: str) -> Floats:
        return np.array([request.values[f"{mv}.{field}"] for mv in self._mvs], dtype=float)

    def _begin(self, now: float, chosen: Flags, readings: CycleReadings, settings: CycleSettings) -> None:
        config, self._began, self._cause = self._config, now, ""
        holding = np.array([stop is None for stop in self._stops])
        self._experiment = Experiment(config.recipe, chosen, readings, settings, holding, config.shed_after)
        if self._recorder:
            self._csv = self._recorder.begin(config.name)
            self._csv.add_header(
                ["time", *(variable.name for variable in (*config.mvs, *config.dvs, *config.cvs))]
            )

    def _cause_to_give_up(self, experiment: Experiment) -> str:
        if self._csv and self._csv.failure:
            return f"the record cannot be written ({self._csv.failure}); make room for it"
        if experiment.unseen is not None:
            return self._no_reading(experiment.unseen)
        cv, limit = self._limit(experiment)
        variable_fault = "stays beyond" if experiment.limit_broken else "cannot be kept away from"
        return f"{cv} {variable_fault} its {limit}; start further from it, or with a smaller test_size"

    def _no_reading(self, cv: int) -> str:
        return (
            f"{self._config.cvs[cv].name} has no good reading; mend it, or switch it off to test without it"
        )

    def _doing(self, experiment: Experiment) -> str:
        if experiment.phase is Phase.WAITING and experiment.unseen is not None:
            return f"waiting for a reading of {self._config.cvs[experiment.unseen].name}"
        if experiment.phase is Phase.BACKING_OFF:
            return "backing off from {}'s {}".format(*self._limit(experiment))
        shrunk = experiment.phase is Phase.STEPPING and experiment.scale < 1
        return (
            experiment.phase.name.lower().replace("_", " ")
            + f" at {experiment.scale:.0%} of the size" * shrunk
        )

    def _limit(self, experiment: Experiment) -> tuple[str, str]:
        is_low, index = divmod(experiment.side, len(self._config.cvs))
        return self._config.cvs[index].name, "low limit" if is_low else "high limit"
