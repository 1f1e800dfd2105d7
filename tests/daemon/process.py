"""The installed command as a child process."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from rigs.configs import STARTER
from tests.servers.opcua.peer import Peer
from tests.support import PATIENCE, PATIENT_COMMAND, wait_until

COMMAND = str(Path(sys.executable).with_name("dmc-gateway"))


def command(*arguments, **options):
    program = PATIENT_COMMAND if arguments[:1] in [("read",), ("write",), ("watch",)] else [COMMAND]
    words = [*program, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as state:
        if words[1:2] == ["run"] and "--state-dir" not in words:
            words += ["--state-dir", state]
        return subprocess.run(words, capture_output=True, text=True, timeout=100, **options)


def overriding(overrides):
    return [word for override in overrides for word in ("--set", override)]


def unhurried(controller):
    """Overrides for a period shorter than a stall: no late solve holds the MVs, and no overrun sheds."""
    return [f"controllers.{controller}.{key}" for key in (f"solve_deadline={PATIENCE}", "max_failures=1000")]


def on_board(board):
    """Overrides that put the starter on an emulated board, which is given all the time that a config can."""
    keys = ["type=tclab", f"port={board.port}", "timeout=3", "blind_time=30", f"max_age={PATIENCE}"]
    return [*(f"devices.board.{key}" for key in keys), *unhurried("lab"), "controllers.lab.shed_after=200"]


def install_plugin(folder, name, source):
    """As an outside package would, with a class `Plugin`. Returns the environment in which it is found."""
    (folder / f"{name}.py").write_text(source)
    (metadata := folder / f"{name}-1.dist-info").mkdir()
    (metadata / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(f"[dmc_gateway.devices]\n{name} = {name}:Plugin\n")
    return os.environ | {"PYTHONPATH": str(folder)}


class Daemon:
    def __init__(self, child, folder):
        self.child = child
        self._folder = folder

    @property
    def out(self):
        return (self._folder / "out").read_text()

    @property
    def err(self):
        return (self._folder / "err").read_text()

    def wait_until_serving(self):
        wait_until(lambda: "try:" in self.out or self.child.poll() is not None, "the daemon to start")
        assert self.child.poll() is None, self.err
        self.url = re.search(r"opc\.tcp://\S+", self.out)[0]
        self.modbus_port = int(re.search(r"Modbus TCP +127.0.0.1:(\d+)", self.out)[1])

    def read(self, tag):
        with Peer(self.url, session_timeout=60_000) as peer:
            return peer.value(tag)

    def write(self, *words):
        done = command("write", *words, "--url", self.url)
        assert done.returncode == 0, done.stderr

    def stop(self, how=signal.SIGTERM):
        self.child.send_signal(how)
        return self.child.wait(PATIENCE)


@contextmanager
def running(folder, *overrides, config=STARTER, flags=(), **options):
    """A daemon on free ports. `folder` takes its output and, unless `flags` say otherwise, its state."""
    folder.mkdir(exist_ok=True)
    if "--state-dir" not in flags:
        flags = [*flags, "--state-dir", folder / "state"]
    words = [COMMAND, "run", config, *flags, *overriding(["opcua.port=0", "modbus.port=0", *overrides])]
    with (
        (folder / "out").open("w") as out,
        (folder / "err").open("w") as err,
        subprocess.Popen(list(map(str, words)), **{"stdout": out, "stderr": err} | options) as child,
    ):
        try:
            daemon = Daemon(child, folder)
            daemon.wait_until_serving()
            yield daemon
        finally:
            child.kill()
