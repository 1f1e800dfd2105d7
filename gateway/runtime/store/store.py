"""The store as the daemon sees it. The scan waits for no disk, but for a moment when ownership changes."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from importlib.metadata import version
from pathlib import Path

import structlog

from gateway.background import Background
from gateway.config import Config
from gateway.errors import GatewayError
from gateway.runtime.field.ownership import OwnershipRecord
from gateway.runtime.restart import Restart
from gateway.runtime.store.checkpoints import CheckpointStore
from gateway.runtime.store.database.database import Database
from gateway.runtime.store.database.files import create_private, sync_path
from gateway.runtime.store.database.formats import CHECKPOINTS, HISTORY, WRITES
from gateway.runtime.store.history.archive import Archive
from gateway.runtime.store.history.blocks import HistoryLayout
from gateway.runtime.store.history.reader import TagHistory
from gateway.runtime.store.history.recorder import Recorder
from gateway.runtime.store.journal.writes import Writes
from gateway.runtime.store.last_run import RunRecord
from gateway.runtime.store.owned import OwnedFile, OwnedKeeper
from gateway.runtime.store.reconcile import listed
from gateway.runtime.store.review import RestartReview
from gateway.runtime.store.served_map import ServedMap
from gateway.runtime.store.state_dir import keep_config, running_mark
from gateway.tags import ALARM, NOTICE, WARNING, Event, EventKind, TagTable

log = structlog.get_logger()

_INTERVAL = 1.0
_PATIENCE = 5.0  # with a disk that hangs at the stop
_RECORD_PATIENCE = 0.2  # for which a move waits until its output is on record as owned


class Store:
    """All that a daemon keeps in its state directory.

    Call `restore`, `attach` and `begin_run`, then `scanned` after each scan, and at last `close`.

    A run that `end_run` has not ended counts as a crash at the next start.
    """

    _review: RestartReview  # from `restore`

    def __init__(self, folder: Path, config: Config, claim: Callable[[], None] = lambda: None) -> None:
        self._folder = folder
        self._config = config
        self._table: TagTable | None = None
        self._early: list[tuple[str, int]] = []  # what was to be announced before there was a table
        self._databases = {
            form: Database(folder, form, self._report, claim) for form in (WRITES, CHECKPOINTS, HISTORY)
        }
        for database in self._databases.values():
            database.refuse_if_newer()
        self._writes = Writes(self._databases[WRITES], config)
        self._checkpoints = CheckpointStore(self._databases[CHECKPOINTS])
        self._owned = OwnedKeeper(OwnedFile(folder), self._report, claim)
        self._checkpointed_at = -math.inf
        self._running = False
        self._recorded: tuple[object, RunRecord | None] = None, None  # the writes, and the record with them
        self._notes = _Worker("store", self._save_notes)
        self._ownership = _Worker("ownership", self._owned.flush)
        self._history: tuple[Recorder, _Worker] | None = None
        self._listening = ExitStack()

    @property
    def served_map(self) -> ServedMap:
        return self._review.served_map

    def restore(self) -> Restart:
        loaded = self._writes.load()
        self._review = review = RestartReview(
            self._folder, self._config, loaded, *self._checkpoints.restore()
        )
        self._writes.adopt(loaded, review.reconciliation.in_effect, review.takeovers)
        for news in (*review.reconciliation.lapses, *review.reconciliation.clamps):
            self._report(news, True, severity=400)
        return review.restart

    def attach(self, table: TagTable) -> None:
        self._table = table
        self._writes.attach(table)
        self._listening.callback(table.listen_for_events(self._note_event))
        for message, severity in self._early:
            table.announce("", EventKind.STORE, message, severity)
        self._notes.start()
        self._ownership.start()
        if self._config.store.history:
            database, layout = self._databases[HISTORY], HistoryLayout.of(table.tags.values())
            recorder = Recorder(Archive(database, layout, self._config.store), layout, self._report)
            self._history = recorder, _Worker("history", recorder.flush)
            self._history[1].start()
            self._listening.callback(table.listen(recorder.note))
            table.history = TagHistory(database, layout)

    def begin_run(self) -> None:
        """Once nothing can refuse the start any more, and before any device is touched."""
        review, config = self._review, self._config
        if review.restart.unclean:
            self._say(
                EventKind.RUN, "The last run did not stop cleanly: a crash, a kill or a power cut", ALARM
            )
        self._say(EventKind.RUN, f"dmc-gateway {version('dmc-gateway')} has started on {config.path}", NOTICE)
        for change in review.changes():
            self._say(EventKind.CONFIG, change, NOTICE)
        for warning in review.warnings():
            self._say(EventKind.CONFIG, warning, WARNING)
        if moved := self.served_map.moved:
            examples = listed([str(address) for address in moved], 3)
            message = f"Modbus addresses have moved, and take no writes: {examples}; {self.served_map.fix}"
            self._say(EventKind.CONFIG, message, ALARM)
        self.served_map.record()  # before the config that it may have been derived from is replaced
        keep_config(self._folder, config)
        with suppress(OSError):
            create_private(running_mark(self._folder))
        sync_path(self._folder)
        self._running = True

    def end_run(self, failures: Mapping[str, str]) -> None:
        """The gateway has stopped as asked. `failures` has the devices that did not confirm."""
        outcome = "; ".join(failures.values()) or "its outputs are safe"
        self._say(EventKind.RUN, f"dmc-gateway has stopped: {outcome}", NOTICE)
        Background("running mark", self._remove_running_mark).wait(_PATIENCE)

    def keep_ownership(self, record: OwnershipRecord) -> None:
        written = self._owned.offer(record)
        self._ownership.wake()
        written.wait(_RECORD_PATIENCE)
        self._notes.wake()

    def scanned(self, scan_time: float, checkpoints: Callable[[], Mapping[str, bytes]]) -> None:
        if self._history:
            recorder, worker = self._history
            recorder.end_scan(scan_time)
            if recorder.filling:
                worker.wake()
        # A little less than the interval, or scans a second apart would do it only every other time.
        if time.monotonic() - self._checkpointed_at >= 0.9 * _INTERVAL:
            self.save_checkpoints(checkpoints())

    def save_checkpoints(self, checkpoints: Mapping[str, bytes]) -> None:
        self._checkpointed_at = time.monotonic()
        self._checkpoints.offer(checkpoints)
        self._notes.wake()

    def close(self) -> None:
        self._ownership.stop()
        idle = [HISTORY] if not self._history or self._history[1].stop() else []
        self._listening.close()
        if self._notes.stop():
            idle += [CHECKPOINTS, WRITES]
        for form in idle:
            Background("closing the store", self._databases[form].close).wait(_PATIENCE)

    def _save_notes(self) -> None:
        self._owned.sync()
        self._checkpoints.flush()
        self._writes.flush(everything=self._notes.stopping)
        if self._running:
            self.served_map.record()
            self._record_run()

    def _record_run(self) -> None:
        """Only once what this start made of the last record is stored: lapses, and a lock-out."""
        in_effect, (recorded_with, recorded) = self._writes.in_effect, self._recorded
        if in_effect is recorded_with or not (self._writes.is_saved and self._owned.has_tried):
            return
        values = {name: stored.value for name, stored in in_effect.items()}
        run = self._review.run.in_force(values, self._config.tags)
        with suppress(GatewayError):  # the next call tries again
            if run != recorded:
                run.save(self._folder)
            self._recorded = in_effect, run

    def _remove_running_mark(self) -> None:
        running_mark(self._folder).unlink(missing_ok=True)
        sync_path(self._folder)

    def _say(self, kind: EventKind, message: str, severity: int) -> None:
        if severity >= WARNING:
            log.warning(kind.value, news=message)
        elif kind is EventKind.CONFIG:
            log.info(kind.value, news=message)
        if self._table:
            self._table.announce("", kind, message, severity)

    def _note_event(self, event: Event) -> None:
        self._writes.note_event(event)
        if event.kind in (EventKind.STATE, EventKind.SHED):
            # A crash just after a shed must not find a checkpoint of auto.
            self._checkpointed_at = -math.inf

    def _report(self, message: str, bad: bool, severity: int = 800) -> None:
        severity = severity if bad else 200
        (log.error if severity >= 800 else log.warning if bad else log.info)("store", news=message)
        if self._table:
            self._table.announce("", EventKind.STORE, message, severity)
        else:
            self._early.append((message, severity))


class _Worker:
    """Does its job once a second, when woken, and a last time at the stop."""

    def __init__(self, name: str, job: Callable[[], None]) -> None:
        self.stopping = False
        self._job = job
        self._woken = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._faulty = False

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> bool:
        """Whether it has ended."""
        self.stopping = True
        self.wake()
        if self._thread.is_alive():
            self._thread.join(_PATIENCE)
        return not self._thread.is_alive()

    def _run(self) -> None:
        last = False
        while not last:
            self._woken.wait(_INTERVAL)
            self._woken.clear()
            last = self.stopping
            try:
                self._job()
            except Exception:
                if not self._faulty:
                    log.exception("the store has a fault; please report this", part=self._thread.name)
                self._faulty = True
            if self.stopping:
                self.wake()
