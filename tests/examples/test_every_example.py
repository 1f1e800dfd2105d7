"""What holds for each file in examples/."""

import pytest

from gateway.config import load_config
from gateway.simulation.simulation import Simulation
from gateway.tags import Mode
from rigs.configs import EXAMPLES
from tests.daemon.process import running, unhurried
from tests.support import wait_until

every_example = pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)


@every_example
def test_it_passes_the_check_without_warnings(path):
    assert load_config(path).warnings == []


@every_example
def test_each_scenario_runs_past_its_last_event_and_is_in_auto(path):
    config = load_config(path)
    assert config.scenarios
    for scenario in config.scenarios.values():
        last_event = max((event.at for event in scenario.events), default=0)
        period = max(controller.design.period for controller in config.controllers.values())
        simulation = Simulation(config, scenario, last_event + 10 * period)
        assert max(simulation.cycles()) > last_event
        assert {simulation.state(name) for name in config.controllers} == {Mode.AUTO}, scenario.name


@every_example
def test_it_cycles_in_auto_under_the_daemon(path, tmp_path):
    name, controller = next(iter(load_config(path).controllers.items()))
    flags = "--speed", 5 * controller.design.period, "--state-dir", tmp_path / "state"
    with running(tmp_path, *unhurried(name), config=path, flags=flags) as daemon:

        def cycling_in_auto():
            return daemon.read(f"{name}.heartbeat") >= 2 and daemon.read(f"{name}.state") == Mode.AUTO

        wait_until(cycling_in_auto, "two cycles in auto")
        assert daemon.stop() == 0
