from dataclasses import replace

import numpy as np
import pytest

from gateway.control.controller import Controller
from gateway.control.settings import ProfileSettings
from rigs.control import readings, settings_for
from tests.control.rods import ROD, rod_design, run_rod

DESIGN = rod_design()


def aiming(design=DESIGN, **cv):
    settings = settings_for(design, cv={"setpoint": [6, 3]} | cv)
    return replace(settings, profiles=(ProfileSettings(high=1e3, on=False),))


def test_with_a_right_model_it_moves_as_the_step_response_predictor_does():
    plain = replace(DESIGN, observer=None, profiles=())
    by_steps, _ = run_rod(plain, replace(aiming(), profiles=()), 40)
    by_states, _ = run_rod(DESIGN, aiming(), 40)
    assert by_states == pytest.approx(by_steps, abs=1e-3)
    assert by_states[-1].max() > 6


def test_an_unmeasured_source_is_found_and_so_is_the_peak_that_it_makes():
    states, results = run_rod(DESIGN, aiming(), 300, source=5.0)
    assert ROD.c @ states[-1] == pytest.approx([6, 3], abs=1e-3)
    assert results[-1].prediction.profiles[0].now == pytest.approx(states[-1], abs=0.01)
    assert results[-1].prediction.error.min() > 1


@pytest.mark.parametrize(("known_source", "strength"), [(False, 1.0), (True, 0.7), (False, 1.3)])
def test_what_the_model_does_not_know_leaves_no_offset(known_source, strength):
    design = rod_design(known_source=known_source)
    states, _ = run_rod(design, aiming(design), 400, source=3.0, strength=strength)
    assert ROD.c @ states[-1] == pytest.approx([6, 3], abs=0.01)


def test_a_lost_sensor_is_estimated_from_the_other():
    settings = replace(aiming(), may_predict=True)
    states, _ = run_rod(DESIGN, settings, 300, source=3.0, sensors=lambda cycle, y: y * [1, np.nan])
    assert ROD.c @ states[-1] == pytest.approx([6, 3], abs=0.01)


def test_a_cv_that_is_off_cannot_mislead_the_estimate():
    settings = aiming(on=[True, False])
    sound, _ = run_rod(DESIGN, settings, 30, source=3.0)
    broken, _ = run_rod(DESIGN, settings, 30, source=3.0, sensors=lambda cycle, y: y + np.array([0, 500]))
    assert (sound == broken).all()


def test_a_gain_multiplier_makes_a_wrong_model_right():
    settings = replace(aiming(), gain_multiplier=np.full((2, 2), 2.0))
    states, results = run_rod(DESIGN, settings, 30, strength=2.0)
    assert np.array([result.prediction.profiles[0].now for result in results]) == pytest.approx(
        states, abs=1e-9
    )
    assert results[5].plan.profiles[0].values[0] == pytest.approx(states[6], abs=1e-6)


def test_a_plant_at_rest_away_from_the_models_rest_is_taken_over_without_a_bump():
    mv = np.array([20.0, -5.0])
    at_rest = ROD.c @ np.linalg.solve(np.eye(len(ROD.a)) - ROD.a, ROD.b[:, :2] @ mv)
    result = Controller(DESIGN).step(readings(mv, at_rest), aiming(setpoint=at_rest))
    assert result.plan.mv[0] == pytest.approx(mv, abs=1e-3)


def test_missed_cycles_and_a_restart_lose_nothing():
    settings, first, second = aiming(), Controller(DESIGN), Controller(DESIGN)
    steps = ROD.c @ ROD.state_steps(9) @ [4, 0, 0]
    first.step(readings([0, 0], [0, 0]), settings)
    first.step(readings([4, 0], steps[0]), settings)
    assert second.restore(first.checkpoint())
    result = second.step(readings([4, 0], steps[5], periods=5), settings)
    assert result.prediction.free_response[:3] == pytest.approx(steps[6:], abs=1e-9)
