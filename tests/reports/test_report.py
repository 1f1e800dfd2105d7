"""What the page holds."""

from html.parser import HTMLParser

import numpy as np
import pytest

from gateway.config import load_config
from gateway.config.scenarios import Scenario
from gateway.reports.plotting import TimeUnit
from gateway.reports.simulation.operating_map import operating_map
from gateway.reports.simulation.page import simulation_report
from gateway.simulation.frames import FrameRow
from gateway.simulation.simulation import Simulation
from rigs.configs import EXAMPLES, LINEAR, saved
from tests.simulation.loops import TANK, finished, wide_config

OPTIMIZING = (EXAMPLES / "tclab-optimizing.toml").read_text(encoding="utf-8")


class Page(HTMLParser):
    def __init__(self, run):
        super().__init__()
        self.elements, self.attributes, self.texts = [], [], []
        self.feed(simulation_report(run, {}))

    def handle_starttag(self, tag, attrs):
        self.elements.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def run(tmp_path):
    def run(text, *overrides, scenario="s", duration=None, plan_at=None):
        config = load_config(saved(tmp_path, text), overrides)
        simulation = Simulation(config, config.scenarios.get(scenario, Scenario()), duration)
        return finished(simulation, plotted=True, plan_at=plan_at)

    return run


def test_the_page_has_every_part_and_refers_to_nothing_outside_itself(run):
    page = Page(run(OPTIMIZING, scenario="cost-change", duration=1500))
    parts = {"CV T1 (degC)", "MV Q2 (%)", "lab.Q2.cost is set to -1", "The plan at 20 min", "optimum", "IAE"}
    assert parts - set(page.texts) == set()
    assert {value[0] for name, value in page.attributes if name.endswith(("href", "src"))} == {"#"}
    assert {"script", "link", "img", "image"} & set(page.elements) == set()


def test_a_unit_stays_text(run):
    unit = r"$\no_$<script>&amp;温"
    page = Page(run(TANK, f"controllers.c.cv.y.unit='{unit}'", duration=100))
    assert ({unit, f"CV y ({unit})"} - set(page.texts), "script" in page.elements) == (set(), False)


def test_a_failed_sensor_is_shaded_and_the_plant_is_still_scored(run):
    failed = run(TANK, 'scenarios.s.events=[{at=0, fail="plant.y"}]', duration=100)
    assert {"bad reading", "not in auto", "the sensor of plant.y fails"} - set(Page(failed).texts) == set()
    assert failed.records[0].scorer.metrics(0).iae == 100


def test_a_sensor_that_lies_is_drawn_beside_the_truth(run):
    lying = run(TANK, 'scenarios.s.events=[{at=0, fail="plant.y", value=1}]', duration=100)
    assert {"reading", "plant"} - set(Page(lying).texts) == set()
    assert lying.records[0].scorer.metrics(0).iae == pytest.approx(100)


def test_the_plan_is_the_one_in_force_at_the_chosen_time_and_its_first_move_is_made(run):
    record = run(TANK, duration=100, plan_at=25).records[0]
    assert (record.plan.frame.time, record.plan.planned[1][0]) == (
        20,
        record.trace.line(FrameRow.TRUE, 1)[1][3],
    )


def test_what_followed_a_plan_is_kept_to_the_end_of_its_horizon(run):
    plan = run(LINEAR, duration=200, plan_at=50).records[0].plan
    assert [time - 50 for time, _ in plan.course if time > 50] == plan.ahead.tolist()


def test_in_manual_there_is_no_plan_and_no_optimum(run):
    texts = Page(run(OPTIMIZING, "controllers.lab.start_mode=manual", duration=20)).texts
    assert "There is none: the controller was in manual throughout." in texts
    assert "Operating map" not in texts


def test_the_maps_region_has_the_papers_optima_for_corners(run):
    corners = operating_map(run(OPTIMIZING, duration=20).records[0]).feasible_mvs()
    for optimum in ([14.38, 25.58], [45.10, 75]):
        assert np.abs(corners - optimum).max(axis=1).min() < 0.005


def test_the_map_follows_a_gain_multiplier(run):
    chart = operating_map(run(OPTIMIZING, "controllers.lab.mv.Q2.gain_multiplier=2", duration=5).records[0])
    assert chart.gain == pytest.approx(np.array([[0.5930, 2 * 0.0967], [0.2546, 2 * 0.2869]]))


def test_limits_that_conflict_leave_no_region(run):
    clash = run(OPTIMIZING, "controllers.lab.cv.T1.low=55", "controllers.lab.cv.T2.high=31", duration=20)
    assert any("No steady state is within all limits" in text for text in Page(clash).texts)


def test_each_controller_is_recorded_at_its_own_period(run):
    both = run(
        TANK + LINEAR.replace("plant", "other").replace("controllers.c", "controllers.fast"), duration=30
    )
    assert [len(record.trace.line(FrameRow.TRUE, 0)[0]) for record in both.records] == [4, 31]
    assert {"Controller c", "Controller fast", "DV d"} - set(Page(both).texts) == set()


def test_a_wide_controller_has_every_trend_and_the_plans_that_move_most(run):
    texts = Page(run(wide_config(2, 13), duration=20)).texts
    assert sorted(texts.count(f"CV y{cv}") for cv in range(13)) == [1] + [2] * 12


def test_a_plant_that_runs_away_without_a_controller_is_still_drawn(run):
    text = TANK.partition("[controllers.c]")[0]
    step = 'scenarios.s.events=[{at=0, tag="plant.u", value=1}]'
    runaway = run(text, "devices.plant.model.y.u={num=[1], den=[1, -5]}", step, duration=200)
    assert "point y" in Page(runaway).texts
    assert runaway.records[0].scorer.metrics(1).final is None


@pytest.mark.parametrize(("seconds", "unit"), [(90, "s"), (3600, "min"), (86_400, "h"), (1e6, "days")])
def test_time_is_in_a_unit_that_suits_the_run(seconds, unit):
    assert TimeUnit.for_span(seconds).name == unit
