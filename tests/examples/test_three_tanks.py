"""What docs/results.md and docs/splines.md say of spline DMC."""

import pytest

from rigs.three_tanks import outcome, spline, steps
from tests.test_docs import snippets

EQUAL_RISE = steps(1.941)


@pytest.mark.parametrize(
    ("plant", "scenario"), [("W1", "setpoint"), ("W2", "leak"), ("W3", "setpoint"), ("Tanks at 7.7", "leak")]
)
def test_the_spline_settles_with_less_travel_and_more_error_than_step_dmc(plant, scenario):
    smooth, stepped = outcome(spline(), plant, scenario), outcome(steps(), plant, scenario)
    assert max(abs(smooth.error[-1]), abs(stepped.error[-1])) < 0.01
    assert smooth.travel < stepped.travel
    assert smooth.iae > stepped.iae


def test_its_smaller_oscillation_is_that_of_step_dmc_slowed_to_the_same_rise_time():
    rise_times = [outcome(moves, "W3", "setpoint").rise_time for moves in (spline(), EQUAL_RISE)]
    assert rise_times[0] == pytest.approx(rise_times[1], abs=0.01)
    smooth, stepped, slowed = (outcome(moves, "W2", "setpoint") for moves in (spline(), steps(), EQUAL_RISE))
    assert smooth.oscillation < 0.5 * stepped.oscillation
    assert smooth.oscillation == pytest.approx(slowed.oscillation, rel=0.05)


def test_the_sample_of_the_simulation_form_ends_at_the_gain_times_the_last_knot():
    names = {}
    exec(snippets("splines.md", "python")[0], names)
    assert names["output"][-1] == pytest.approx(2 * names["values"][-1])
