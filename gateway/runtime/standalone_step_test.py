"""One test without a daemon: the same scan, under the same lock, with every other controller in manual."""

import threading
from collections.abc import Generator
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, cast

import structlog

from gateway.config import Config, ControllerConfig
from gateway.config.initial_values import initial_values
from gateway.runtime.clock import RealClock, SimulatedClock
from gateway.runtime.daemon import serve
from gateway.runtime.loop.step_test_csv import StepTestRecorder
from gateway.runtime.restart import Restart
from gateway.runtime.scan import Scan
from gateway.runtime.scan_watchdog import ScanWatchdog
from gateway.runtime.snapshot import Snapshot
from gateway.runtime.store.state_dir import Lock
from gateway.runtime.store.store import Store
from gateway.tags import Mode, Reason, Value

_REFRESH = 1.0  # seconds


@dataclass(frozen=True)
class Pace:
    """The speed of a test that runs on the real clock, and the event that stops it."""

    stopping: threading.Event
    speed: float


@dataclass(frozen=True)
class StepTestStatus:
    """How the test stands after a scan."""

    progress: float = 0.0  # 0 to 1
    doing: str = ""
    complete: bool = False
    failure: str = ""


class StandaloneStepTest:
    """One step test without a daemon.

    `settings` are the writable tags as the test will find them: the config's, then the stored writes.
    """

    def __init__(self, config: Config, controller: ControllerConfig, lock: Lock) -> None:
        self.unsafe: dict[str, str] = {}  # by device, what could not be confirmed at the end
        self._config, self._controller, self._lock = config, controller, lock
        self._store = Store(lock.folder, config, lock.take)
        self._restart = Restart()
        self.settings = initial_values(controller)

    def __enter__(self) -> Self:
        # An operator's limits hold here as they do under the daemon.
        self._restart = self._store.restore()
        self.settings |= {
            name: value for name, value in self._restart.values.items() if name in self.settings
        }
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()

    def run(self, recorder: StepTestRecorder, pace: Pace | None) -> Generator[StepTestStatus, None, None]:
        """Yields after each scan. Without a pace it waits for nothing and serves nobody.

        However it ends, the devices are left safe.
        """
        clock = RealClock(pace.stopping, pace.speed) if pace else SimulatedClock()
        period = self._controller.design.period
        if pace:
            scan = Scan(
                self._config,
                clock,
                min(period, _REFRESH),
                self._start(),
                recorder,
                self._store.keep_ownership,
            )
        else:
            scan = Scan(self._config, clock, period, self._start(), recorder)
        with ExitStack() as stack:
            if pace:
                servers, _ = serve(self._config, scan.table, self._store, self._lock, stack)
            stack.callback(self._stop, scan, pace is not None)
            after_hang = partial(self._stop_after_hang, stack)
            with ScanWatchdog(scan, pace.stopping, after_hang) if pace else nullcontext():
                scan.open()
                asked_at: Value | None = None
                while scan.run_next():
                    if pace:
                        self._store.scanned(scan.time, scan.checkpoints)
                        servers.check()
                    if asked_at is None and self._ready(scan):
                        asked_at = self._ask(scan, clock.utc())
                    begun = asked_at not in (None, self._read(scan, "heartbeat"))
                    status = self._status(scan) if begun else StepTestStatus(doing="waiting for readings")
                    yield status
                    if status.complete or status.failure:
                        return

    def _start(self) -> Restart:
        settings = {name: value for name, value in self.settings.items() if value is not None}
        modes = {f"{name}.mode": int(Mode.MANUAL) for name in self._config.controllers}
        return replace(self._restart, values={**self._restart.values, **settings, **modes}, checkpoints={})

    def _ready(self, scan: Scan) -> bool:
        """A device may take a while to answer at first. After that while, the loop says what is missing."""
        names = [
            variable.name
            for variable in self._controller.variables
            if self._read(scan, f"{variable.name}.on")
        ]
        good = all(self._read(scan, f"{name}.value") is not None for name in names)
        return good or scan.time >= self._controller.shed_after

    def _ask(self, scan: Scan, utc: float) -> Value | None:
        # Not as a write, which would be stored and keep the next daemon from its `start_mode`.
        snapshot = Snapshot(utc)
        snapshot.put(f"{self._controller.name}.mode", int(Mode.TEST))
        scan.table.publish(snapshot.samples)
        return self._read(scan, "heartbeat")

    def _status(self, scan: Scan) -> StepTestStatus:
        progress = cast(float, self._read(scan, "test_progress")) / 100
        text = str(self._read(scan, "reason_text"))
        if self._read(scan, "reason") == Reason.TEST_COMPLETE:
            return StepTestStatus(progress, complete=True)
        if self._read(scan, "mode") != Mode.TEST:
            return StepTestStatus(progress, failure="Test stopped: a client changed the mode")
        if scan.has_shed(self._controller.name):
            return StepTestStatus(progress, failure=text.rpartition(". ")[0])
        return StepTestStatus(progress, text or str(self._read(scan, "test_text")))

    def _read(self, scan: Scan, field: str) -> Value | None:
        return scan.table.read(f"{self._controller.name}.{field}").value

    def _stop(self, scan: Scan, paced: bool) -> None:
        scan.table.close()
        self.unsafe = scan.close(return_to_start=True)
        if paced:
            self._store.end_run(self.unsafe)

    def _stop_after_hang(self, stack: ExitStack) -> None:
        stack.close()
        for failure in self.unsafe.values():
            structlog.get_logger().error("not confirmed safe", problem=failure)
        self._store.close()
