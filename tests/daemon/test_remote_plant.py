"""One gateway controls a plant that another process serves, and that process is killed and frozen."""

import os
import re
import signal
from contextlib import ExitStack, contextmanager

import pytest
from asyncua import ua
from asyncua.sync import Client

from gateway.tags import Mode, Reason
from rigs.configs import saved
from tests.daemon.process import running
from tests.support import PATIENCE, free_port, wait_until

MODEL = """
model.level.valve = { gain = 2, lags = [0.2] }
model.heat.power = { gain = 0.5, lags = [0.2] }
"""
PLANT = f"""
[devices.plant]
type = "linear-sim"
inputs = {{ valve = 30, power = 20 }}
outputs = {{ level = 50, heat = 40 }}
{MODEL}
"""
# The valve is held at a shed, so that any change of it during an outage is a stale move.
CONTROLLER = f"""
[controllers.unit]
period = 0.1
shed_after = 0.5
max_failures = 1000
solve_deadline = 60
mv.valve = {{ point = "plc.valve", range = [0, 100], max_move = 4, follow_time = 60 }}
mv.power = {{ point = "plc.power", range = [0, 100], max_move = 4, follow_time = 60, on_stop = 10 }}
cv.level = {{ point = "plc.level", range = [0, 100], setpoint = 60 }}
cv.heat = {{ point = "plc.heat", range = [0, 100], setpoint = 42 }}
{MODEL}
[devices.plc]
poll_period = 0.05
timeout = 4
max_age = 30
"""
DEVICES = {
    "opcua": """
type = "opcua"
url = "opc.tcp://127.0.0.1:PORT"
namespace = "urn:dmc-gateway:tags"
points.valve = { node = "s=plant.valve", input = true }
points.power = { node = "s=plant.power", input = true }
points.level = { node = "s=plant.level" }
points.heat = { node = "s=plant.heat" }
""",
    "modbus": """
type = "modbus"
host = "127.0.0.1"
port = PORT
points.valve = { address = 8000, type = "float32", input = true }
points.power = { address = 8004, type = "float32", input = true }
points.level = { address = 9000, type = "float32" }
points.heat = { address = 9004, type = "float32" }
""",
}
LARGEST_BUMP = 0.1  # % of an MV's span, against a max_move of 4


class Panel:
    """An operator's view of a daemon."""

    def __init__(self, client):
        self._client = client

    def __getitem__(self, tag):
        return self._client.get_node(f"ns=2;s={tag}").read_data_value(raise_on_bad_status=False).Value.Value

    def __setitem__(self, tag, value):
        self._client.get_node(f"ns=2;s={tag}").write_value(ua.DataValue(float(value)))

    def wait_for(self, tag, value, within=0.0):
        def reached():
            return (now := self[tag]) is not None and abs(now - value) <= within

        wait_until(reached, f"{tag} to be {value}")


@contextmanager
def panel_of(daemon):
    client = Client(daemon.url, timeout=PATIENCE, watchdog_intervall=600)
    client.aio_obj.session_timeout = 60_000
    with client:
        yield Panel(client)


class Site:
    """The two processes."""

    def __init__(self, folder, protocol, stack):
        self._folder, self._stack = folder, stack
        self._port = free_port()
        self._listen = f"{protocol}.port={self._port}"
        self._lives = 0
        self._logged = 0
        self.start_plant()
        text = CONTROLLER + DEVICES[protocol].replace("PORT", str(self._port))
        self.gateway = stack.enter_context(running(folder / "gateway", config=saved(folder, text)))
        self.publisher = stack.enter_context(panel_of(self.gateway))

    def start_plant(self):
        """Afresh each time, as a PLC is after a power cut."""
        self._lives += 1
        config = saved(self._folder, PLANT, f"plant{self._lives}.toml")
        # A gateway without a controller scans once a second, unless its watchdog asks for more.
        environment = os.environ | {"WATCHDOG_USEC": "80000"}
        self.plant = self._stack.enter_context(
            running(self._folder / f"plant{self._lives}", self._listen, config=config, env=environment)
        )

    def halt_plant(self, how):
        self._logged = len(self.gateway.err)
        self.plant.child.send_signal(how)
        os.waitid(os.P_PID, self.plant.child.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    def states_since_the_halt(self):
        return re.findall(r"state changed.*", self.gateway.err[self._logged :])

    def cycles(self, count):
        """Yields after each cycle that it sees, until `count` have passed."""
        first = seen = self.publisher["unit.heartbeat"]
        while seen < first + count:
            seen = wait_until(
                lambda seen=seen: (now := self.publisher["unit.heartbeat"]) > seen and now, "a cycle"
            )
            yield


@pytest.fixture(params=DEVICES)
def site(request, tmp_path):
    with ExitStack() as stack:
        yield Site(tmp_path, request.param, stack)


def controls_to(site, level):
    site.publisher["unit.level.setpoint"], site.publisher["unit.heat.setpoint"] = level, 42
    site.publisher.wait_for("unit.level.value", level, within=0.01)
    site.publisher.wait_for("unit.valve.value", 30 + (level - 50) / 2, within=0.01)
    site.publisher.wait_for("unit.power.value", 24, within=0.1)


def holds_and_then_sheds(site):
    wait_until(lambda: any("Shed:" in line for line in site.states_since_the_halt()[1:]), "the shed")
    first = site.states_since_the_halt()[0]
    assert "state=manual" in first
    assert "Holding:" in first
    assert (site.publisher["unit.state"], site.publisher["unit.reason"]) == (
        Mode.MANUAL,
        Reason.DEVICE_OFFLINE,
    )
    assert (site.publisher["plc.connected"], site.publisher["unit.level.value"]) == (False, None)


def stays_out_of_auto(site, plant, valve):
    """Until the plant is at rest with the power at its `on_stop`."""
    plant.wait_for("plant.heat", 35, within=0.002)
    for _ in site.cycles(3):
        assert (site.publisher["unit.state"], site.publisher["unit.reason"]) == (
            Mode.MANUAL,
            Reason.DEVICE_OFFLINE,
        )
    assert (plant["plant.valve"], plant["plant.power"]) == (pytest.approx(valve, abs=0.05), 10)


def bump_on_taking_over(site, plant):
    """The furthest that an MV strays in ten cycles of auto, with the setpoints where the plant is."""
    before = {name: plant[f"plant.{name}"] for name in ("valve", "power")}
    for name in ("level", "heat"):
        site.publisher[f"unit.{name}.setpoint"] = plant[f"plant.{name}"]
    site.publisher["unit.mode"] = Mode.AUTO
    site.publisher.wait_for("unit.state", Mode.AUTO)
    return max(abs(plant[f"plant.{name}"] - before[name]) for _ in site.cycles(10) for name in before)


def test_a_plant_that_is_killed_or_frozen_sheds_the_controller_which_takes_over_again_without_a_bump(site):
    site.publisher.wait_for("unit.level.value", 50)
    site.publisher["unit.mode"] = Mode.AUTO
    controls_to(site, 60)

    site.halt_plant(signal.SIGKILL)
    holds_and_then_sheds(site)
    site.start_plant()
    with panel_of(site.plant) as plant:
        stays_out_of_auto(site, plant, valve=30)
        after_the_kill = bump_on_taking_over(site, plant)
        controls_to(site, 56)

        site.halt_plant(signal.SIGSTOP)
        try:
            # Until it notices, the controller makes large moves towards this. None of them may arrive.
            site.publisher["unit.level.setpoint"] = 90
            holds_and_then_sheds(site)
        finally:
            site.plant.child.send_signal(signal.SIGCONT)
        stays_out_of_auto(site, plant, valve=33)
        after_the_freeze = bump_on_taking_over(site, plant)
        controls_to(site, 58)

    print(f"bumps: {after_the_kill:.2g} after the kill, {after_the_freeze:.2g} after the freeze")
    assert max(after_the_kill, after_the_freeze) < LARGEST_BUMP
