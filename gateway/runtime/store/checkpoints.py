"""The controllers' checkpoints, and how long ago they were taken."""

import math
import sqlite3
import time
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from gateway.runtime.store.database.database import Database
from gateway.tags import NotStoredError


@dataclass(frozen=True, slots=True)
class Moment:
    """An instant by two clocks, from which the length of an outage is told."""

    utc: float
    boot: str  # empty if unknown
    uptime: float  # including any time spent suspended

    @classmethod
    def now(cls) -> "Moment":
        uptime = time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
        return cls(time.time(), _boot_id(), uptime)

    def since(self, then: "Moment") -> float:
        """Seconds, or infinity if the clocks cannot be trusted."""
        if self.boot and self.boot == then.boot:
            return self.uptime - then.uptime if self.uptime >= then.uptime else math.inf
        # An outage that spans a boot cannot be shorter than the time since that boot.
        least = self.uptime if self.boot and then.boot else 0.0
        return self.utc - then.utc if self.utc - then.utc >= least else math.inf


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
    except OSError:
        return ""


def read_checkpoints(connection: sqlite3.Connection) -> tuple[dict[str, bytes], float]:
    checkpoints, outages = {}, []
    for controller, packed, *taken in connection.execute("SELECT * FROM memories").fetchall():
        with suppress(zlib.error, TypeError):  # a damaged one is as good as none
            outages.append(Moment.now().since(Moment(*taken)))
            name, _, checkpoint = zlib.decompress(packed).partition(b" ")
            if name.decode() == controller:
                checkpoints[controller] = checkpoint
    return checkpoints, max(outages, default=math.inf)


class CheckpointStore:
    """Keeps the controllers' latest checkpoints in memories.db."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._latest: tuple[Mapping[str, bytes], Moment] | None = None
        self._saved: tuple[Mapping[str, bytes], Moment] | None = None

    def restore(self) -> tuple[dict[str, bytes], float]:
        """By controller, and the outage in seconds."""
        return self._database.load(read_checkpoints) or ({}, math.inf)

    def offer(self, checkpoints: Mapping[str, bytes]) -> None:
        """Returns at once. Only the latest are kept."""
        if checkpoints or self._latest is None or self._latest[0]:
            self._latest = checkpoints, Moment.now()

    def flush(self) -> None:
        latest = self._latest
        if latest and latest is not self._saved:
            with suppress(NotStoredError):
                self._database.transact(partial(_save, *latest))
                self._saved = latest


def _save(checkpoints: Mapping[str, bytes], taken: Moment, connection: sqlite3.Connection) -> None:
    """The name is packed too, so that zlib's checksum covers it."""
    connection.execute("DELETE FROM memories")
    connection.executemany(
        "INSERT INTO memories VALUES (?, ?, ?, ?, ?)",
        [
            (name, zlib.compress(f"{name} ".encode() + checkpoint, 1), taken.utc, taken.boot, taken.uptime)
            for name, checkpoint in checkpoints.items()
        ],
    )
