"""A second scan takes over a plant that has gone on running."""

from dataclasses import replace

import pytest

from dmc_gateway_devices.simulators.linear import LinearSim
from gateway.config import load_config
from gateway.runtime.clock import SimulatedClock
from gateway.runtime.restart import Restart
from gateway.runtime.scan import Scan
from gateway.tags import Mode, Writer
from rigs.configs import saved
from tests.runtime.bench import Bench


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts scans on one linear plant, which passes for a real one. `away` seconds pass first."""
    monkeypatch.setattr(LinearSim, "simulated", False)
    plant = load_config(saved(tmp_path)).devices["plant"].create()
    seconds = [0.0]

    class Lasting(LinearSim):
        def read(self, now):
            seconds[0] = self.origin + now
            return plant.read(seconds[0])

        def write(self, values):
            plant.write(values)

    def start(*keys, restart=None, away=0):
        Lasting.origin = seconds[0] + away
        config = load_config(saved(tmp_path), [f"controllers.c.{key}" for key in keys])
        devices = {"plant": replace(config.devices["plant"], plugin=Lasting)}
        return Scan(replace(config, devices=devices), SimulatedClock(), 1.0, restart)

    return start


def outputs(scan, count):
    return [scan.table.read("c.u.output").value for _ in range(count) if scan.run_next()]


WRITTEN = {"c.mode": 2, "c.y.setpoint": 70.0}


def in_mid_move(start, *keys):
    scan = start(*keys)
    scan.table.write(WRITTEN, Writer("test"))
    outputs(scan, 8)
    return scan


def test_resuming_makes_the_very_moves_that_would_have_been_made(start):
    first = in_mid_move(start, "resume_within=10")
    second = start("resume_within=10", restart=Restart(WRITTEN, first.checkpoints(), 1.0), away=1)
    reference = Bench(first._config.path, ["controllers.c.allow_unattended_start=true"])
    reference["c.y.setpoint"] = 70
    assert outputs(second, 20) == pytest.approx(reference.record(28, "c.u.output")[8:].tolist())


def test_the_prediction_is_carried_over_an_outage(start):
    first = in_mid_move(start, "resume_within=10")
    second = start("resume_within=10", restart=Restart(WRITTEN, first.checkpoints(), 6.0), away=6)
    outputs(second, 10)
    assert second.table.read("c.y.error").value == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "outage", "damage"),
    [
        ([], 1, b""),
        (["resume_within=10"], 11, b""),
        (["resume_within=10", "model.y.u.gain=3"], 1, b""),
        (["resume_within=10"], 1, b"?"),
    ],
)
def test_otherwise_a_real_plant_starts_in_manual_and_gets_no_old_output(start, keys, outage, damage):
    first = in_mid_move(start)
    standing = first.table.read("c.u.output").value
    restart = Restart(WRITTEN | {"c.u.output": 99.0}, {"c": damage + first.checkpoints()["c"]}, outage)
    second = start(*keys, restart=restart, away=outage)
    assert outputs(second, 3) == [standing] * 3
    assert [second.table.read(name).value for name in WRITTEN] == [Mode.MANUAL, 70]


def test_a_restart_does_not_undo_a_shed(start):
    keys = "resume_within=10", "allow_unattended_start=true", "cv.y.valid_range=[0, 40]", "shed_after=0"
    first = in_mid_move(start, *keys)
    assert first.table.read("c.reason_text").value.startswith("Shed")
    second = start(*keys, restart=Restart(WRITTEN, first.checkpoints(), 1.0), away=1)
    outputs(second, 2)
    third = start(*keys, restart=Restart(WRITTEN, second.checkpoints(), 1.0), away=1)
    assert [bench.table.read("c.mode").value for bench in (second, third)] == [Mode.MANUAL] * 2


def test_a_fault_that_meets_a_resumed_controller_sends_its_mvs_to_on_stop(start):
    first = in_mid_move(start, "resume_within=10")
    keys = "resume_within=10", "cv.y.valid_range=[0, 1]", "shed_after=2", "mv.u.on_stop=3"
    assert outputs(start(*keys, restart=Restart(WRITTEN, first.checkpoints(), 1.0), away=1), 5)[-1] == 3


def test_a_setpoint_that_was_given_but_not_switched_on_comes_back(tmp_path):
    bench = Bench(
        saved(tmp_path),
        ['controllers.c.cv.y={point="plant.y",range=[0,200]}'],
        Restart({"c.y.setpoint": 44.0}),
    )
    assert bench.record(3, "c.y.setpoint").tolist() == [44] * 3


def test_a_simulator_gets_its_mode_and_its_inputs_back(tmp_path):
    bench = Bench(saved(tmp_path), restart=Restart({"c.mode": 0, "c.u.output": 44.0, "plant.d": 3.0}))
    assert bench.run(2) == [{"d": 3}, {"u": 44}]


def test_an_unattended_start_without_resume_within_does_not_undo_a_shed(start):
    keys = "allow_unattended_start=true", "cv.y.valid_range=[0, 40]", "shed_after=0"
    first = in_mid_move(start, *keys)
    assert first.has_shed("c")
    second = start(*keys, restart=Restart(WRITTEN, first.checkpoints(), 1.0), away=1)
    assert second.table.read("c.mode").value == Mode.MANUAL
