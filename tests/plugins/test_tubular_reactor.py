"""The reactor against Agudelo, Espinosa and De Moor's figures and an independent integration."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve

from dmc_gateway_devices.simulators.tubular_reactor import TubularReactor, TubularReactorSettings

LARGE_STEP = {"T_in": 364.0, "C_in": 0.023}


def reactor(**keys):
    return TubularReactor("reactor", TubularReactorSettings(type="tubular-reactor", **keys))


def values(device, now):
    return {name: reading.value for name, reading in device.read(now).readings.items()}


def test_it_starts_on_the_published_profile():
    device = reactor()
    start = values(device, 0)
    assert device.true_profiles()["temperature"].argmax() + 1 == 120
    assert (start["T_max"], start["T4"]) == pytest.approx((389.25, 352.68), abs=0.005)
    assert start["C_out"] == pytest.approx(1.699e-3, abs=5e-7)


@pytest.mark.parametrize("sections", [3, 10, 300])
def test_it_stays_where_it_starts(sections):
    device = reactor(sections=sections)
    assert values(device, 0) == pytest.approx(values(device, 1e6), rel=1e-9)


def test_without_control_the_large_step_settles_at_440_kelvin():
    device = reactor()
    device.write(LARGE_STEP)
    device.read(20)
    assert values(device, 21)["T_max"] == pytest.approx(440.5, abs=0.05)


def test_a_transient_matches_an_independent_integration():
    def rates(_, state):
        concentration, temperature = state.reshape(2, -1)
        reaction = concentration * np.exp(-11250 / (1.986 * temperature))
        cooling = 0.2 * (np.repeat([374.6, 310.1, 325.2], 100) - temperature)
        return np.append(
            -30 * np.diff(concentration, prepend=0.023) - 1e6 * reaction,
            -30 * np.diff(temperature, prepend=364) + 4.25e9 * reaction + cooling,
        )

    device = reactor()
    temperature = device.true_profiles()["temperature"]
    concentration = 0.02 * np.cumprod(30 / (30 + 1e6 * np.exp(-11250 / (1.986 * temperature))))
    exact = solve_ivp(rates, (0, 3), np.append(concentration, temperature), rtol=1e-9, atol=1e-12)
    device.write(LARGE_STEP)
    device.read(3)
    assert device.true_profiles()["temperature"] == pytest.approx(exact.y[300:, -1], abs=0.01)


def test_the_peak_covers_the_time_between_readings():
    seldom, often = reactor(), reactor()
    for device in (seldom, often):
        device.write({"T_in": 380.0})
        device.read(0.5)
        device.write({"T_in": 340.0})
    highest = max(values(often, now)["T_max"] for now in np.linspace(0.55, 15, 290))
    assert values(seldom, 15)["T_max"] == pytest.approx(highest, abs=0.01)
    assert highest > 400
    assert values(seldom, 16)["T_max"] == pytest.approx(389.25, abs=0.01)


def test_sensors_sit_where_the_config_puts_them():
    device = reactor(sensors=[0.4, 0.001])
    start, profile = values(device, 0), device.true_profiles()["temperature"]
    assert (start["T1"], start["T2"]) == (profile[119], profile[0])
    assert "T3" not in device.points


def test_a_sensor_beyond_the_outlet_is_refused():
    with pytest.raises(ValidationError, match="less than or equal to 1"):
        reactor(sensors=[1.1])


def test_the_hottest_and_richest_feed_stays_within_the_points_ranges():
    device = reactor()
    device.write({name: point.range[1] for name, point in device.points.items() if point.is_input})
    for name, value in values(device, 2).items():
        assert device.points[name].range[0] <= value <= device.points[name].range[1]


@pytest.mark.parametrize("column", range(5))
def test_the_linearisation_has_the_gains_of_small_steps(column):
    device = reactor(sections=60)
    plant = device.linearize()
    step = 1e-5 * plant.input_scale[column]
    device.write({plant.inputs[column]: plant.input_rest[column] + step})
    after = values(device, 60)
    moved = np.array([after[name] for name in plant.outputs]) - plant.output_rest
    expected = -plant.c @ spsolve(plant.a.tocsc(), plant.b[:, column]) * step
    assert moved / plant.output_scale == pytest.approx(expected / plant.output_scale, abs=2e-8)
