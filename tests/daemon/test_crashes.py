import asyncio
import csv
import resource
import shutil
import subprocess
from contextlib import suppress
from itertools import pairwise

import pytest

from rigs.kills import kill
from tests.daemon.process import command, running
from tests.outside.mbpoll import Mbpoll
from tests.support import wait_until

SETPOINT, HEARTBEAT = "lab.T1.setpoint", 903


def test_no_acknowledged_write_is_lost_to_kill_9(tmp_path):
    outcome = asyncio.run(kill(tmp_path, times=2, seed=1, longest=0.3))
    assert outcome.losses == []
    assert min(len(outcome.opcua.acknowledged), len(outcome.modbus.acknowledged)) >= 3


def test_history_is_exported_in_plant_time_while_it_runs_and_after_a_kill(tmp_path):
    def times():
        done = command("history", "--state-dir", tmp_path / "state", "--tags", "lab.Q1.value,lab.T1.value")
        return [float(row["time"]) for row in csv.DictReader(done.stdout.splitlines())]

    with running(tmp_path, flags=["--speed", 200]):
        early = wait_until(lambda: len(found := times()) > 20 and found, "20 cycles")
    assert times()[: len(early)] == early
    assert {round(later - earlier, 4) for earlier, later in pairwise(early)} == {5}


def keeps_controlling(daemon):
    master = Mbpoll(daemon.modbus_port)
    first = master.read_register(HEARTBEAT)
    return wait_until(lambda: master.read_register(HEARTBEAT) > first + 3, "more cycles")


def is_refused(daemon, value):
    return command("write", SETPOINT, value, "--url", daemon.url).returncode != 0


def test_while_no_file_may_grow_writes_are_refused_and_control_goes_on(tmp_path):
    with running(tmp_path, flags=["--speed", 100]) as daemon:
        limits = resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        assert (is_refused(daemon, 50), keeps_controlling(daemon), daemon.read(SETPOINT)) == (True, True, 45)
        resource.prlimit(daemon.child.pid, resource.RLIMIT_FSIZE, limits)
        daemon.write(SETPOINT, 51)
        assert daemon.stop() == 0
    trail = command("audit", "--state-dir", tmp_path / "state").stdout.splitlines()
    assert any("refusal" in line and "cannot be written" in line for line in trail)
    assert any("writes.db is being written again" in line for line in trail)


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a tmpfs takes root")
    yield disk
    subprocess.run(["umount", disk], check=True)


def fill(disk):
    with suppress(OSError), (disk / "ballast").open("ab", buffering=0) as file:
        while file.write(bytes(4096)):
            pass


def test_a_daemon_starts_on_a_full_disk_with_its_writes_and_stores_again_once_there_is_room(
    tmp_path, small_disk
):
    flags = ["--speed", 100, "--state-dir", small_disk / "state"]
    with running(tmp_path, flags=flags) as daemon:
        daemon.write(SETPOINT, 50)
        assert daemon.stop() == 0
    fill(small_disk)
    with running(tmp_path, flags=flags) as daemon:
        fill(small_disk)
        assert (is_refused(daemon, 51), keeps_controlling(daemon), daemon.read(SETPOINT)) == (True, True, 50)
        wait_until(lambda: "history.db cannot be written" in daemon.err, "history to pause")
        (small_disk / "ballast").unlink()
        daemon.write(SETPOINT, 52)
        wait_until(lambda: "history.db is being written again" in daemon.err, "history to resume")
    assert "52.0" in command("audit", *flags[2:]).stdout
    assert list(small_disk.glob("state/*.damaged-*")) == []
