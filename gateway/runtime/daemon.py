"""The daemon: the scan on the real clock, with the servers beside it in threads of their own."""

import math
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path

import structlog

from gateway.config import Config
from gateway.errors import GatewayError
from gateway.runtime.clock import RealClock
from gateway.runtime.loop.step_test_csv import StepTestRecorder, new_file
from gateway.runtime.process.gc_tuning import Heap, favouring_scans, making_lasting_objects
from gateway.runtime.process.systemd import Notifier
from gateway.runtime.scan import Scan
from gateway.runtime.scan_watchdog import ScanWatchdog
from gateway.runtime.store.state_dir import Lock, hold_state_dir
from gateway.runtime.store.store import Store
from gateway.servers.listener import ListenSettings, ServerThread
from gateway.tags import TagTable

log = structlog.get_logger()

_QUICKEST_REFRESH = 0.05  # seconds


@dataclass(frozen=True)
class Endpoints:
    """`host:port` of each server, or None where it has none."""

    opcua: str | None
    modbus: str | None


def run_daemon(
    config: Config,
    stopping: threading.Event,
    on_ready: Callable[[Endpoints], None],
    state_dir: Path,
    speed: float = 1.0,
) -> None:
    """Returns once `stopping` is set. However it ends, the devices are left safe first."""
    notifier, heap = Notifier(), Heap()
    with ExitStack() as stack:
        lock = stack.enter_context(hold_state_dir(state_dir))
        store = Store(state_dir, config, lock.take)
        stack.callback(store.close)
        # What a device polls should reach the clients as often, with or without a controller.
        polls = [getattr(device.settings, "poll_period", math.inf) for device in config.devices.values()]
        refresh = min(notifier.interval * speed, max(_QUICKEST_REFRESH, min(polls)))
        recorder = stack.enter_context(StepTestRecorder(partial(new_file, state_dir)))
        clock = RealClock(stopping, speed)
        scan = Scan(config, clock, refresh, store.restore(), recorder, store.keep_ownership)
        run_next = partial(_run_next, scan, store)
        # The devices come last: a daemon that finds another in its place must not touch that one's plant.
        servers, endpoints = serve(config, scan.table, store, lock, stack)
        stack.callback(_stop, scan, store, notifier, stopping)
        with ScanWatchdog(scan, stopping, stack.close):
            scan.open()
            if run_next():
                log.info("serving", opcua=endpoints.opcua, modbus=endpoints.modbus, tags=len(config.tags))
                on_ready(endpoints)
                notifier.ready(f"Serving {len(config.tags)} tags")
                notifier.scan_completed()
            while run_next():
                servers.check()
                notifier.scan_completed()
                heap.tidy()


def serve(
    config: Config, table: TagTable, store: Store, lock: Lock, stack: ExitStack
) -> tuple["_Servers", Endpoints]:
    """Start the servers for as long as `stack` lasts, and note in the state directory what is running."""
    store.attach(table)
    servers = _Servers(table, stack)
    with making_lasting_objects():
        opcua = servers.start("opcua", config.opcua, state_dir=lock.folder)
        endpoints = Endpoints(opcua, servers.start("modbus", config.modbus, refusal=store.served_map.refusal))
    lock.note_ports({"OPC UA": endpoints.opcua, "Modbus": endpoints.modbus})
    store.begin_run()
    stack.enter_context(favouring_scans())
    return servers, endpoints


def _run_next(scan: Scan, store: Store) -> bool:
    first = scan.next_due == 0
    if not scan.run_next():
        if not first:  # or the last daemon's checkpoints would pass for new
            store.save_checkpoints(scan.checkpoints())
        return False
    store.scanned(scan.time, scan.checkpoints)
    return True


def _stop(scan: Scan, store: Store, notifier: Notifier, stopping: threading.Event) -> None:
    notifier.stopping()
    scan.table.close()
    failures = scan.close()
    for failure in failures.values():
        log.error("not confirmed safe", problem=failure)
    if stopping.is_set():  # and not a failure
        store.end_run(failures)
    log.info("stopped", outputs="not all confirmed" if failures else "safe")


class _Servers:
    """The daemon's running servers, each in its thread."""

    def __init__(self, table: TagTable, stack: ExitStack) -> None:
        self._table = table
        self._stack = stack
        self._threads: dict[str, ServerThread] = {}

    def start(self, section: str, settings: ListenSettings, **options: object) -> str | None:
        if not settings.enabled:
            return None
        # Imported here, so that a server that is not enabled costs neither time nor memory.
        main = import_module(f"gateway.servers.{section}.server").serve
        thread = self._threads[section] = ServerThread(
            section, settings, partial(main, self._table, settings, **options)
        )
        port = thread.start()
        self._stack.callback(thread.stop)
        return settings.local_address(port) if port else None  # Modbus may be on a serial line alone

    def check(self) -> None:
        """A plant that operators can no longer reach must not be driven on."""
        for section, thread in self._threads.items():
            if not thread.alive:
                raise GatewayError(
                    f"the {section} server has failed; start the gateway again, and report this"
                )
