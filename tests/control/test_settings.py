"""Each option's `changes`, against a controller that has kept no matrices."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gateway.control.controller import Controller
from gateway.control.settings import CV_OPTIONS, MV_OPTIONS, Within
from rigs.control import design_for, first_order, readings, settings_for

OPTIONS = {"mv": MV_OPTIONS, "cv": CV_OPTIONS}


def drawn(random, option, count):
    if option.element is bool:
        return random.random(count) < 0.8
    least, most = option.within if isinstance(option.within, tuple) else (-50, 50)
    if option.element is int:
        return random.integers(least, min(least + 3, most) + 1, count)
    return np.clip(max(least, 0) + random.uniform(0.1, 3, count) * min(1, (most - least) / 3), least, most)


def crowded(random, design):
    """Limits, setpoints and costs that get in each other's way, so that every option has a say."""
    counts = {"mv": len(design.mv_span), "cv": design.model.outputs}
    values = {
        kind: {name: drawn(random, option, counts[kind]) for name, option in options.items()}
        for kind, options in OPTIONS.items()
    }
    values["mv"]["low"] *= -1
    values["cv"]["low"] -= 1.5
    values["cv"]["high"] = np.maximum(values["cv"]["high"] - 1.5, values["cv"]["low"])
    values["cv"]["on"] &= random.random() < 0.8
    values["cv"]["setpoint_on"] &= random.random() < 0.5
    values["mv"]["resting_on"] &= random.random() < 0.5
    return settings_for(design, **values)


@cache
def case(seed):
    """A design, its readings, two sets of settings, and a fresh controller's result for the first."""
    random = np.random.default_rng(seed)
    design = design_for(first_order(random.normal(size=(3, 3)), lag=2.0))
    at_rest = readings(np.zeros(3), random.normal(size=3))
    wanted, others = replace(crowded(random, design), acting=False), crowded(random, design)
    return design, at_rest, wanted, others, Controller(design).step(at_rest, wanted)


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in OPTIONS for name in OPTIONS[kind]])
def test_a_changed_option_never_meets_stale_matrices(kind, name):
    for seed in range(25):
        design, at_rest, wanted, others, fresh = case(seed)
        group, other = getattr(wanted, kind), getattr(getattr(others, kind), name)
        if name in ("low", "high"):
            other = getattr(group, name) + (1 if name == "high" else -1)
        used = Controller(design)
        used.step(at_rest, replace(wanted, **{kind: replace(group, **{name: other})}))
        after = used.step(at_rest, wanted)
        assert (after.solved, fresh.solved) == (True, True)
        assert after.targets.mv == pytest.approx(fresh.targets.mv, abs=1e-5)
        assert after.plan.mv[0] == pytest.approx(fresh.plan.mv[0], abs=1e-4)


@pytest.mark.parametrize("within", [Within.RANGE, (-5, 10), (0, 100_000)])
def test_a_whole_number_must_be_bounded_to_fit_a_register(within):
    with pytest.raises(TypeError, match="offset 22 is a whole number"):
        replace(CV_OPTIONS["rank"], within=within)
