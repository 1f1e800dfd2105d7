"""The spherical-tank examples against the paper. Run as a module, this prints the scheduling comparison."""

import re
import tempfile
from bisect import bisect_left
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from gateway.config import load_config
from gateway.runtime.process.logs import configure_logging
from gateway.simulation.simulation import Simulation
from gateway.tuning.advice import TuningRequest, advise
from rigs.configs import EXAMPLES, saved

SCHEDULED = EXAMPLES / "tank-scheduled.toml"
MODELS = {10: (4.5, 440, 120), 50: (6, 1200, 130), 66: (2.75, 1050, 150)}
PAPER = {  # ISE and IAE of its DMC
    (10, "setpoint"): (190.7, 240.6),
    (50, "setpoint"): (207.3, 268.6),
    (66, "setpoint"): (242.9, 308.9),
    (10, "load"): (45.71, 115.2),
    (50, "load"): (51.79, 133.0),
    (66, "load"): (59.51, 151.7),
}


def errors(path, scenario, overrides=()):
    """The setpoint less the level at each cycle, and the period."""
    config = load_config(path, overrides)
    simulation = Simulation(config, config.scenarios[scenario])
    read = simulation.table.read
    error = [read("tank.level.setpoint").value - read("tank.level.value").value for _ in simulation.cycles()]
    return np.array(error), config.controllers["tank"].design.period


def integrals(error, period):
    """ISE and IAE. Each error counts for the whole period after it, which overstates a falling one."""
    return period * (error**2).sum(), period * np.abs(error).sum()


def tuned(path, search=True, model_error=0.2):
    return [
        key.override
        for key in advise(TuningRequest(load_config(path), (), search, model_error, 1e-3), "tank").keys
    ]


@pytest.mark.parametrize(("level", "scenario"), PAPER)
def test_ise_and_iae_are_below_the_papers_dmc(level, scenario):
    ours = integrals(*errors(EXAMPLES / f"tank-{level}.toml", scenario))
    assert np.less(ours, PAPER[level, scenario]).all()
    # No controller can act within the dead time.
    assert ours[1] > MODELS[level][2] * (0.5 if scenario == "load" else 1)


@pytest.mark.parametrize(("level", "gain", "lag"), list(product(MODELS, ("high", "low"), ("fast", "slow"))))
def test_the_tunings_settle_with_gain_and_lag_wrong_by_a_fifth(level, gain, lag):
    path, scenario = EXAMPLES / f"tank-{level}.toml", f"{gain}-{lag}"
    config = load_config(path)
    plant = config.for_scenario(config.scenarios[scenario]).document["devices"]["plant"]["model"]["level"][
        "inflow"
    ]
    assert plant["gain"] == pytest.approx(MODELS[level][0] * (1.2 if gain == "high" else 0.8))
    assert plant["lags"] == pytest.approx([MODELS[level][1] * (1.2 if lag == "slow" else 0.8)])
    error, _ = errors(path, scenario)
    assert error.max() == pytest.approx(1)
    assert np.abs(error[-100:]).max() < 1e-3


@pytest.mark.parametrize(("level", "expected"), [(10, (199, 249)), (50, (341, 461)), (66, (334, 445))])
def test_the_shridhar_cooper_rule_gives_the_independently_computed_row(level, expected):
    path = EXAMPLES / f"tank-{level}.toml"
    rule = [*tuned(path, search=False), "controllers.tank.cv.level.filter=0"]
    error, period = errors(path, "setpoint", rule)
    error = error[error.argmax() :]
    between = np.interp(np.arange(0, len(error) - 1, 0.01), np.arange(len(error)), error)
    assert integrals(between, period / 100) == pytest.approx(expected, rel=0.02)


def fixed_models(folder):
    """For each level of the schedule, the example with that model alone."""
    text = SCHEDULED.read_text(encoding="utf-8")
    schedule = re.search(r"\[controllers\.tank\.schedule\].*?\n\]\n", text, re.DOTALL)[0]
    return {
        int(at): saved(folder, text.replace(schedule, f"[controllers.tank.model]\n{model}\n"), f"{at}.toml")
        for at, model in re.findall(r"at = (\d+), model\.(.*\}) \},", schedule)
    }


def nudge_overshoot(path, overrides=()):
    return -errors(path, "nudge", overrides)[0].min() / 0.5


def lightest_damped(path):
    """The lightest move weight, within a factor of √2, that overshoots by at most a fifth at 10 %."""
    ladder = [[f"controllers.tank.mv.inflow.move_weight={2 ** (rung / 2):.3g}"] for rung in range(-2, 13)]
    return ladder[bisect_left(ladder, True, key=lambda rung: nudge_overshoot(path, rung) <= 0.2)]


def test_scheduling_climbs_to_66_percent_better_than_any_fixed_model_that_is_well_damped_at_10(tmp_path):
    error, period = errors(SCHEDULED, "stairs")
    assert nudge_overshoot(SCHEDULED) <= 0.2
    assert abs(error[-1]) < 1
    in_one_step, _ = errors(SCHEDULED, "fill")
    assert in_one_step.min() > -1
    rivals = fixed_models(tmp_path)
    assert [*rivals] == [10, 20, 35, 50, 66]
    for path in rivals.values():
        tuning = lightest_damped(path)
        assert np.less(integrals(error, period), integrals(*errors(path, "stairs", tuning))).all()
        assert integrals(in_one_step, period)[1] < integrals(*errors(path, "fill", tuning))[1]


def print_row(name, path, tuning):
    cells = [name, " ".join(key.split(".", 4)[-1] for key in tuning), f"{nudge_overshoot(path, tuning):.0%}"]
    for scenario in ("stairs", "fill"):
        error, period = errors(path, scenario, tuning)
        cells += [
            *(f"{integral / 1000:.1f}" for integral in integrals(error, period)),
            f"{abs(min(error.min(), 0)):.1f}",
        ]
    print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    configure_logging("error")
    print("| Model | Tuning | nudge: overshoot | stairs: ISE, IAE (thousands), overshoot | fill: the same |")
    print_row("scheduled", SCHEDULED, [])
    with tempfile.TemporaryDirectory() as temporary:
        for at, fixed in fixed_models(Path(temporary)).items():
            print_row(f"{at} %, damped at 10 %", fixed, lightest_damped(fixed))
            print_row(f"{at} %, by tune", fixed, tuned(fixed, model_error=0.1))
