"""Each fault at each request of a shed, a stop and `safe-state`. The heater must end up off every time."""

import gc
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import product

import pytest

from dmc_gateway_devices.modbus.link import UnitLink
from dmc_gateway_devices.opcua.channel import ClientChannel
from dmc_gateway_devices.tclab.link import BoardLink
from gateway.config import salvage_config
from gateway.config.outputs import LooseDocument
from gateway.device import PolledDevice
from gateway.runtime.clock import RealClock
from gateway.runtime.field import closing
from gateway.runtime.safe_state import SafeState
from gateway.runtime.scan import Scan
from gateway.tags import Mode, Writer
from tests.plugins.modbus.plc import WRITES
from tests.plugins.opcua.server import Plc
from tests.safety.devices import (
    HOT,
    INJECTORS,
    THE_WRITE,
    TIMEOUT,
    Board,
    Fault,
    Injector,
    ModbusConverter,
    ModbusRtu,
    ModbusTcp,
    OpcUa,
)
from tests.support import PATIENCE, lasting_writes, wait_until

__all__ = ["lasting_writes"]

# The asyncua client leaves a socket to the collector when it is cut off at some moments of connecting.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")

CASES_AT_ONCE = 12


@pytest.fixture(scope="module")
def server():
    plc = Plc()
    yield plc
    plc.stop()


@pytest.fixture(autouse=True)
def seams(monkeypatch):
    """Each plugin's last step before the wire asks the injector. Closing gets time for a busy machine."""

    def tap(owner, method, address, is_write):
        def tapped(self, request, *rest):
            INJECTORS[address(self)].in_the_plugin(is_write(request))
            return usual(self, request, *rest)

        usual = getattr(owner, method)
        monkeypatch.setattr(owner, method, tapped)

    tap(
        UnitLink,
        "ask",
        lambda link: link._settings.serial_port or link._settings.port,
        lambda pdu: pdu[0] in WRITES,
    )
    tap(ClientChannel, "call", lambda channel: channel._url, lambda request: request.__name__ == "write")
    tap(BoardLink, "_send", lambda link: link._port.port, lambda lines: any("Q1" in line for line in lines))
    usual = PolledDevice.__init__
    monkeypatch.setattr(
        PolledDevice, "__init__", lambda *own, **keys: usual(*own, **keys | {"close_timeout": PATIENCE})
    )
    monkeypatch.setattr(closing, "LOADING_TIME", PATIENCE)
    yield
    gc.collect()  # or a later test would get the warning of a socket left to the collector


def document(rig):
    """The sensor is on a simulator, so that it can fail without a request to the heater's device."""
    response = {"gain": 1, "lags": [0.5]}
    sensor = {"type": "linear-sim", "inputs": {"t": 20}, "outputs": {"o": 0}, "model": {"o": {"t": response}}}
    controller = {
        "period": 0.1,
        "shed_after": 0,
        "max_failures": 10**6,
        "solve_deadline": PATIENCE,
        "mv": {
            "Q1": {"point": "d.Q1", "range": [0, 100], "low": HOT, "high": HOT, "on_stop": 0, "max_move": 100}
        },
        "cv": {"T": {"point": "sensor.t", "range": [0, 100]}},
        "model": {"T": {"Q1": response}},
    }
    controller["mv"]["Q1"]["follow_time"] = PATIENCE
    device = rig.keys | {"timeout": TIMEOUT, "poll_period": 2, "max_age": PATIENCE}
    return {"devices": {"d": device, "sensor": sensor}, "controllers": {"c": controller}}


def scan_until(scan, condition, what):
    give_up_at = scan.time + PATIENCE
    while not condition():
        assert scan.time < give_up_at, f"waited {PATIENCE} s for {what}"
        scan.run_next()


@contextmanager
def heating(rig, folder):
    config, problems = salvage_config(folder / "config.toml", document(rig))
    problems.raise_errors()
    scan = Scan(config, RealClock(threading.Event()), 0.1)

    def is_heating():
        if scan.table.read("c.Q1.value").value is not None:
            scan.table.write({"c.mode": int(Mode.AUTO)}, Writer("test"))
        elif "write-only" in (scan.table.read("d.problem").value or "") and not rig.heater:
            scan.table.write({"c.Q1.output": 1.0}, Writer("test"))
        state, value = (sample.value for sample in scan.table.read_many(["c.state", "c.Q1.value"]))
        return (state, value, rig.heater) == (Mode.AUTO, HOT, HOT)

    mailbox = scan._devices["d"].device._mailbox
    scan.open()
    try:
        scan_until(scan, is_heating, "the heater to come on")
        wait_until(lambda: not (mailbox._writes or mailbox._step[0]), "the last move to be read back")
        yield scan
    finally:
        if not mailbox.closing:
            scan.close()


def shed(rig, folder):
    with heating(rig, folder) as scan:
        scan.table.write({"sensor.t": 1e6}, Writer("test"))
        rig.injector.arm()
        scan_until(scan, lambda: scan.table.read("c.safe_value_owed").value, "the shed")
        scan_until(scan, lambda: not scan.table.read("c.safe_value_owed").value, "the read-back")
        return rig.heater, rig.injector.count, {}


def stop(rig, folder):
    with heating(rig, folder) as scan:
        rig.injector.arm()
        failures = scan.close()
        return rig.heater, rig.injector.count, failures


def safe_state(rig, folder):
    rig.heat()
    rig.injector.arm()
    outcome = SafeState(LooseDocument(folder / "config.toml", document(rig)), folder, everything=False).run()
    return rig.heater, rig.injector.count, outcome.failures


# The Modbus plugin's own tests give each fault to the closing of a device behind a converter.
@pytest.mark.parametrize(
    ("kind", "sequence"),
    [*product([ModbusTcp, ModbusRtu, OpcUa, Board], [shed, stop, safe_state]), (ModbusConverter, shed)],
)
def test_once_the_device_is_well_again_the_output_is_safe(kind, sequence, server, tmp_path):
    def play(fault, number=None):
        (folder := tmp_path / f"{fault.name}-{number}").mkdir()
        with kind(injector := Injector(fault, number), folder, server) as rig:
            heater, requests, failures = sequence(rig, folder)
        assert (heater, failures) == (0, {}), f"{fault.name} at request {number}"
        return injector.hit if number else requests

    with ThreadPoolExecutor(CASES_AT_ONCE) as pool:
        requests = dict(zip(Fault, pool.map(play, Fault), strict=True))
        cases = [(fault, number) for fault in Fault for number in (THE_WRITE, *range(1, requests[fault] + 1))]
        hits = dict(zip(cases, pool.map(play, *zip(*cases, strict=True)), strict=True))
    print(f"{sum(hits.values())} faults in {len(cases)} cases")
    assert all(hits[fault, number] for fault in Fault for number in (THE_WRITE, 1))
