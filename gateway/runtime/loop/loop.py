"""One controller's cycle: readings and settings in, a step, a decision, moves out."""

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import structlog

from gateway.config import ControllerConfig
from gateway.config.tag_declarations import HEARTBEAT_WRAP, MOST_OVERRUNS
from gateway.control.controller import Controller
from gateway.control.settings import CycleSettings
from gateway.control.types import CycleReadings, CycleResult
from gateway.runtime.checkpoint import Checkpoint, digest
from gateway.runtime.clock import Clock
from gateway.runtime.field.device_scan import FieldDevice
from gateway.runtime.field.ownership import Ownership
from gateway.runtime.loop.alarms import Alarms
from gateway.runtime.loop.field_io import FieldIo
from gateway.runtime.loop.heartbeats import Heartbeats
from gateway.runtime.loop.operator_inputs import OperatorInputs, OperatorRequest
from gateway.runtime.loop.publish import TagPublisher
from gateway.runtime.loop.step_test import StepTester
from gateway.runtime.loop.step_test_csv import StepTestRecorder
from gateway.runtime.restart import Restart, plan_start
from gateway.runtime.snapshot import Snapshot
from gateway.runtime.supervision.modes import MOVING, Decision, Fault, ModeMachine, most_severe
from gateway.runtime.supervision.supervisor import FaultAssessment, Supervisor
from gateway.runtime.supervision.watchdog import LeakyCounter
from gateway.tags import Mode, Reason, TagTable

log = structlog.get_logger()

_QUIET_SECONDS = 60.0  # between two warnings of overruns
_UNSOLVED = Fault(Reason.SOLVER_FAILED, "no solver found a plan; look for extreme weights, limits or gains")
_OVERRUNS = Fault(Reason.OVERRUNS, "cycles keep being missed; lengthen the period", at_once=True)
_NO_MODEL = Decision(Mode.MANUAL, Reason.NO_MODEL, "There is no model; step-test and identify make one")


class Loop:
    """One controller on its plant: the DMC, with the supervision that decides whether its moves go out."""

    def __init__(
        self,
        config: ControllerConfig,
        devices: Mapping[str, FieldDevice],
        table: TagTable,
        ownership: Ownership,
        recorder: StepTestRecorder | None,
        clock: Clock,
    ) -> None:
        self.config = config
        self.period = config.design.period
        self.publisher = TagPublisher(config)
        self.io = FieldIo(config, devices, ownership, clock)
        self.tester = StepTester(config, table, recorder)
        self._operator_inputs = OperatorInputs(config, table)
        self._controller = Controller(config.design)
        self.solve_deadline = config.section.solve_deadline or self.period
        self._stopwatch = clock.stopwatch
        self._ownership = ownership
        self._supervisor = Supervisor(config)
        self._heartbeats = Heartbeats(config, devices)
        self._modes = ModeMachine(config.shed_after)
        self._alarms = Alarms(config, table)
        self._failures = LeakyCounter(config.section.max_failures)
        self._lateness = LeakyCounter(config.section.max_failures)
        self._digest = digest(config) if config.real_devices else ""
        self._decision = Decision(Mode.MANUAL)
        self._solve_ms = 0.0
        self._cycles = self._overruns = self._periods_in_auto = self._periods_away = 0
        self._warned_at = -np.inf

    @property
    def has_shed(self) -> bool:
        return self._decision.latched

    def cycle(self, now: float, periods: int, snapshot: Snapshot) -> None:
        """`periods` have passed since the last cycle. The devices have just been scanned.

        The order matters: nothing is written until every fault of this cycle, the solver's too, is known.
        """
        # 1. What the operators want.
        request = self._operator_inputs.take()
        may_run, refusal = self._take_mode(request)

        # 2. What the field says, and what is wrong with it.
        readings = self.io.read(now, periods + self._periods_away, request)
        self._periods_away = 0
        assessment = self._supervisor.assess(now, readings, self.io.bad, self.io.actuators, request.settings)
        faults = self._field_faults(now, periods, request, assessment)

        # 3. The moves that the controller, or the step test, would make. The prediction runs in every mode.
        settings = self._settings(assessment, request, may_run=may_run, healthy=not faults)
        result = self._step(readings, settings)
        if may_run and self._modes.mode is Mode.TEST and not faults:
            moves, faults = self.tester.step(now, readings, settings, request)
        else:
            moves = _first_moves(result, settings)
        faults += self._solver_faults(result)

        # 4. Whether they go out.
        decision = self._modes.decide(most_severe(faults), now)
        sent = self._act(decision, moves, request)
        self.tester.conclude(now, readings, sent, decision)

        # 5. What the PLC and the operators are told.
        self._count(refusal or decision, periods)
        self._heartbeats.send(self._cycles)
        self._publish(snapshot, request, readings, assessment, result)

    def checkpoint(self) -> bytes:
        # One that is only holding would go on in its mode, and so it may after a restart.
        locked_out = self._modes.needs_request
        state = Mode.MANUAL if locked_out else self._modes.mode
        prediction = self._controller.checkpoint()
        return Checkpoint(state, locked_out, self.io.lab_biases(), self._digest, prediction).to_bytes()

    def restore(self, restart: Restart) -> Mode:
        """Take up where the last daemon left off. Returns the first value of the tag `mode`."""
        name, written = self.config.name, restart.mode_written(self.config.name)
        self.publisher.stop_following(restart.values)
        if self.config.real_devices and (checkpoint := restart.checkpoint_of(name)):
            self._restore_prediction(checkpoint, restart.outage)
        start = plan_start(self.config, restart)
        if start.mode is Mode.MANUAL:
            self._modes.start_in_manual(start.decision, locked_out=start.locked_out)
            if written and start.obstacle and not start.reason:
                log.warning("starting in manual", controller=name, because=start.obstacle)
        elif self.config.real_devices and start.mode > self.config.start_mode:
            log.info(
                "resuming", controller=name, mode=start.mode.name.lower(), outage=round(restart.outage, 1)
            )
            self._modes.resume(start.mode)
        else:
            self._modes.ask(start.mode, fresh=False)
        self._record_mode()
        if written is Mode.TEST:
            # It stays 3, in manual, so that a master that is still writing 3 changes nothing.
            self.tester.forbid_resuming()
            return Mode.TEST
        return start.mode

    def _restore_prediction(self, checkpoint: Checkpoint, outage: float) -> None:
        self.io.restore_lab_biases(checkpoint.lab_biases)
        recent = outage <= len(self.config.design.dynamics[0].settling) * self.period
        if recent and checkpoint.design == self._digest and self._controller.restore(checkpoint.prediction):
            self._periods_away = max(0, round(outage / self.period) - 1)

    def _take_mode(self, request: OperatorRequest) -> tuple[bool, Decision | None]:
        """Whether the mode may run, and what stands in its place if it is not to be had."""
        new_test = self.tester.take(request.mode)
        fresh = new_test if request.mode is Mode.TEST else request.mode_is_fresh
        refusal = self.tester.outcome
        if request.mode in (Mode.ADVISORY, Mode.AUTO) and not self.config.has_model:
            refusal = _NO_MODEL  # a write is refused, but one may be stored from when there was a model
        if fresh and (self._decision.latched or request.mode is not self._modes.mode):
            self._failures.reset()
            self._lateness.reset()
            self._supervisor.try_again()
        return self._modes.ask(Mode.MANUAL if refusal else request.mode, fresh=fresh), refusal

    def _field_faults(
        self, now: float, periods: int, request: OperatorRequest, assessment: FaultAssessment
    ) -> list[Fault]:
        faults = list(self.io.interlocks(request.settings))
        faults += assessment.faults
        faults += self._heartbeats.faults(request, now)
        if self._lateness.too_many(bad=periods > 1):
            faults.append(_OVERRUNS)
        return faults

    def _settings(
        self, assessment: FaultAssessment, request: OperatorRequest, *, may_run: bool, healthy: bool
    ) -> CycleSettings:
        mode = self._modes.mode
        mv = self.io.reachable(assessment.settings.mv)
        if mode is Mode.AUTO and request.outputs:
            # An operator's value that came just before auto did is sent first.
            mv.on[list(request.outputs)] = False
        optimize = may_run and healthy and mode is not Mode.TEST
        return replace(assessment.settings, mv=mv, optimize=optimize, acting=may_run and mode is Mode.AUTO)

    def _step(self, readings: CycleReadings, settings: CycleSettings) -> CycleResult:
        began, due = time.perf_counter(), self._stopwatch() + self.solve_deadline
        result = self._controller.step(readings, settings, lambda: due - self._stopwatch())
        self._solve_ms = 1000 * (time.perf_counter() - began)
        if self.config.has_model:
            return result
        return replace(result, model_warning=np.zeros_like(result.model_warning))

    def _act(self, decision: Decision, moves: dict[int, float], request: OperatorRequest) -> dict[int, float]:
        """The only place where a cycle writes to the MVs. Returns what was sent, by the MV's index."""
        self._record_mode()
        on, stops = request.settings.mv.on, {}
        sheds = decision.stop_mvs and decision.latched
        if self._modes.has_mvs or sheds:
            in_test = self._modes.mode is Mode.TEST
            self.io.take_mvs(on & self.tester.taking_part(request) if in_test else on)
        if sheds:
            stops = self.io.shed(on)
        elif decision.stop_mvs:  # an unattended start that is still waiting
            stops = self.io.shed(on & self.io.held_by_controller())
        if decision.state not in MOVING:
            moves = {}
        self.io.write(moves, request.outputs)
        return stops | moves | request.outputs

    def _record_mode(self) -> None:
        if self.config.real_devices:
            locked_out, in_auto = self._modes.needs_request, self._modes.mode is Mode.AUTO
            self._ownership.note_mode(self.config.name, locked_out=locked_out, in_auto=in_auto)

    def _publish(
        self,
        snapshot: Snapshot,
        request: OperatorRequest,
        readings: CycleReadings,
        assessment: FaultAssessment,
        result: CycleResult,
    ) -> None:
        self._alarms.state(self._decision)
        self._alarms.variables(assessment.variable_faults)
        self._alarms.limits(readings.cv, result.prediction.profiles, request.settings)
        self._alarms.model(result)
        self.io.put_values(snapshot)
        self.publisher.put_result(
            snapshot, self._supervisor.shown_in(result, assessment.variable_faults), readings, request
        )
        self.tester.put(snapshot)
        self._put_state(snapshot)

    def _solver_faults(self, result: CycleResult) -> list[Fault]:
        repeated = self._failures.too_many(bad=bool(result.failure) or result.late)
        if result.late:
            text = f"no plan within {self.solve_deadline:g} s; lengthen solve_deadline, or plan fewer moves"
            return [Fault(Reason.SOLVE_LATE, text, at_once=repeated)]
        if not result.failure:
            return []
        log.debug("solvers failed", controller=self.config.name, detail=result.failure)
        return [_UNSOLVED.urgent(repeated)]

    def _count(self, decision: Decision, periods: int) -> None:
        if self._decision.state is Mode.AUTO:
            self._periods_in_auto += periods
        self._decision = decision
        self._cycles += 1
        self._overruns += periods - 1
        if periods > 1 and time.monotonic() - self._warned_at >= _QUIET_SECONDS:
            self._warned_at = time.monotonic()
            message = "cycles missed; lengthen the period if this recurs"
            log.warning(message, controller=self.config.name, overruns=self._overruns)

    def _put_state(self, snapshot: Snapshot) -> None:
        name, decision = self.config.name, self._decision
        snapshot.put(f"{name}.state", int(decision.state))
        snapshot.put(f"{name}.reason", int(decision.reason))
        snapshot.put(f"{name}.reason_text", decision.text)
        snapshot.put(f"{name}.heartbeat", self._cycles % HEARTBEAT_WRAP)
        snapshot.put(f"{name}.time_in_auto", self._periods_in_auto * self.period)
        snapshot.put(f"{name}.solve_ms", self._solve_ms)
        snapshot.put(f"{name}.overruns", min(self._overruns, MOST_OVERRUNS))


def _first_moves(result: CycleResult, settings: CycleSettings) -> dict[int, float]:
    """Of the MVs in use, by their index. None without a plan."""
    if not result.solved:
        return {}
    in_use = settings.mv.on.tolist()
    return {index: value for index, value in enumerate(result.plan.mv[0].tolist()) if in_use[index]}
