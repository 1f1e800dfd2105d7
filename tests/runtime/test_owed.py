from gateway.device import Reading, Report
from gateway.runtime.field.owed import OwedValue, SafeValue

WELL = Report(True)


def test_near_will_not_do_in_the_poll_behind_which_the_tries_were_still_waiting():
    owed = OwedValue(SafeValue(0.0, band=2.0), now=0.0)
    assert all(owed.take_turn(WELL, now) for now in (0.0, 0.25, 0.75))
    assert not owed.is_confirmed(Reading(1.0, age=0.1), WELL, now=1.5)
    assert not owed.is_confirmed(Reading(1.0, age=0.6), WELL, now=2.0)
    assert owed.is_confirmed(Reading(1.0, age=0.1), WELL, now=3.0)
