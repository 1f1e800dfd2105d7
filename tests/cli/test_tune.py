"""`dmc-gateway tune`, as a user runs it."""

import re
import shlex
import tomllib

import pytest

from gateway.config import load_config
from rigs.configs import EXAMPLES, LINEAR, saved
from tests.daemon.process import command

COLUMN = """
[devices.plant]
type = "linear-sim"
inputs = { L = 0, V = 0 }
outputs = { top = 0, bottom = 0 }
model.top.L = { gain = 1 }

[controllers.column]
period = 5
mv.L = { point = "plant.L", range = [-1, 1] }
mv.V = { point = "plant.V", range = [-1, 1] }
cv.top = { point = "plant.top", range = [-1, 1], setpoint = 0 }
cv.bottom = { point = "plant.bottom", range = [-1, 1], setpoint = 0 }
model.top = { L = { gain = 0.878, lags = [75], delay = 5 }, V = { gain = -0.864, lags = [75], delay = 5 } }
model.bottom = { L = { gain = 1.082, lags = [75], delay = 5 }, V = { gain = -1.096, lags = [75], delay = 5 } }
"""


def overrides(output):
    return shlex.split(output.splitlines()[-1].removeprefix("#"))[1::2]


def test_the_keys_pasted_into_their_tables_and_the_flags_give_the_same_controller(tmp_path):
    path = EXAMPLES / "tank-50.toml"
    done = command("tune", path)
    text = path.read_text(encoding="utf-8")
    for header, key, line in re.findall(r"^(\[.*\])\n((?:\w+))( = .*)", done.stdout, re.MULTILINE):
        text = re.sub(rf"^{key} = .*\n", "", text, flags=re.MULTILINE)
        text = text.replace(f"{header}\n", f"{header}\n{key}{line}\n")
    weight = tomllib.loads(done.stdout)["controllers"]["tank"]["mv"]["inflow"]["move_weight"]
    pasted, flagged = load_config(saved(tmp_path, text)), load_config(path, overrides(done.stdout))
    assert (done.returncode, done.stderr) == (0, "")
    assert pasted.document == flagged.document
    assert pasted.controllers["tank"].move_weights() == [weight]
    assert re.search(r"stable up to a model error of +\d+ % +\d+ %", done.stdout)


def test_the_rule_uses_the_key_for_moves_that_the_config_has(tmp_path):
    path, own = saved(tmp_path), "controllers.c.move_times=[0,2]"
    done = command("tune", path, "--method", "shridhar-cooper", "--set", own)
    design = load_config(path, [own, *overrides(done.stdout)]).controllers["c"].design
    assert (design.period, design.basis.cycles) == (0.75, [0, 1, 2, 3])


def test_a_plant_that_no_tuning_suits_is_a_failure_that_says_what_may_help(tmp_path):
    done = command("tune", saved(tmp_path, COLUMN))
    assert (done.returncode, "no tuning was found" in done.stderr) == (1, True)
    assert "NO TUNING WAS FOUND" in done.stdout
    # The relative gain is 35.
    assert "2.9 % in a single gain" in done.stdout.replace("\n# ", " ")
    assert "fewer setpoints" in done.stdout.replace("\n# ", " ")


def test_it_speaks_of_a_long_period_and_of_options_that_it_cannot_analyse(tmp_path):
    path = saved(
        tmp_path,
        LINEAR.replace("period = 1", "period = 8")
        .replace("mv.u", 'mv."ü"')
        .replace(
            'unit = "°C" }\ndv.d = { point = "plant.d", range = [-50, 50] }\nmodel.y.u',
            'funnel_time = 16 }\ndv.d = { point = "plant.d", range = [-50, 50] }\nmodel.y."ü"',
        ),
    )
    output = command("tune", path).stdout
    assert "A shorter one would help" in output
    assert "Outside the analysis: funnel_time of y" in output
    assert [*tomllib.loads(output)["controllers"]["c"]["mv"]] == ["ü"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model-error", "100"], "--model-error: give a percentage from 0 to 90, not 100"),
        (["--noise", "nan"], "--noise: give a percentage"),
        (["--controller", "cc"], "did you mean 'c'?"),
        (["--set", "controllers.c.mv.u.on=false"], "there is no loop; switch them on"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, arguments, message):
    done = command("tune", saved(tmp_path), *arguments)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert message in done.stderr
