"""An integrating level under measured and unmeasured inflows, and noise."""

import numpy as np
import pytest

from rigs.configs import EXAMPLES
from rigs.trends import simulated

LEVEL = EXAMPLES / "level.toml"


@pytest.mark.parametrize("scenario", ["measured", "unmeasured"])
def test_the_outflow_takes_up_an_inflow_and_the_level_returns_without_offset(scenario):
    run = simulated(LEVEL, scenario)
    assert (run["level"][-1], run["outflow"][-1]) == pytest.approx((50, 50), abs=1e-3)
    assert run["level"].max() < 70


def test_feedforward_takes_most_of_the_upset_away():
    fed, blind = (
        simulated(LEVEL, "measured", f"controllers.tank.dv.feed.on={on}") for on in ("true", "false")
    )
    assert fed["level"].max() - 50 < (blind["level"].max() - 50) / 4


def test_the_filter_keeps_noise_from_the_pump_and_the_level_on_its_setpoint():
    calm, raw = simulated(LEVEL, "noisy"), simulated(LEVEL, "noisy", "controllers.tank.cv.level.filter=0")
    assert calm.travel("outflow") < raw.travel("outflow") / 10
    assert np.abs(calm["level"][calm.time > 3200] - 60).max() < 0.2  # the noise's standard deviation
