import os
import select
import shutil
import signal
import socket
import subprocess

import pytest

from gateway.runtime.process.systemd import Notifier
from rigs.configs import ROOT
from tests.daemon.process import COMMAND, command, install_plugin, running
from tests.support import PATIENCE, require_tool, wait_until

UNIT = ROOT / "systemd" / "dmc-gateway@.service"
WATCHDOG = 0.4  # seconds

# A device plugin of an outside package. Its `read` hangs for as long as a file exists.
STALLING_PLUGIN = """
import pathlib, time
from gateway.device import Device, Report

class Plugin(Device):
    points = {}
    def read(self, now):
        folder = pathlib.Path(__file__).parent
        while (folder / "stall").exists():
            (folder / "stalled").touch()
            time.sleep(0.01)
        return Report(True)
    def write(self, values):
        pass
"""


@pytest.fixture
def manager():
    """Stands in for systemd, on an abstract socket."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("")
        listener.settimeout(PATIENCE)
        yield listener


def environment(manager, **more):
    address = "@" + manager.getsockname()[1:].decode()
    return os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": f"{1e6 * WATCHDOG:.0f}"} | more


def waiting(manager):
    manager.setblocking(False)
    try:
        return [manager.recv(999), *waiting(manager)]
    except BlockingIOError:
        return []
    finally:
        manager.settimeout(PATIENCE)


def test_ready_watchdog_and_stopping_are_sent_however_long_the_period(tmp_path, manager):
    with running(tmp_path, "controllers.lab.period=600", env=environment(manager)) as daemon:
        assert manager.recv(999).startswith(b"READY=1\n")
        assert [manager.recv(999) for _ in range(3)] == [b"WATCHDOG=1"] * 3
        # A full queue would lose the farewell, so no more may be sent between emptying it and the signal.
        daemon.child.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, daemon.child.pid, os.WSTOPPED)
        waiting(manager)
        daemon.child.terminate()
        assert daemon.stop(signal.SIGCONT) == 0
    assert waiting(manager)[-1] == b"STOPPING=1"


def test_a_hung_scan_starves_the_watchdog_although_the_servers_answer(tmp_path, manager):
    install_plugin(tmp_path, "stalling", STALLING_PLUGIN)
    with running(
        tmp_path, "devices.other.type=stalling", env=environment(manager, PYTHONPATH=str(tmp_path))
    ) as daemon:
        (tmp_path / "stall").touch()
        wait_until((tmp_path / "stalled").exists, "the scan to hang")
        waiting(manager)
        assert select.select([manager], [], [], WATCHDOG)[0] == []
        assert (daemon.read("lab.T1.setpoint"), waiting(manager)) == (45, [])
        (tmp_path / "stall").unlink()
        assert manager.recv(999) == b"WATCHDOG=1"


def test_a_socket_in_the_file_system_works_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("notify")
        Notifier({"NOTIFY_SOCKET": "notify"}).stopping()
        assert listener.recv(999) == b"STOPPING=1"


def test_the_unit_that_the_command_writes_passes_systemds_own_check(tmp_path):
    require_tool(shutil.which("systemd-analyze"), "systemd-analyze is not installed")
    assert command("unit", "--out", tmp_path).returncode == 0
    assert f"ExecStart={COMMAND} run " in (tmp_path / UNIT.name).read_text()
    done = subprocess.run(
        ["systemd-analyze", "verify", "--man=no", tmp_path / "dmc-gateway@lab.service"],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, [line for line in done.stderr.splitlines() if "dmc-gateway" in line]) == (0, [])
