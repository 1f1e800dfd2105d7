"""Decides a controller's `state` from the mode asked for and the fault, if any. No I/O.

A fault holds the MVs where they are for as long as it lasts. If it lasts `shed_after` seconds in auto or
test, or is urgent, the controller sheds: it stays in manual until it is asked afresh. `TRANSITIONS` is the
whole rule, and docs/faults.md prints it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto

from gateway.runtime.supervision.watchdog import FaultTimer
from gateway.tags import Mode, Reason

MOVING = (Mode.AUTO, Mode.TEST)  # the modes in which the controller has the MVs
TEST_AGAIN = "For another test, write mode 0 and then 3"


@dataclass(frozen=True, slots=True)
class Fault:
    """Why a controller may not move its MVs in this cycle."""

    reason: Reason
    text: str
    at_once: bool = False  # it sheds without waiting for `shed_after`

    def urgent(self, at_once: bool) -> "Fault":
        return replace(self, at_once=at_once)


def most_severe(faults: Iterable[Fault]) -> Fault | None:
    """Reasons are numbered from causes to symptoms: an offline device before the readings that it lacks."""
    return min(faults, key=lambda fault: (not fault.at_once, fault.reason), default=None)


@dataclass(frozen=True, slots=True)
class Decision:
    """What the operator sees as `state`, `reason` and `reason_text`."""

    state: Mode
    reason: Reason = Reason.NONE
    text: str = ""
    latched: bool = False  # it has shed or refused, so auto needs a fresh request
    stop_mvs: bool = False  # true in the one cycle in which the MVs are to be sent to `on_stop`


class State(Enum):
    """A state of the mode machine."""

    STARTING = auto()  # in the config's `start_mode`, waiting for its devices however long they take
    STANDBY = auto()  # the same after `shed_after`, when it sheds any MV that a crashed daemon has left to it
    IDLE = auto()  # in manual or advisory
    WAITING = auto()  # auto or test is asked for, and a fault has so far kept it from taking the MVs
    CONTROLLING = auto()
    HOLDING = auto()  # it has the MVs, and a fault keeps them where they are
    SHED = auto()  # it has sent the MVs to `on_stop`
    REFUSED = auto()  # the request has lapsed, and the MVs were never touched
    LOCKED_OUT = auto()  # something before this start forbids auto until it is asked for


class Input(Enum):
    """What moves the mode machine from one state to the next."""

    REQUEST = auto()  # a client has written `mode`. One of the four below follows in every cycle
    NOT_WANTED = auto()  # the mode is manual or advisory
    HEALTHY = auto()
    FAULT = auto()
    OVERDUE = auto()  # a fault that is urgent, or has lasted for `shed_after`


STARTING, STANDBY, IDLE, WAITING, CONTROLLING, HOLDING, SHED, REFUSED, LOCKED_OUT = State

# fmt: off
_NEXT_STATES = {
    # from        REQUEST      NOT_WANTED  HEALTHY      FAULT       OVERDUE
    STARTING:    (IDLE,        IDLE,       CONTROLLING, STARTING,   STANDBY),
    STANDBY:     (IDLE,        IDLE,       CONTROLLING, STANDBY,    STANDBY),
    IDLE:        (IDLE,        IDLE,       CONTROLLING, WAITING,    REFUSED),
    WAITING:     (WAITING,     IDLE,       CONTROLLING, WAITING,    REFUSED),
    CONTROLLING: (CONTROLLING, IDLE,       CONTROLLING, HOLDING,    SHED),
    HOLDING:     (HOLDING,     IDLE,       CONTROLLING, HOLDING,    SHED),
    SHED:        (IDLE,        SHED,       SHED,        SHED,       SHED),
    REFUSED:     (IDLE,        REFUSED,    REFUSED,     REFUSED,    REFUSED),
    LOCKED_OUT:  (IDLE,        LOCKED_OUT, LOCKED_OUT,  LOCKED_OUT, LOCKED_OUT),
}
# fmt: on
TRANSITIONS = {state: dict(zip(Input, row, strict=True)) for state, row in _NEXT_STATES.items()}


class ModeMachine:
    """One controller's place in `TRANSITIONS`. Call `ask` and then `decide`, once in each cycle."""

    def __init__(self, shed_after: float) -> None:
        self.mode = Mode.MANUAL
        self.state = STARTING
        self._timer = FaultTimer(shed_after)
        self._why_manual = Decision(Mode.MANUAL)  # why it is in manual, until the next request

    @property
    def has_mvs(self) -> bool:
        return self.state in (CONTROLLING, HOLDING)

    @property
    def needs_request(self) -> bool:
        return self.state in (SHED, REFUSED, LOCKED_OUT)

    def resume(self, mode: Mode) -> None:
        """The last daemon was in this mode. If it had the MVs, a fault at the start sheds them."""
        self.mode = mode
        self.state = HOLDING if mode is Mode.AUTO else IDLE

    def start_in_manual(self, why: Decision, *, locked_out: bool) -> None:
        self._why_manual = why
        self.state = LOCKED_OUT if locked_out else IDLE

    def ask(self, mode: Mode, *, fresh: bool) -> bool:
        """Take this cycle's mode, `fresh` if a client has just written it. Returns whether it may run."""
        self.mode = mode
        if fresh:
            self.state = TRANSITIONS[self.state][Input.REQUEST]
            self._why_manual = Decision(Mode.MANUAL)
        if mode not in MOVING:
            self._timer.reset()
        return mode is not Mode.MANUAL and not self.needs_request

    def decide(self, fault: Fault | None, now: float) -> Decision:
        self._timer.advance(now, faulty=fault is not None)
        if self.needs_request:
            return self._why_manual
        before, self.state = self.state, TRANSITIONS[self.state][self._input(fault)]
        if self.mode is Mode.MANUAL:
            return self._why_manual
        if fault is None:
            return Decision(self.mode)
        if self.needs_request:
            self._why_manual = Decision(Mode.MANUAL, fault.reason, self._shed_text(fault), latched=True)
            return replace(self._why_manual, stop_mvs=self.state is SHED)
        stands_by = self.state is STANDBY and before is STARTING
        return Decision(Mode.MANUAL, fault.reason, f"Holding: {fault.text}", stop_mvs=stands_by)

    def _input(self, fault: Fault | None) -> Input:
        if self.mode not in MOVING:
            return Input.NOT_WANTED
        if fault is None:
            return Input.HEALTHY
        if fault.at_once or self._timer.expired:
            return Input.OVERDUE
        return Input.FAULT

    def _shed_text(self, fault: Fault) -> str:
        if self.mode is Mode.TEST:
            return f"Test {'stopped' if self.state is SHED else 'refused'}: {fault.text}. {TEST_AGAIN}"
        return f"{'Shed' if self.state is SHED else 'Auto refused'}: {fault.text}. Write mode again to resume"
