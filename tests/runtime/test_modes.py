import itertools

import pytest

from gateway.runtime.supervision.modes import TRANSITIONS, Fault, Input, ModeMachine, State
from gateway.tags import Mode, Reason

BAD, INTERLOCK = Fault(Reason.BAD_READING, "y is bad"), Fault(Reason.INTERLOCK, "too hot", at_once=True)


def play(steps):
    """Each step is (mode, fresh, fault), a second after the last."""
    machine = ModeMachine(shed_after=2)
    decisions = []
    for now, (mode, fresh, fault) in enumerate(steps):
        machine.ask(mode, fresh=fresh)
        decisions.append(machine.decide(fault, now))
    return decisions


def in_auto(*faults):
    return [(Mode.AUTO, False, fault) for fault in faults]


def states(decisions):
    return [int(decision.state) for decision in decisions]


def test_a_short_fault_holds_and_then_control_goes_on():
    decisions = play(in_auto(None, BAD, BAD, None, BAD, BAD, None))
    assert states(decisions) == [2, 0, 0, 2, 0, 0, 2]
    assert not any(decision.stop_mvs for decision in decisions)


@pytest.mark.parametrize("faults", [[BAD, BAD, BAD], [INTERLOCK]])
def test_a_long_fault_or_an_interlock_sheds_once_and_needs_a_fresh_request(faults):
    *_, shed, later, asked = play([*in_auto(None, *faults, None), (Mode.AUTO, True, None)])
    assert (shed.stop_mvs, later.stop_mvs) == (True, False)
    assert (later.state, later.reason) == (Mode.MANUAL, faults[0].reason)
    assert asked.state is Mode.AUTO


def test_a_request_made_during_a_fault_expires_and_moves_nothing():
    decisions = play([(Mode.AUTO, True, BAD), *in_auto(BAD, BAD, None)])
    assert states(decisions) == [0, 0, 0, 0]
    assert not any(decision.stop_mvs for decision in decisions)


def test_an_unattended_start_waits_for_its_devices():
    assert states(play(in_auto(*[BAD] * 9, None)))[-1] == Mode.AUTO


def test_in_every_sequence_a_fault_means_manual_and_reason_explains_any_difference():
    inputs = list(
        itertools.product([Mode.MANUAL, Mode.ADVISORY, Mode.AUTO], [True, False], [None, BAD, INTERLOCK])
    )
    for steps in itertools.product(inputs, repeat=3):
        (mode, _, fault), decision = steps[-1], play(steps)[-1]
        assert decision.state in (mode, Mode.MANUAL)
        assert not fault or decision.state is Mode.MANUAL
        assert not decision.stop_mvs or mode is Mode.AUTO
        assert decision.state is mode or decision.reason is not Reason.NONE


def test_only_a_request_leads_out_of_a_shed_and_only_a_controller_that_has_the_mvs_sheds():
    for state, row in TRANSITIONS.items():
        if state in (State.SHED, State.REFUSED, State.LOCKED_OUT):
            assert [cause for cause in Input if row[cause] is not state] == [Input.REQUEST]
        elif State.SHED in row.values():
            assert state in (State.CONTROLLING, State.HOLDING)
        assert State.CONTROLLING not in (row[Input.NOT_WANTED], row[Input.FAULT], row[Input.OVERDUE])
