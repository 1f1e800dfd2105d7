"""Takes each scan's samples off the scan's thread, and turns them into blocks."""

import math
import threading
from collections import deque
from collections.abc import Mapping

import numpy as np

from gateway.runtime.store.database.database import Reporter
from gateway.runtime.store.history.archive import Archive
from gateway.runtime.store.history.blocks import FRESH, HistoryBlock, HistoryLayout
from gateway.scan_priority import give_way
from gateway.tags import Sample

_MOST_WAITING = 200_000  # samples


class Recorder:
    """Gathers each scan's samples for the history."""

    def __init__(self, archive: Archive, layout: HistoryLayout, report: Reporter) -> None:
        self._archive = archive
        self._columns = layout.columns
        self._report = report
        self._fresh: dict[str, Sample] = {}
        self._waiting: deque[tuple[float, dict[str, Sample]]] = deque()
        self._most_waiting = max(20, _MOST_WAITING // max(1, len(self._columns)))
        self._missed = 0
        self._reported = 0
        self._values = np.full(len(self._columns), np.nan)
        self._qualities = np.zeros(len(self._columns), np.uint8)
        self._lock = threading.Lock()

    @property
    def filling(self) -> bool:
        return len(self._waiting) > self._most_waiting / 4

    def note(self, samples: Mapping[str, Sample]) -> None:
        with self._lock:
            self._fresh.update(samples)

    def end_scan(self, scan_time: float) -> None:
        """If the disk is behind, the scan gets no row, and its samples count towards the next."""
        with self._lock:
            if len(self._waiting) >= self._most_waiting:
                self._missed += 1
            elif self._fresh:
                self._waiting.append((scan_time, self._fresh))
                self._fresh = {}

    def flush(self) -> None:
        rows: list[HistoryBlock] = []
        for _ in range(len(self._waiting)):
            give_way()
            row = self._row(*self._waiting.popleft())
            if rows and (row.utc[0] < rows[-1].utc[0] or len(rows) >= self._archive.most_rows):
                self._archive.append(HistoryBlock.joined(rows))
                rows = []
            rows.append(row)
        if rows:
            self._archive.append(HistoryBlock.joined(rows))
        # Ever more seldom, since a disk that is too slow stays so.
        if self._missed > 10 * self._reported:
            self._reported = self._missed
            self._report(f"history lacks {self._reported} scans so far, because storing cannot keep up", True)

    def _row(self, scan_time: float, samples: dict[str, Sample]) -> HistoryBlock:
        kept = [sample for name, sample in samples.items() if name in self._columns]
        columns = [self._columns[name] for name in samples if name in self._columns]
        self._values[columns] = [math.nan if sample.value is None else sample.value for sample in kept]
        self._qualities[columns] = [sample.quality for sample in kept]
        flags = self._qualities.copy()
        flags[columns] |= FRESH
        # Readings are stamped earlier than their scan, by their age.
        utc = max(sample.time for sample in samples.values())
        return HistoryBlock(np.concatenate([[utc, scan_time], self._values])[None], flags[None])
