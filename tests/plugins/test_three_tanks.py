"""The three tanks against their published equations."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.integrate import solve_ivp

from dmc_gateway_devices.simulators.three_tanks import ThreeTanks, ThreeTanksSettings

DISCHARGE = np.array([1900, 2000, 2100])


def tanks(inputs=(), **keys):
    device = ThreeTanks("tanks", ThreeTanksSettings(type="three-tanks", **keys))
    device.write(dict(inputs))
    return device


def levels(device, now):
    return np.array([device.read(now).readings[f"level{tank}"].value for tank in (1, 2, 3)])


@pytest.mark.parametrize("inflow", [0, 5.5, 9.9])
def test_it_starts_at_rest(inflow):
    assert levels(tanks(inflow=inflow), 1e4) == pytest.approx((1000 * inflow / DISCHARGE) ** 2)


@pytest.mark.parametrize("interval", [7, 420])
@pytest.mark.parametrize("diameters", [[30, 30, 30], [40, 25, 35]])
def test_a_large_step_follows_an_independent_solver_however_often_it_is_read(interval, diameters):
    def rate(_, level):
        flows = np.append(9000, DISCHARGE * np.sqrt(level))
        return -np.diff(flows) / (np.pi * level * (diameters - level))

    device = tanks({"inflow": 10, "disturbance": -1}, inflow=5.5, diameters=diameters)
    seen = [levels(device, now) for now in range(interval, 421, interval)]
    exact = solve_ivp(rate, (0, 7), (5500 / DISCHARGE) ** 2, rtol=1e-11, atol=1e-13).y[:, -1]
    assert seen[-1] == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(("inflow", "gain"), [(7.7, 3.5), (5.5, 2.5), (9.9, 4.5)])
def test_it_has_the_gains_of_the_published_models(inflow, gain):
    device = tanks({"disturbance": 0.01}, inflow=inflow)
    start = levels(device, 0)[2]
    assert (levels(device, 3600)[2] - start) / 0.01 == pytest.approx(gain, abs=0.01)


def test_what_the_first_tank_spills_does_not_reach_the_others():
    assert levels(tanks({"inflow": 15}), 7200) == pytest.approx(30 * (1900 / DISCHARGE) ** 2)


def test_a_draw_larger_than_the_feed_leaves_the_tanks_empty():
    assert levels(tanks({"disturbance": -15}), 3600) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"inflow": 11}, "spills above 10.41 L/min"),
        ({"max_inflow": 5}, "above max_inflow"),
        ({"discharge": [1e7, 2000, 2100]}, "under a second"),
    ],
)
def test_tanks_that_cannot_start_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        tanks(**keys)
