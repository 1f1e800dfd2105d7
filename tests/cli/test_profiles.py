"""The commands on a controller that has an observer and limits a profile."""

import json
import re

import pytest
from rich.console import Console

from gateway.cli.live.faceplate import Faceplate
from rigs.configs import saved
from tests.cli.in_process import cli
from tests.runtime.bench import Bench
from tests.runtime.test_profiles import CONFIG, folder

__all__ = ["cli", "folder"]

# In manual the rod stays at 0, so it is 2 above this limit throughout.
TOO_HOT = CONFIG.replace('"auto"', '"manual"').replace("low = -20, high = 10", "high = -2")


def test_watch_shows_a_profiles_extremes_and_the_limit_that_it_has(folder):
    bench = Bench(saved(folder, TOO_HOT))
    bench.run(2)
    table, console = bench.scan.table, Console(width=80, color_system=None)
    faceplate = Faceplate(table.tags.values())
    with console.capture() as capture:
        console.print(faceplate.render({name: table.read(name) for name in faceplate.names}))
    assert re.search(
        r"Profile +unit +peak +trough +low +high +status *\nT .* 0.00 +0.00 +-2.00 +\w", capture.get()
    )


def test_tune_refuses_an_observer(cli, folder):
    code, said = cli(f"tune {saved(folder, CONFIG)}")
    assert (code, said.count("\n"), "does not analyse an observer" in said) == (2, 1, True)


def test_simulate_says_how_a_profile_kept_to_its_limit(cli, folder):
    line = f"simulate {saved(folder, TOO_HOT)} --duration 10"
    said = cli(line)[1]
    assert re.search(r"Profile +T .* 0 +0 +- +- +- +- +-2 +\w", said)
    assert re.search(r"as estimated.*\nT +10 +2\n", said)
    document, _ = json.JSONDecoder().raw_decode(cli(f"{line} --format json")[1])  # a warning follows it
    figures = document["controllers"]["c"]["profile"]["T"]
    assert (figures["time_outside_limits"], figures["worst_violation"]) == pytest.approx((10, 2))
