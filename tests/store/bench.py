"""A store with a real scan, on a clock that never waits."""

import math
from contextlib import contextmanager
from functools import cache

from gateway.config import load_config
from gateway.runtime.clock import SimulatedClock
from gateway.runtime.scan import Scan
from gateway.runtime.store.database.files import reading
from gateway.runtime.store.database.formats import HISTORY
from gateway.runtime.store.history.reader import Export
from gateway.runtime.store.journal.audit import read_audit
from gateway.runtime.store.store import Store
from gateway.tags import Role, Writer
from rigs.configs import STARTER

ANNA = Writer("opcua", "127.0.0.1:50000", Role.ENGINEER, "anna")
SETPOINT = "lab.T1.setpoint"

_loaded = cache(load_config)


class Bench:
    def __init__(self, store, config, opened):
        self.store, self.restart, self.clock = store, store.restore(), SimulatedClock()
        self.scan = Scan(config, self.clock, 5.0, self.restart, None, store.keep_ownership)
        self.table, self.events = self.scan.table, []
        self.table.listen_for_events(self.events.append)
        store.attach(self.table)
        store.begin_run()
        if opened:
            self.scan.open()

    def run(self, scans):
        for _ in range(scans):
            self.scan.run_next()
            self.store.scanned(self.clock.now(), self.scan.checkpoints)

    def write(self, tag, value, writer=ANNA):
        self.table.write({tag: value}, writer)

    def value(self, tag):
        return self.table.read(tag).value

    def heard(self, words):
        return [event.message for event in self.events if words in event.message]


@contextmanager
def started(folder, *overrides, config=STARTER, opened=True):
    config = _loaded(config, overrides)
    store = Store(folder, config)
    try:
        yield Bench(store, config, opened)
        store.end_run({})
    finally:
        store.close()


def trail(folder, kind):
    return [entry for entry in read_audit(folder, -math.inf, math.inf) if entry.kind == kind]


def exported(folder, names, since=-math.inf, until=math.inf):
    with reading(folder, HISTORY) as connection:
        return list(Export(connection, since, until).rows(names))
