"""Servers as child processes, the real daemon among them, and what they use of the machine."""

import ctypes
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from rigs.configs import ROOT

COMMAND = str(Path(sys.executable).with_name("dmc-gateway"))


@dataclass(frozen=True)
class Child:
    pid: int
    ports: list[int]  # of the daemon: OPC UA, then Modbus
    start_seconds: float  # until it served
    log: Path

    @property
    def url(self) -> str:
        return f"opc.tcp://127.0.0.1:{self.ports[0]}"

    def status(self, key: str) -> int:
        return int(Path(f"/proc/{self.pid}/status").read_text().partition(f"\n{key}:")[2].split()[0])

    def megabytes(self, key: str = "VmRSS") -> float:
        return self.status(key) * 1024 / 1e6

    def descriptors(self) -> int:
        return len(list(Path(f"/proc/{self.pid}/fd").iterdir()))

    def scan_seconds(self) -> float:
        """Of CPU so far in the main thread, which is the one that scans."""
        return int(Path(f"/proc/{self.pid}/schedstat").read_text().split()[0]) / 1e9

    def cpu_seconds(self) -> float:
        """So far, in all threads, also those that have ended."""
        clock = ctypes.c_int()
        ctypes.CDLL(None).clock_getcpuclockid(self.pid, ctypes.byref(clock))
        return time.clock_gettime(clock.value)


@contextmanager
def serving(command: Sequence[str], log: Path, ports: int) -> Iterator[Child]:
    """The child prints its addresses once it serves. It can import from the log's folder."""
    path = os.pathsep.join([str(ROOT), str(log.parent)])
    began = time.perf_counter()
    with (
        log.open("w") as errors,
        subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=errors, env=os.environ | {"PYTHONPATH": path}, text=True
        ) as process,
    ):
        try:
            found: list[int] = []
            while len(found) < ports:
                if not (line := process.stdout.readline()):
                    raise RuntimeError(f"{command[0]} did not start:\n{log.read_text()}")
                found += map(int, re.findall(r"127\.0\.0\.1:(\d+)", line))
            yield Child(process.pid, found, time.perf_counter() - began, log)
            process.terminate()
            process.wait(30)
        finally:
            process.kill()


def running(config: Path, log: Path, *flags: str) -> AbstractContextManager[Child]:
    """The daemon, on free ports."""
    free_ports = ["--set", "opcua.port=0", "--set", "modbus.port=0"]
    return serving([COMMAND, "run", str(config), *flags, *free_ports], log, ports=2)


def daemon(folder: Path, name: str, config: str, speed: float = 1.0) -> AbstractContextManager[Child]:
    """Its config, log and state go into `folder`."""
    path = folder / f"{name}.toml"
    path.write_text(config)
    return running(path, folder / f"{name}.log", "--speed", str(speed))


def install_devices(folder: Path, **classes: type) -> None:
    """Make device plugins known, by their `type`, to the daemons that run in `folder`."""
    package = folder / "benchmark_devices-0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: benchmark-devices\nVersion: 0\n")
    entries = [f"{kind} = {plugin.__module__}:{plugin.__name__}\n" for kind, plugin in classes.items()]
    (package / "entry_points.txt").write_text("".join(["[dmc_gateway.devices]\n", *entries]))
