"""A controller's `spline` table, and what the commands make of it."""

import pytest

from gateway.config import load_config
from rigs.configs import EXAMPLES, saved
from tests.cli.in_process import cli
from tests.config.test_mistakes import mistakes

__all__ = ["cli"]

EXAMPLE, OWN = EXAMPLES / "three-tanks.toml", "controllers.tanks"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["moves=3"], ": a spline takes the place of moves and move_times"),
        (["spline.knots=[0]"], ".spline.knots: give at least 2"),
        (["spline.knots=[60,120]"], ".spline: knots must rise from 0"),
        (["spline.knots=[0,120,120]"], ".spline: knots must rise from 0"),
        (["spline.knots=[0,1801]"], ".spline.knots: the last (1801 s) is beyond the horizon (1800 s)"),
        (["spline.knots=[0,1e9]", "horizon=1e9"], ".spline.knots: the last is 16,666,667 periods ahead"),
        (["spline.tension=1.5"], ".spline.tension: give a number from -1 to 1"),
        (["spline.continuity=[0,true,0,0,0]"], ".spline.continuity: give a number from -1 to 1"),
        (["spline.bias=[0,1]"], ".spline: bias is a list of 2 for 5 knots"),
        (["spline.tenson=0"], ".spline.tenson: unknown key; did you mean 'tension'?"),
        (
            ["spline={knots=[0,120,240],tension=[1,-1,0],continuity=[0,-1,0],bias=[0,1,0]}"],
            ".spline: it is flat over the first period",
        ),
    ],
)
def test_a_mistake_gets_one_line(overrides, message):
    (line,) = mistakes(*(f"{OWN}.{override}" for override in overrides), path=EXAMPLE)
    assert line.startswith(OWN + message)


def test_the_default_horizon_reaches_a_settling_time_past_the_last_knot(tmp_path):
    path = saved(tmp_path)
    overrides = ["controllers.c.spline.knots=[0,0.4,99.5]", "controllers.c.settling_time=50"]
    assert load_config(path, overrides).controllers["c"].design.horizon == 149


def test_check_shows_the_knots(cli):
    code, text = cli(f"check {EXAMPLE}")
    assert (code, "spline knots at 0, 180, 360, 480, 1800 s" in text) == (0, True)


def test_tune_says_that_it_does_not_apply(cli):
    code, text = cli(f"tune {EXAMPLE}")
    assert (code, "tune does not analyse spline moves" in text) == (2, True)


def test_the_report_draws_the_plan(cli, tmp_path):
    assert cli(f"simulate {EXAMPLE} --scenario setpoint --duration 600 --report run.html")[0] == 0
    assert "The plan at 5 min" in (tmp_path / "run.html").read_text(encoding="utf-8")
