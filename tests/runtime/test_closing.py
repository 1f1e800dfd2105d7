"""Stopping, and `safe-state`, with plugins that know only the released `gateway.device` and misbehave."""

import sys
import threading
from types import SimpleNamespace

import pytest

from gateway.config import DeviceConfig
from gateway.config.outputs import LooseDocument
from gateway.device import Device, DeviceError, DeviceSettings, Point, PolledDevice, Reading, Report, polled
from gateway.runtime.field import closing
from gateway.runtime.field.closing import Closing, leave_safe
from gateway.runtime.field.owed import SafeValue
from gateway.runtime.safe_state import SafeState
from tests.support import PATIENCE, wait_until

POINTS = {"u": Point(is_input=True, safe_value=0), "remote": Point()}


@pytest.fixture
def never():
    """Hangs until the test is over."""
    over = threading.Event()
    yield lambda *_: over.wait()
    over.set()


def heater(deaf_to=0):
    """It ignores so many writes, and says nothing of it."""
    return SimpleNamespace(u=60, remote=1, deaf_to=deaf_to)


def set_on(plant, values):
    if plant.deaf_to:
        plant.deaf_to -= 1
    else:
        plant.u = values.get("u", plant.u)


def plain(plant):
    class Plain(Device):
        points = POINTS

        def read(self, now):
            return Report(True, {"u": Reading(plant.u), "remote": Reading(plant.remote)})

        def write(self, values):
            set_on(plant, values)

    return Plain


def threaded(plant):
    class Threaded(PolledDevice):
        points = POINTS

        def __init__(self, name, settings):
            super().__init__(name, settings, poll_period=0.02, close_timeout=PATIENCE)

        def poll(self):
            return Report(True, {"u": Reading(plant.u)})

        def send(self, values, deadline):
            set_on(plant, values)

        def leave_safe(self, values):
            set_on(plant, values)  # and takes it on trust

        connect = disconnect = lambda self: None

    return Threaded


def close(plugin, running=None, max_age=PATIENCE):
    config = DeviceConfig("d", plugin, DeviceSettings(type="own", max_age=max_age), POINTS)
    return leave_safe({"d": lambda: Closing(config, {"u": SafeValue(0)}, running)}, {})


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(closing, "CLOSING_TIME", PATIENCE)


@pytest.fixture
def hasty(monkeypatch):
    """For what is to fail."""
    monkeypatch.setattr(closing, "CLOSING_TIME", 0)
    monkeypatch.setattr(closing, "READ_BACK_TIME", 0.3)


@pytest.mark.parametrize("kind", [plain, threaded])
@pytest.mark.parametrize("deaf_to", [1, 6])
def test_a_plugin_that_loses_writes_unawares_is_read_back_and_tried_again(kind, deaf_to, patient):
    plant = heater(deaf_to)
    assert (close(kind(plant)), plant.u) == ({}, 0)


@pytest.mark.parametrize("kind", [plain, threaded])
def test_one_that_never_takes_the_value_is_not_called_safe(kind, monkeypatch):
    monkeypatch.setattr(closing, "CLOSING_TIME", 0)
    assert "u reads back 60 and not 0" in close(kind(heater(10**6)))["d"]


def test_without_a_read_back_only_a_plugins_own_close_can_vouch(hasty):
    class Blind(plain(heater())):
        def read(self, now):
            return Report(True)

    class Careful(Blind):
        def close(self, values):
            self.write(values)

    assert "u cannot be read back" in close(Blind)["d"]
    assert close(Careful) == {}


def test_a_close_that_fails_is_tried_on_a_new_device(patient):
    plant, made = heater(), []

    class Once(plain(plant)):
        def close(self, values):
            made.append(self)
            if len(made) == 1:
                raise DeviceError("busy")

    assert (close(Once), len(set(made))) == ({}, 2)


def test_a_frozen_plugin_is_replaced_by_a_new_one_that_makes_the_plant_safe(never, patient, monkeypatch):
    monkeypatch.setattr(polled, "LEAST_FREEZE", 0.3)
    monkeypatch.setattr(closing, "READ_BACK_TIME", 0.3)
    plugin = threaded(plant := heater())
    running = plugin("d", DeviceSettings(type="own", max_age=0.3))
    running.poll = never
    running.open()
    wait_until(lambda: polled.is_frozen(running), "the freeze")
    assert (close(plugin, running), plant.u) == ({}, 0)


def safe_state(tmp_path, monkeypatch, plugins, controllers=None):
    monkeypatch.setattr("gateway.config.devices.load_device_type", lambda name: plugins[name]())
    free = [] if controllers else ["u"]
    document = {"devices": {name: {"type": name, "writable": free} for name in plugins}}
    document["controllers"] = controllers or {}
    return SafeState(LooseDocument(tmp_path / "config.toml", document), tmp_path, everything=False).run()


@pytest.mark.parametrize("step", ["import", "__init__", "open", "read", "write", "close"])
@pytest.mark.parametrize("how", ["raises", "exits", "hangs"])
def test_no_plugin_keeps_another_device_from_being_made_safe(tmp_path, monkeypatch, never, step, how):
    for name in ("CLOSING_TIME", "LOADING_TIME", "READ_BACK_TIME"):
        monkeypatch.setattr(closing, name, 0.3)
    misdeed = {"raises": lambda *_: 1 / 0, "exits": lambda *_: sys.exit(3), "hangs": never}[how]
    rogue, plant = type("Rogue", (plain(heater()),), {step: misdeed}), heater()
    plugins = {"rogue": misdeed if step == "import" else lambda: rogue, "good": lambda: plain(plant)}
    outcome = safe_state(tmp_path, monkeypatch, plugins)
    assert (plant.u, "rogue may not have been left safe" in outcome.failures["rogue"]) == (0, True)


@pytest.mark.parametrize(("remote", "expected"), [(1, 5), (0, 60)])
def test_an_mv_is_made_safe_whatever_else_is_wrong_with_its_controller_unless_it_is_in_local(
    tmp_path, monkeypatch, remote, expected
):
    plant, publisher = heater(), heater()
    publisher.remote = remote
    mv = {"point": "a.u", "range": [0, 100], "on_stop": 5, "remote": "b.remote"}
    controllers = {"c": {"perod": 1, "model": "gone.json", "mv": {"u": mv, "v": {"point": 7}}, "cv": 3}}
    outcome = safe_state(
        tmp_path, monkeypatch, {"a": lambda: plain(plant), "b": lambda: plain(publisher)}, controllers
    )
    assert (plant.u, publisher.u, outcome.failures) == (expected, 60, {})
