"""The spherical tank against hand calculations and an independent solver."""

import math

import pytest
from pydantic import ValidationError
from scipy.integrate import solve_ivp

from dmc_gateway_devices.simulators.spherical_tank import SphericalTank, SphericalTankSettings

SPHERE = math.pi * 125 / (5.5 / 60)  # π · height³ / full_outflow with the defaults, in seconds


def tank(inputs=(), **keys):
    device = SphericalTank("tank", SphericalTankSettings(type="spherical-tank", **keys))
    device.read(0)
    device.write(dict(inputs))
    return device


def level(device, now):
    return device.read(now).readings["level"].value


@pytest.mark.parametrize("start", [0, 0.01, 10, 66, 100])
def test_it_starts_at_rest(start):
    assert level(tank(level=start), 1e6) == pytest.approx(start, abs=1e-5)


def test_the_inflow_arrives_after_the_delay_and_the_disturbance_at_once():
    fed = tank({"inflow": 20})
    assert level(fed, 130) == pytest.approx(10)
    assert level(fed, 131) > 10.05
    assert level(tank({"disturbance": -5}), 1) < 9.98


@pytest.mark.parametrize("interval", [7, 700])
def test_a_large_step_follows_an_independent_solver_however_often_it_is_read(interval):
    def rate(_, x):
        return (0.25 * 20 / 5.5 - x**0.5) / (SPHERE * x * (1 - x))

    device = tank({"inflow": 25})
    levels = [level(device, now) for now in range(interval, 1401, interval)]
    assert levels[-1] == pytest.approx(
        100 * solve_ivp(rate, (130, 1400), [0.1], rtol=1e-11, atol=1e-13).y[0, -1]
    )


@pytest.mark.parametrize(("start", "gain", "lag"), [(10, 2.30, 244), (50, 5.14, 1515), (66, 5.91, 1562)])
def test_a_small_step_shows_the_documented_gain_and_lag(start, gain, lag):
    device = tank({"disturbance": 1e-3}, level=start)
    assert level(device, lag) - start == pytest.approx(1e-3 * gain * (1 - 1 / math.e), rel=3e-3)
    assert level(device, 20 * lag) - start == pytest.approx(1e-3 * gain, rel=3e-3)


def test_a_full_tank_drains_in_the_time_of_torricellis_law_and_fills_again():
    device, empty = tank({"inflow": 0}, level=100, delay=0), 4 / 15 * SPHERE
    assert level(device, empty - 3) > 0.5
    assert level(device, empty + 3) == 0
    device.write({"inflow": 2.75})
    assert level(device, 1e4) == pytest.approx(1)


def test_what_spills_is_lost():
    device = tank({"inflow": 100}, delay=0)
    assert level(device, 1e5) == pytest.approx(100)
    device.write({"inflow": 0})
    assert level(device, 1e5 + 60) == pytest.approx(level(tank({"inflow": 0}, level=100, delay=0), 60))


def test_a_draw_from_an_empty_tank_leaves_no_debt():
    device = tank({"disturbance": -100})
    assert level(device, 1e5) == 0
    device.write({"disturbance": 0})
    never_drawn = tank({"disturbance": device.read(1e5).readings["inflow"].value}, level=0)
    assert level(device, 1e5 + 10) == pytest.approx(level(never_drawn, 10))
    assert level(device, 1e6) == pytest.approx(10)


def test_a_level_that_the_inflow_cannot_hold_is_refused():
    with pytest.raises(ValidationError, match="raise max_inflow"):
        tank(level=90, max_inflow=5)
