import math
import random
import subprocess
import sys

import pytest
import tclab
from pydantic import ValidationError

from gateway.device import Point
from gateway.device.discovery import load_device_type

COUNT = 0.3223  # °C, one step of the converter


def make(**table):
    cls = load_device_type("tclab-sim")
    return cls("board", cls.settings_class.model_validate({"type": "tclab-sim", **table}))


def values(report):
    return {name: reading.value for name, reading in report.readings.items()}


def warm_up(device):
    device.write({"Q1": 60, "Q2": 30})
    return [values(device.read(now)) for now in range(0, 600, 5)]


def test_it_is_simulated_and_has_two_sensors_and_two_heaters():
    heater = Point("%", (0, 100), is_input=True, safe_value=0)
    assert make().simulated
    assert list(make().points.items()) == [
        ("T1", Point("degC")),
        ("T2", Point("degC")),
        ("Q1", heater),
        ("Q2", heater),
    ]


def test_it_gives_what_the_package_gives_with_the_same_noise(monkeypatch):
    monkeypatch.setattr(sys.modules["tclab.tclab"], "random", random.Random(7))
    reference = tclab.TCLabModel(synced=False)
    reference.tlast = 0
    reference.Q1(60)
    reference.Q2(30)
    for now, row in zip(range(0, 600, 5), warm_up(make(seed=7)), strict=True):
        reference.update(now)
        assert tuple(row.values()) == pytest.approx(reference.scan(), abs=1e-9)


@pytest.mark.parametrize(
    ("table", "heater", "gains"),
    [({}, "Q1", (0.599, 0.100)), ({}, "Q2", (0.050, 0.300)), ({"p1": 100}, "Q1", (0.300, 0.050))],
)
def test_the_gains_follow_the_pwm_limits(table, heater, gains):
    device = make(**table)
    device.write({heater: 100})
    settled = values(device.read(3000))
    assert [settled["T1"], settled["T2"]] == pytest.approx(
        [21 + 100 * gain for gain in gains], abs=COUNT + 0.1
    )


def test_the_seed_alone_decides_the_noise():
    first, second, other = make(), make(seed=0), make(seed=1)
    assert warm_up(first) == warm_up(second) != warm_up(other)


def test_reading_again_at_the_same_time_changes_nothing():
    device = make()
    device.write({"Q1": 60, "Q2": 30})
    rows = []
    for now in range(0, 600, 5):
        report = device.read(now)
        assert device.read(now) == report
        rows.append(values(report))
    assert rows == warm_up(make())


def test_it_prints_nothing_and_leaves_the_global_state_alone(capsys):
    before = random.getstate(), dict(vars(tclab.labtime))
    device = make()
    warm_up(device)
    device.close({})
    assert (random.getstate(), vars(tclab.labtime)) == before
    assert capsys.readouterr() == ("", "")


def test_importing_it_loads_no_plotting_or_notebook_library():
    code = "import sys, dmc_gateway_devices.tclab.sim; "
    code += "print({'matplotlib', 'IPython', 'tornado'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_write_is_limited_and_nan_is_dropped():
    device = make()
    device.write({"Q1": 150, "Q2": 20})
    device.write({"Q2": math.nan})
    assert values(device.read(0)).items() >= {"Q1": 100, "Q2": 20}.items()


def test_the_cut_out_ignores_writes_and_clears_5_degrees_lower_with_the_heaters_off():
    device = make(max_temperature=50)
    reports = []
    for now in range(2000):
        reports.append(device.read(now))
        if len(reports) > 1 and reports[-2].interlock and not reports[-1].interlock:
            break
        device.write({"Q1": 100, "Q2": 100})
    tripped = [report for report in reports if report.interlock]
    assert values(tripped[0])["T1"] == pytest.approx(50, abs=2 * COUNT)
    assert {report.problem for report in tripped} == {
        "T1 went above max_temperature (50 degC): the heaters are off until both sensors are down to 45 degC"
    }
    assert {values(report)[name] for report in [*tripped, reports[-1]] for name in ("Q1", "Q2")} == {0}
    assert 44 < values(reports[-1])["T1"] <= 45


def test_a_trip_between_two_distant_reads_cuts_the_heaters_and_is_reported_once():
    device = make(max_temperature=50)
    device.write({"Q1": 100})
    report = device.read(7200)
    assert report.interlock
    assert values(report) == pytest.approx({"T1": 21, "T2": 21, "Q1": 0, "Q2": 0}, abs=COUNT)
    assert not device.read(7205).interlock


def test_close_turns_the_heaters_off():
    device = make()
    device.write({"Q1": 50})
    device.close({"Q1": 30})
    assert values(device.read(0))["Q1"] == 0


@pytest.mark.parametrize("table", [{"p1": 256}, {"p2": -1}, {"max_temperature": 200}, {"seed": 1.5}])
def test_settings_out_of_range_are_refused(table):
    with pytest.raises(ValidationError, match=next(iter(table))):
        make(**table)
