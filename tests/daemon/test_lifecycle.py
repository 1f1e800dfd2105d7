import json
import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from rigs.configs import STARTER
from tests.daemon.process import command, overriding, running
from tests.outside.mbpoll import Mbpoll
from tests.support import wait_until


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_it_with_exit_0_even_while_osqp_solves(tmp_path, how):
    with running(
        tmp_path, "controllers.lab.solver=osqp", "log.format=json", flags=["--speed", 10_000]
    ) as daemon:
        assert daemon.stop(how) == 0
    events = [json.loads(line) for line in daemon.err.splitlines()]
    assert (events[-1]["event"], events[-1]["outputs"]) == ("stopped", "safe")


@pytest.mark.parametrize(("section", "other"), [("opcua", "modbus"), ("modbus", "opcua")])
def test_a_port_in_use_gives_one_line_and_exit_1(section, other):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        done = command("run", STARTER, *overriding([f"{section}.port={port}", f"{other}.port=0"]))
    assert (done.returncode, done.stdout) == (1, "")
    (line,) = done.stderr.splitlines()
    assert f"127.0.0.1:{port}: the port is in use" in line


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "controllers.lab.period=0"], "controllers.lab.period"),
        (["--speed", "0"], "--speed"),
        (
            ["--speed", "2", "--set", "devices.board={type='tclab',port='no-such-port'}"],
            "board is a real device",
        ),
    ],
)
def test_bad_input_gives_one_line_and_exit_2(flags, message):
    done = command("run", STARTER, *flags)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, message in line) == (2, True)


def test_a_second_daemon_on_the_same_state_directory_is_refused(tmp_path):
    flags = ["--state-dir", tmp_path / "state"]
    with running(tmp_path, flags=flags) as first:
        done = command("run", STARTER, *flags, *overriding(["opcua.port=0", "modbus.port=0"]))
    assert (done.returncode, "another gateway is using it" in done.stderr) == (1, True)
    assert f"pid {first.child.pid}, OPC UA on {first.url.removeprefix('opc.tcp://')}" in done.stderr
    assert f"Modbus on 127.0.0.1:{first.modbus_port}" in done.stderr


def test_the_default_daemon_stays_under_200_mb_and_logs_nothing_while_it_runs(tmp_path):
    with running(tmp_path, flags=["--speed", 100]) as daemon:
        wait_until(lambda: daemon.read("lab.heartbeat") > 50, "50 cycles")
        status = dict(
            line.split(":") for line in Path(f"/proc/{daemon.child.pid}/status").read_text().splitlines()
        )
    assert int(status["VmHWM"].split()[0]) * 1024 < 200e6
    assert len([line for line in daemon.err.splitlines() if "cycles missed" not in line]) == 3


def test_a_log_that_nobody_reads_stops_neither_control_nor_the_exit(tmp_path):
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    while os.write(writer, bytes(1 << 20)) == 1 << 20:
        pass
    os.set_blocking(writer, True)
    try:
        with running(tmp_path, flags=["--speed", 100], stderr=writer) as daemon:
            daemon.write("lab.T1.setpoint", 50)
            wait_until(lambda: Mbpoll(daemon.modbus_port).read_register(903) > 20, "20 cycles")
            assert daemon.stop() == 0
    finally:
        os.close(reader)
        os.close(writer)


def test_watch_shows_the_running_controller(tmp_path):
    with running(tmp_path) as daemon:
        shown = command("watch", "--once", "--url", daemon.url, stdin=subprocess.DEVNULL).stdout
    assert all(word in shown.lower() for word in ("lab", "auto", "q1", "t2", "45.0", "connected"))


def test_watch_explains_prices_losses_and_time_in_auto(tmp_path):
    keys = ["cv.T1.setpoint=90", "cv.T2={point='board.T2',range=[0,100]}", "mv.Q2.cost=2"]
    with running(tmp_path, *(f"controllers.lab.{key}" for key in keys)) as daemon:
        shown = command("watch", "--once", "--url", daemon.url).stdout
    assert "T1: setpoint given up for T1 high limit (rank 1)" in shown
    assert "Q2: held by its low limit; easing it by one unit saves 2.00" in shown
    assert "in auto 0:00:" in shown
