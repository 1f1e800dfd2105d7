"""Agudelo, Espinosa and De Moor's tests of the tubular reactor, on the nonlinear plant."""

import re
from pathlib import Path

import numpy as np
import pytest

from gateway.schema.models import read_model_file
from rigs.reactor import CONFIG, LIMIT, ROWS, closed_loop, controller_with
from tests.cli.in_process import cli

__all__ = ["cli"]

SETPOINTS = {"T2": 381.62, "T3": 385.92, "T4": 352.68}


@pytest.fixture(scope="module")
def large_step():
    return closed_loop("large-feed-step")


def test_the_limit_keeps_the_true_peak_within_400_kelvin(large_step):
    assert large_step.always_in_auto
    assert large_step.points["T_max"].max() <= 400
    assert 280 <= large_step.jackets.min() <= large_step.jackets.max() <= 400


def test_without_the_limit_the_same_tuning_passes_400_kelvin():
    assert closed_loop("large-feed-step", f"{LIMIT}.on=false", duration=8).points["T_max"].max() > 400


@pytest.mark.parametrize("scenario", ["feed-up", "feed-down"])
def test_the_usual_disturbances_are_rejected(scenario):
    loop = closed_loop(scenario)
    assert loop.always_in_auto
    assert loop.points["T_max"].max() <= 400
    assert {name: loop.points[name][-1] for name in SETPOINTS} == pytest.approx(SETPOINTS, abs=0.2)
    # Left alone, it falls to a fifth or nearly triples.
    assert loop.points["C_out"][-1] == pytest.approx(1.699e-3, rel=0.1)


@pytest.mark.parametrize(
    ("scenario", "change"),
    [("feed-down", f"{LIMIT}.low=345"), ("large-feed-step", "controllers.tube.mv.TJ1.on=false")],
)
def test_a_limit_that_cannot_be_met_does_not_throw_the_jackets_about(scenario, change):
    travel = np.abs(np.diff(closed_loop(scenario, change).jackets[:, -50:])).sum(axis=1)
    assert travel.max() < 10  # K in the last 10 s; max_move would allow 600


def test_the_papers_selection_keeps_about_20_points_and_holds_the_limit():
    assert 18 <= len(controller_with("similar").design.profiles[0].points) <= 22
    assert closed_loop("large-feed-step", *ROWS["similar"], duration=8).points["T_max"].max() <= 400


def test_rows_added_as_they_are_violated_give_the_moves_of_all_24000(large_step):
    lazy, full = (
        [controller.step(*cycle).plan for cycle in large_step.cycles[:35]]
        for controller in map(controller_with, ("lazy", "all"))
    )
    assert max(np.abs(ours.mv - theirs.mv).max() for ours, theirs in zip(lazy, full, strict=True)) < 1e-6
    assert full[-1].profiles[0].rows == 24_000
    assert 0 < max(plan.profiles[0].rows for plan in lazy) < 500


def test_init_brings_the_model_that_the_headers_command_makes(cli):
    assert cli("init --example reactor")[0] == 0
    path = Path("reactor-model.json")
    shipped = read_model_file(path).state_space
    path.unlink()
    assert cli(re.search(r"dmc-gateway (reduce .*)", CONFIG.read_text(encoding="utf-8"))[1])[0] == 0
    made = read_model_file(path).state_space
    profiles = [
        model.profiles["temperature"].rows @ model.state_steps(80) * model.input_scale
        for model in (made, shipped)
    ]
    assert np.abs(profiles[0] - profiles[1]).max() < 0.01  # K, of steps of 80 K
    assert cli("check")[0] == 0


def test_init_overwrites_no_model_file(cli):
    Path("reactor-model.json").write_text("mine")
    assert cli("init --example reactor")[0] == 2
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_the_report_draws_the_profile_and_names_its_peak(cli, large_step):
    assert cli(f"simulate {CONFIG} --scenario large-feed-step --duration 7 --report page.html")[0] == 0
    page = Path("page.html").read_text(encoding="utf-8")
    for words in (
        "Profile temperature",
        "plant at the end",
        "estimate at the end",
        "Highest temperature (K)",
    ):
        assert words in page
    peak = re.search(r"at its highest at [^:]+: ([\d.]+) K .* The limit of 400 K was on", page)[1]
    assert float(peak) == pytest.approx(large_step.points["T_max"].max(), abs=0.1)
