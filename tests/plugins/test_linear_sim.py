import math

import pytest

from dmc_gateway_devices.simulators.linear import LinearSim


def plant(**response):
    table = {"type": "linear-sim", "inputs": {"u": 10}, "outputs": {"y": 19}, "model": {"y": {"u": response}}}
    device = LinearSim("plant", LinearSim.settings_class.model_validate(table))
    device.read(0)
    return device


def output(device, now):
    return device.read(now).readings["y"].value


def test_it_rests_where_the_config_says():
    assert output(plant(gain=3, lags=[5]), 100) == 19


def test_it_is_exact_at_uneven_times_with_any_delay():
    device = plant(gain=2, lags=[10], delay=3.3)
    device.write({"u": 11})
    assert output(device, 1.7) == 19
    device.write({"u": 8})
    for now in (4, 5.1, 17.25):
        by_hand = sum(
            2 * size * -math.expm1(-max(now - at - 3.3, 0) / 10) for at, size in ((0, 1), (1.7, -3))
        )
        assert output(device, now) == pytest.approx(19 + by_hand, abs=1e-9)


@pytest.mark.parametrize(
    "response", [{"num": [0.5], "den": [1, 0]}, {"step": [1, 2], "period": 2, "integrating": True}]
)
def test_it_integrates(response):
    device = plant(**response)
    device.write({"u": 12})
    assert output(device, 1000) == pytest.approx(1019)


def test_paths_of_any_order_and_delay_add_up():
    model = {
        "y": {"a": {"gain": 2, "lags": [10, 5]}, "b": {"gain": 3, "lags": [4]}},
        "z": {"a": {"gain": 1, "lags": [4], "delay": 2}, "b": {"step": [1, 2], "period": 4}},
    }
    table = {"type": "linear-sim", "inputs": {"a": 0, "b": 0}, "outputs": {"y": 1, "z": 0}, "model": model}
    device = LinearSim("plant", LinearSim.settings_class.model_validate(table))
    device.read(0)
    device.write({"b": -1, "a": 2})
    readings = device.read(8).readings
    two_lags = 1 - 2 * math.exp(-0.8) + math.exp(-1.6)
    assert readings["y"].value == pytest.approx(1 + 4 * two_lags + 3 * math.expm1(-2), abs=1e-9)
    assert readings["z"].value == pytest.approx(-2 * math.expm1(-1.5) - 2, abs=1e-9)


def test_it_follows_step_coefficients():
    device = plant(step=[0, 0.7, 1], period=2)
    device.write({"u": 20})
    assert [output(device, now) for now in (2, 3, 4, 6, 99)] == pytest.approx([19, 22.5, 26, 29, 29])


def test_a_plant_that_has_run_away_gives_no_reading():
    device = plant(num=[1], den=[1, -1])
    device.write({"u": 11})
    reports = [device.read(now) for now in range(100, 1000, 100)]
    assert "y" in reports[0].readings
    assert "y" not in reports[-1].readings
