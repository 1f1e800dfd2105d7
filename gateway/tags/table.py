"""The values of all tags, shared between the scan and the servers' threads."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

import structlog

from gateway.tags.journal import Change, Event, EventKind, History, Journal, NotStoredError, Writer
from gateway.tags.spec import Quality, Refusal, Sample, Tag, Value, WriteRefusedError

log = structlog.get_logger()

Rule = Callable[[Callable[[str], Value | None]], None]
"""Raises `WriteRefusedError` if the values, as they would stand after a write, do not go together."""

Listener = Callable[[Mapping[str, Sample]], None]


T = TypeVar("T")


class TagTable:
    """The values of all tags, and the one gate that every write passes.

    Thread-safe. Clients `write`; the scan takes their writes with `claim` and answers with `publish`.
    """

    def __init__(self, tags: Iterable[Tag], now: Callable[[], float] = time.time) -> None:
        self.tags: Mapping[str, Tag] = {tag.name: tag for tag in tags}
        self.journal: Journal | None = None
        self.history: History | None = None
        self._names: dict[str, list[str]] = {}
        for name in self.tags:
            self._names.setdefault(name.partition(".")[0], []).append(name)
        self._now = now
        self._samples = dict.fromkeys(self.tags, Sample(None, Quality.BAD, now()))
        self._rules: dict[str, list[Rule]] = {}
        self._listeners: list[Listener] = []
        self._event_listeners: list[Callable[[Event], None]] = []
        self._write_listeners: list[Callable[[Sequence[Change]], None]] = []
        self._unclaimed: set[str] = set()
        self._refused: dict[tuple[str, str], float] = {}
        self._closed = False
        self._lock = threading.RLock()
        # Held from a write's check to its commit. The scan never takes it, so it never waits for a disk.
        self._writing = threading.RLock()

    def names_of(self, owner: str) -> Sequence[str]:
        """The tags of one controller or device."""
        return self._names.get(owner, ())

    def add_rule(self, name: str, rule: Rule) -> None:
        """Have `rule` judge every write that includes the tag `name`."""
        self._rules.setdefault(name, []).append(rule)

    def listen(self, listener: Listener) -> Callable[[], None]:
        """Call `listener` with every tag now, and later with each batch of new samples, in order.

        It runs in the writer's thread with the table locked, so it must only note the samples and return.
        The function returned ends the calls.
        """
        with self._lock:
            listener(dict(self._samples))
            return self._enlist(self._listeners, listener)

    def listen_for_events(self, listener: Callable[[Event], None]) -> Callable[[], None]:
        """Likewise, for what is announced from now on."""
        with self._lock:
            return self._enlist(self._event_listeners, listener)

    def listen_for_writes(self, listener: Callable[[Sequence[Change]], None]) -> Callable[[], None]:
        """Likewise, for each write that is accepted from now on."""
        with self._lock:
            return self._enlist(self._write_listeners, listener)

    def announce(self, source: str, kind: EventKind, message: str, severity: int) -> None:
        with self._lock:
            event = Event(source, kind, message, severity, self._now())
            for listener in self._event_listeners:
                listener(event)

    def read(self, name: str) -> Sample:
        with self._lock:
            return self._samples[name]

    def read_many(self, names: Iterable[str]) -> list[Sample]:
        """Samples of one instant: never half of a cycle, nor half of a write."""
        with self._lock:
            return list(map(self._samples.__getitem__, names))

    def write(self, values: Mapping[str, object], writer: Writer) -> None:
        """Store all of the values, or raise `WriteRefusedError` and store none.

        But a request for manual, or to switch an MV off, takes effect even if a disk refuses the rest.
        """
        try:
            self._write(values, writer)
        except WriteRefusedError as error:
            self.note_refusal(error, values.get(error.tag, next(iter(values.values()))), writer)
            if error.refusal is Refusal.NOT_STORED:
                takeovers = {
                    name: value for name, value in values.items() if value == self.tags[name].takeover
                }
                with suppress(WriteRefusedError):
                    self._write(takeovers, writer)
            raise

    def write_each(self, items: Sequence[tuple[str, object]], writer: Writer) -> list[Refusal | None]:
        """Write with a verdict for each item, None where it was stored.

        Items that are sound in themselves are first tried together, so that one request can move both
        limits of a variable past each other's old value. If they clash, they are taken in turn.
        """
        errors: dict[int, WriteRefusedError] = {}
        for position, (name, value) in enumerate(items):
            try:
                self._accept(name, value, writer)
            except WriteRefusedError as error:
                errors[position] = error
        waiting = {position: item for position, item in enumerate(items) if position not in errors}
        with self._writing:
            if waiting and len(together := dict(waiting.values())) == len(waiting):
                with suppress(WriteRefusedError):
                    self._write(together, writer)
                    waiting = {}
            for position, (name, value) in waiting.items():
                try:
                    self._write({name: value}, writer)
                except WriteRefusedError as error:
                    errors[position] = error
        for position in sorted(errors):
            self.note_refusal(errors[position], items[position][1], writer)
        return [errors[position].refusal if position in errors else None for position in range(len(items))]

    def would_accept(self, name: str, value: object) -> bool:
        with suppress(WriteRefusedError):
            return bool(self._check({name: self.tags[name].accept(value)}))
        return False

    def note_refusal(self, error: WriteRefusedError, value: object, writer: Writer) -> None:
        """For the audit trail, and once a minute for the log: a master repeats it at every poll."""
        cause, now = str(error)[:300], self._now()
        if self.journal:
            self.journal.refused(error, value, writer, now)
        with self._writing:
            self._refused = {key: at for key, at in self._refused.items() if 0 <= now - at < 60}
            if (cause, writer.protocol) in self._refused or len(self._refused) >= 100:
                return
            self._refused[cause, writer.protocol] = now
        log.warning("write refused", cause=cause, **_described(writer))

    def claim(self, names: Iterable[str]) -> tuple[dict[str, Value | None], set[str]]:
        """The values of `names` at one instant, and which of them clients wrote since the last claim."""
        with self._lock:
            values = {name: self._samples[name].value for name in names}
            written = {name for name in self._unclaimed if name in values}
            self._unclaimed -= written
        return values, written

    def publish(self, samples: Mapping[str, Sample]) -> None:
        """Store the scan's results, except over a client's write that the scan has not claimed yet."""
        with self._lock:
            if self._unclaimed:
                samples = {name: sample for name, sample in samples.items() if name not in self._unclaimed}
            self._store(samples)

    def close(self) -> None:
        """Refuse all further writes, because no scan will act on them."""
        self._closed = True

    def _enlist(self, listeners: list[T], listener: T) -> Callable[[], None]:
        listeners.append(listener)

        def stop() -> None:
            with self._lock:
                listeners.remove(listener)

        return stop

    def _accept(self, name: str, value: object, writer: Writer) -> Value:
        if (tag := self.tags.get(name)) is None:
            raise WriteRefusedError(name, Refusal.UNKNOWN_TAG, "there is no such tag")
        if tag.writable and writer.role < tag.role:
            cause = (
                f"it takes the role {tag.role.name.lower()}, and this client has {writer.role.name.lower()}"
            )
            raise WriteRefusedError(name, Refusal.NOT_PERMITTED, cause)
        if self._closed:
            raise WriteRefusedError(name, Refusal.WRONG_STATE, "the gateway is stopping")
        return tag.accept(value)

    def _write(self, values: Mapping[str, object], writer: Writer) -> None:
        accepted = {name: self._accept(name, value, writer) for name, value in values.items()}
        with self._writing:
            changes = [change for change in self._check(accepted) if not self.tags[change.tag].volatile]
            now = self._now()
            if self.journal and changes:
                try:
                    self.journal.store(changes, writer, now)
                except NotStoredError as error:
                    raise WriteRefusedError(changes[0].tag, Refusal.NOT_STORED, str(error)) from error
            with self._lock:
                self._unclaimed.update(accepted)
                self._store({name: Sample(value, Quality.GOOD, now) for name, value in accepted.items()})
                for listener in self._write_listeners:
                    listener(changes)
        # Many masters write the same value every poll, which is no news.
        for change in changes:
            if change.old != change.new:
                log.info("tag written", tag=change.tag, old=change.old, new=change.new, **_described(writer))

    def _check(self, accepted: Mapping[str, Value]) -> list[Change]:
        with self._lock:
            for name in accepted:
                for rule in self._rules.get(name, ()):
                    rule(lambda other: accepted.get(other, self._samples[other].value))
            return [Change(name, self._samples[name].value, value) for name, value in accepted.items()]

    def _store(self, samples: Mapping[str, Sample]) -> None:
        self._samples.update(samples)
        for listener in self._listeners:
            listener(samples)


def _described(writer: Writer) -> dict[str, str]:
    return {"via": writer.protocol, "client": writer.address} | ({"user": writer.user} if writer.user else {})
