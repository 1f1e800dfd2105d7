"""The figures against hand calculations."""

import math
import tracemalloc

import numpy as np
import pytest

from gateway.simulation.frames import Frame, FrameRow, SampledSignal, SignalGroup, VariableKind
from gateway.simulation.metrics import Scorer
from gateway.simulation.trace import Trace
from gateway.tags import Mode

GROUP = SignalGroup("c", [SampledSignal(VariableKind.CV, "y", "c.y", "", (0, 100), "plant.y")])
OFF = math.nan


def frame(time, value, setpoint=OFF, high=100, not_auto=0):
    values = np.full((len(FrameRow), 1), np.nan)
    values[[FrameRow.TRUE, FrameRow.SETPOINT, FrameRow.LOW, FrameRow.HIGH, FrameRow.NOT_AUTO], 0] = (
        value,
        setpoint,
        0,
        high,
        not_auto,
    )
    return Frame(time, Mode.AUTO, values)


def scored(values, setpoints=OFF, high=100, period=1, events=()):
    scorer = Scorer(GROUP, events)
    for cycle, (value, setpoint) in enumerate(np.broadcast(values, setpoints)):
        scorer.add(frame(cycle * period, value, setpoint, high))
    return scorer.metrics(0)


def test_the_integrals_of_a_first_order_approach_are_its_time_constant_and_half_of_it():
    metrics = scored(1 - np.exp(-np.arange(0, 200, 0.1) / 10), 1, period=0.1)
    assert (metrics.iae, metrics.ise, metrics.overshoot) == pytest.approx((10, 5, 0), rel=1e-4)


def test_errors_count_only_from_the_cycle_at_which_the_setpoint_is_on():
    metrics = scored([0] * 5, [OFF, 2, 2, OFF, OFF], period=10)
    assert (metrics.iae, metrics.ise) == (40, 80)


def test_without_a_setpoint_there_is_no_figure_rather_than_a_perfect_one():
    metrics = scored([1, 2, 3])
    assert (metrics.iae, metrics.ise, metrics.overshoot) == (None, None, None)


@pytest.mark.parametrize(
    ("values", "setpoints", "events", "percent"),
    [
        pytest.param([0, 11, 10, 10, 7.5, 8], [10, 10, 10, 8, 8, 8], (), 25, id="the largest, up or down"),
        pytest.param([0, 10, 15, 10], 10, (2,), 0, id="a later load is none"),
        pytest.param([0, 5, 12, 10], 10, (1,), 20, id="an event on the way hides none"),
        pytest.param([0, 2, 5, 8, 8], [10, 8, 8, 8, 8], (), 0, id="lagging behind is none"),
        pytest.param([10, 12, 10], 10.01, (), None, id="starting on the setpoint is no step"),
    ],
)
def test_overshoot(values, setpoints, events, percent):
    assert scored(values, setpoints, events=events).overshoot == pytest.approx(percent)


def test_time_outside_counts_both_limits_but_not_riding_one():
    metrics = scored([5, 12, 13, 10 + 1e-6, 10 + 1e-6, -1, 5], high=10, period=2)
    assert (metrics.time_outside_limits, metrics.worst_violation) == (6, 3)


def test_travel_sums_moves_either_way_and_across_a_gap():
    metrics = scored([1, 3, math.nan, 0, 1])
    assert (metrics.travel, metrics.largest_move, metrics.least, metrics.most) == (6, 3, 0, 3)


def test_a_thinned_trace_keeps_a_spike_and_a_spell_of_one_cycle():
    trace = Trace(1, 20)
    for cycle in range(1000):
        trace.add(frame(cycle, {333: 9, 334: -4}.get(cycle, 0), not_auto=cycle == 700))
    times, values = trace.line(FrameRow.TRUE, 0)
    assert (len(times), times[0], times[-1], values.max(), values.min()) == (32, 0, 999, 9, -4)
    assert trace.spells(FrameRow.NOT_AUTO, 0) == [(640, 704)]


def test_memory_does_not_grow_with_the_run():
    scorer, trace = Scorer(GROUP), Trace(1, 20)

    def held_after(cycles):
        for cycle in cycles:
            scorer.add(last := frame(cycle, cycle % 7, 3))
            trace.add(last)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before = held_after(range(300))
        assert held_after(range(300, 2300)) - before < 2000 * 8  # less than one float a cycle
    finally:
        tracemalloc.stop()
