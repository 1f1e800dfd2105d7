"""The real daemon on a PLC that misbehaves, beside plugins that hang, with streams that fail."""

import os
import resource
import signal
import subprocess
from contextlib import closing, contextmanager

import pytest

from gateway.tags import Mode, Reason
from rigs.configs import STARTER, saved
from tests.daemon.process import COMMAND, command, install_plugin, overriding, running, unhurried
from tests.outside.mbpoll import Mbpoll
from tests.plugins.modbus.plc import OnTcp, Plc
from tests.support import PATIENCE, free_port, wait_until

OVEN = """
[devices.plc]
type = "modbus"
host = "127.0.0.1"
timeout = 10
max_age = 60
points.zone = { address = 0, type = "uint16" }
points.power = { address = 1, type = "uint16", input = true }
points.fan = { address = 2, type = "uint16", input = true }

[controllers.oven]
period = 0.2
mv.power = { point = "plc.power", range = [0, 100], on_stop = 0 }
mv.fan = { point = "plc.fan", range = [0, 100], on_stop = 100, on = false }
cv.zone = { point = "plc.zone", range = [0, 400], setpoint = 220, critical = true }
model.zone = { power = { gain = 2, lags = [5] }, fan = { gain = -1, lags = [5] } }
"""
POWER, FAN = 1, 2

# Its `read` hangs while a file exists, and it leaves a thread behind that would keep a process alive.
METER = """
import pathlib, threading, time
from gateway.device import Device, Report

class Plugin(Device):
    points = {}
    def open(self):
        threading.Thread(target=time.sleep, args=[1e6], daemon=False).start()
    def read(self, now):
        while (pathlib.Path(__file__).parent / "stall").exists():
            time.sleep(0.01)
        return Report(True)
    def write(self, values):
        pass
"""


@pytest.fixture
def plc():
    plc = Plc({0: 200, POWER: 40, FAN: 30})
    with closing(OnTcp(plc)) as served:
        plc.port = served.port
        yield plc


@contextmanager
def in_auto(tmp_path, plc, *overrides, **options):
    keys = [f"devices.plc.port={plc.port}", *unhurried("oven"), *overrides]
    with running(tmp_path, *keys, config=saved(tmp_path, OVEN), **options) as daemon:
        wait_until(lambda: daemon.read("plc.connected"), "the PLC")
        daemon.write("oven.mode", "auto")
        wait_until(lambda: plc.holding[POWER] > 40, "the heater to be moved")
        yield daemon


def safe_state(tmp_path, *words):
    return command("safe-state", tmp_path / "config.toml", "--state-dir", tmp_path / "state", *words)


def test_safe_state_leaves_a_live_daemon_alone_and_after_a_kill_sets_only_what_it_owned(tmp_path, plc):
    with in_auto(tmp_path, plc) as daemon:
        refused = safe_state(tmp_path)
        assert (refused.returncode, f"pid {daemon.child.pid}" in refused.stderr) == (1, True)
        assert b"\x06\x00\x01\x00\x00" not in plc.writes
        assert "stop it first" in command("forget", "--state-dir", tmp_path / "state", "--all").stderr
        daemon.stop(signal.SIGKILL)
    assert (safe_state(tmp_path).stdout, plc.holding[POWER], plc.holding[FAN]) == ("plc: safe\n", 0, 30)
    plc.holding[POWER] = 55
    assert ("nothing to set" in safe_state(tmp_path).stdout, plc.holding[POWER]) == (True, 55)
    assert (safe_state(tmp_path, "--all").returncode, plc.holding[POWER], plc.holding[FAN]) == (0, 0, 100)


def test_a_shed_reaches_a_heater_whose_read_back_is_what_broke_and_watch_shows_it_unconfirmed(tmp_path, plc):
    with in_auto(tmp_path, plc, "controllers.oven.shed_after=1") as daemon:
        plc.fault = lambda pdu: b"\x83\x04" if pdu[0] == 3 and pdu[2] <= POWER < pdu[2] + pdu[4] else None
        wait_until(lambda: plc.holding[POWER] == 0, "the shed")
        assert "power: NOT YET SAFE" in command("watch", "--once", "--url", daemon.url).stdout
        plc.fault = lambda pdu: None
        wait_until(lambda: not daemon.read("oven.safe_value_owed"), "the read-back")


def test_a_hung_scan_makes_values_bad_recovers_and_does_not_keep_a_stop_from_the_plant(tmp_path, plc):
    environment = install_plugin(tmp_path, "meter", METER)
    with in_auto(tmp_path, plc, "devices.meter.type=meter", env=environment) as daemon:
        for lasting in (False, True):
            (tmp_path / "stall").touch()
            wait_until(lambda: daemon.read("oven.reason") == Reason.SCAN_HUNG, "the hang to show")
            shown = [
                daemon.read(tag) for tag in ("oven.zone.value", "plc.zone", "oven.state", "plc.connected")
            ]
            assert shown == [None, None, Mode.MANUAL, False]
            assert "the device meter" in daemon.read("oven.reason_text")
            if not lasting:
                (tmp_path / "stall").unlink()
                wait_until(lambda: daemon.read("oven.state") == Mode.AUTO, "control to go on")
                assert (daemon.read("oven.zone.value"), len(daemon.read("oven.plan_time")) > 1) == (200, True)
        assert (daemon.stop(), plc.holding[POWER], plc.holding[FAN]) == (1, 0, 30)


def test_a_thread_that_a_plugin_leaves_behind_does_not_keep_the_daemon_alive(tmp_path):
    with running(
        tmp_path, "devices.meter.type=meter", env=install_plugin(tmp_path, "meter", METER)
    ) as daemon:
        assert daemon.stop() == 0


@pytest.mark.parametrize("fault", ["full disk", "reader gone", "pipe full", "closed"])
def test_nothing_about_its_streams_stops_or_stalls_control(tmp_path, fault):
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    while fault == "pipe full" and os.write(writer, bytes(1 << 20)) == 1 << 20:
        pass
    os.set_blocking(writer, True)
    port = free_port()
    words = [COMMAND, "run", STARTER, "--speed", "100", "--state-dir", tmp_path]
    words += overriding(["opcua.enabled=false", f"modbus.port={port}"])
    redirection = {"full disk": ">/dev/full 2>&1", "closed": ">&- 2>&-"}.get(fault, "")
    with open(reader, "rb") as far, open(writer, "wb") as near:  # noqa: PTH123
        if fault == "reader gone":
            far.close()
        with subprocess.Popen(
            ["sh", "-c", f'exec "$@" {redirection}', "sh", *words], stdout=near, stderr=near
        ) as child:
            try:
                wait_until((tmp_path / "running").exists, "the start")
                wait_until(lambda: Mbpoll(port).read_register(903) > 20, "20 cycles")
                child.terminate()
                assert child.wait(PATIENCE) == 0
            finally:
                child.kill()


def test_the_log_resumes_after_a_failed_write_and_says_that_it_has_a_gap(tmp_path):
    with running(tmp_path) as daemon:
        limits = resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        daemon.write("lab.mode", "manual")
        daemon.write("lab.Q1.on", "off")
        resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, limits)
        assert daemon.stop() == 0
    assert "could not be written to the log" in daemon.err
    assert "outputs=safe" in daemon.err


@pytest.mark.parametrize("form", ["text", "json"])
def test_the_journal_gets_priorities_and_neither_a_second_time_stamp_nor_the_welcome(tmp_path, form):
    with (journal := tmp_path / "journal").open("w") as stream:
        status = journal.stat()
        environment = os.environ | {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        keys = [
            "opcua.enabled=false",
            "modbus.port=0",
            "controllers.lab.cv.T1.setpoint=70",
            f"log.format={form}",
        ]
        words = [COMMAND, "run", STARTER, "--state-dir", tmp_path, *overriding(keys)]
        with subprocess.Popen(words, stdout=stream, stderr=stream, env=environment) as child:
            try:
                wait_until(lambda: "serving" in journal.read_text(), "the start")
                subprocess.run(words, stdout=stream, stderr=stream, env=environment)  # which is refused
            finally:
                child.terminate()
    lines = journal.read_text().splitlines()
    assert {line[:3] for line in lines} == {"<3>", "<4>", "<6>"}
    assert {line[3] for line in lines if line[1] != "3"} == {"[" if form == "text" else "{"}
