"""The real scan, store and `safe-state` on a real folder, with time and the store's threads in our hands."""

import logging
import resource
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest.mock import patch

import structlog

from gateway.config import salvage_config
from gateway.config.outputs import LooseDocument
from gateway.runtime.clock import SimulatedClock
from gateway.runtime.safe_state import SafeState
from gateway.runtime.scan import Scan
from gateway.runtime.store.checkpoints import Moment
from gateway.runtime.store.state_dir import kept_config
from gateway.runtime.store.store import Store
from gateway.tags import Writer, WriteRefusedError
from rigs.walk.plant import Plant, plugin_for

SAFE = {"u": 0.0, "v": 0.0, "pump": 0.0}
FULL, FAILING = 3000, 0  # bytes that a file may have: enough for the small records only, and none


@dataclass(frozen=True)
class Edition:
    """What the engineer can edit."""

    top: int = 100  # of u's range
    bottom: int = 0
    high: int | None = None  # u's
    y_high: int | None = None
    gain: float = 1.0
    resume: bool = True
    unattended: bool = False

    @property
    def document(self):
        response = {"gain": self.gain, "lags": [3.5]}
        u = {"point": "p.u", "range": [-self.bottom, self.top], "remote": "p.remote"}
        y = {"point": "p.y", "range": [0, 120], "setpoint": 45, "critical": True}
        controller = {
            "period": 2,
            "shed_after": 4,
            "horizon": 16,
            "moves": 2,
            "mv": {"u": u | _given(high=self.high), "v": {"point": "p.v", "range": [0, 100]}},
            "cv": {
                "y": y | _given(high=self.y_high),
                "z": {"point": "p.z", "range": [0, 120], "setpoint": 60},
            },
            "model": {"y": {"u": response}, "z": {"v": {"gain": 1, "lags": [3.5]}}},
        }
        controller |= {"resume_within": 600} if self.resume else {}
        controller |= {"start_mode": "auto", "allow_unattended_start": True} if self.unattended else {}
        return {
            "modbus": {"enabled": False},
            "store": {"history": False},
            "devices": {"p": {"type": "plant", "writable": ["pump"]}},
            "controllers": {"c": controller},
        }


def _given(**keys):
    return {key: value for key, value in keys.items() if value is not None}


class _Time:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


class _Worker:
    """In place of the store's threads. The scan waits only for the record of ownership."""

    def __init__(self, name, job):
        self.run, self._name, self.stopping = job, name, False

    def start(self):
        pass

    def wake(self):
        if self._name == "ownership":
            self.run()

    def stop(self):
        self.stopping = True
        self.run()
        return True


class Site:
    """Within `entered()`. `room` is the size that a file may reach, or None for a sound disk."""

    def __init__(self, folder):
        self.folder, self.plant, self.time = folder, Plant(), _Time()
        self.edition, self.room = Edition(), None
        self.scan = self.store = None
        self._config = cache(self._load)

    @contextmanager
    def entered(self):
        plugin, logs = plugin_for(self.plant), structlog.get_config()
        moment = classmethod(lambda cls: cls(self.time.now, "boot", self.time.now))
        with ExitStack() as stack:
            stack.callback(structlog.configure, **logs)
            structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
            stack.enter_context(patch("gateway.config.devices.load_device_type", lambda _: plugin))
            stack.enter_context(patch("gateway.runtime.store.store._Worker", _Worker))
            stack.enter_context(patch("gateway.runtime.store.store.time", self.time))
            stack.enter_context(patch("gateway.runtime.field.closing.time", self.time))
            stack.enter_context(patch.object(Moment, "now", moment))
            stack.callback(lambda: self.scan and self.crash())
            yield self

    @contextmanager
    def _on_disk(self):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        if self.room is not None:
            resource.setrlimit(resource.RLIMIT_FSIZE, (self.room, limits[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    def _load(self, edition):
        config, problems = salvage_config(Path("config.toml"), edition.document)
        problems.raise_errors()
        return config

    def __getitem__(self, tag):
        return self.scan.table.read(tag).value

    def start(self):
        config = self._config(self.edition)
        self.plant.closing = False
        with self._on_disk():
            self.store = Store(self.folder, config)
            self.scan = Scan(
                config, SimulatedClock(), 1.0, self.store.restore(), None, self.store.keep_ownership
            )
            self.store.attach(self.scan.table)
            self.store.begin_run()
            self.scan.open()

    def run(self, *, saving=True):
        """One scan, a second after the last. Without `saving`, the store's thread is behind."""
        self.time.sleep(1.0)
        self.plant.advance()
        with self._on_disk():
            self.scan.run_next()
            self.store.scanned(self.scan.time, self.scan.checkpoints)
            if saving:
                self.store._ownership.run()
                self.store._notes.run()

    def write(self, tag, value):
        """The refusal, if any."""
        try:
            with self._on_disk():
                self.scan.table.write({tag: value}, Writer("test"))
        except WriteRefusedError as error:
            return error.refusal
        return None

    def stop(self):
        self.plant.closing = True
        with self._on_disk():
            if self.scan.next_due:
                self.store.save_checkpoints(self.scan.checkpoints())
            failures = self.scan.close()
            self.store.end_run(failures)
            self.store.close()
        self.scan = None
        return failures

    def crash(self):
        with self._on_disk():
            for database in self.store._databases.values():
                database.close()
        self.scan = None

    def safe_state(self):
        self.plant.closing = True
        source = kept_config(self.folder) or (Path("config.toml"), self.edition.document)
        with self._on_disk():
            return SafeState(LooseDocument(*source), self.folder, everything=False).run().failures
