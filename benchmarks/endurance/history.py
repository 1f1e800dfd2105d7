"""What history costs: a minute of 2,000 tags at 10 Hz, of which a quarter are noisy measurements."""

import math
import random
import tempfile
import time
from contextlib import closing
from pathlib import Path

from gateway.config.sections import StoreSection
from gateway.runtime.store.database.database import Database
from gateway.runtime.store.database.formats import HISTORY
from gateway.runtime.store.history.archive import Archive
from gateway.runtime.store.history.blocks import HistoryLayout
from gateway.runtime.store.history.reader import TagHistory
from gateway.runtime.store.history.recorder import Recorder
from gateway.tags import Quality, Sample, TagType

NAMES = [f"plant.{number}" for number in range(2000)]
SECONDS, RATE = 60, 10


def samples(utc: float) -> dict[str, Sample]:
    values = (number / 7 + (random.gauss(0, 0.1) if number % 4 == 0 else 0) for number in range(len(NAMES)))
    return {name: Sample(value, Quality.GOOD, utc) for name, value in zip(NAMES, values, strict=True)}


def measure(database: Database) -> None:
    layout = HistoryLayout(dict.fromkeys(NAMES, TagType.FLOAT))
    recorder = Recorder(Archive(database, layout, StoreSection()), layout, print)
    in_scan = behind = 0.0
    for scan in range(SECONDS * RATE):
        batch, began = samples(scan / RATE), time.thread_time()
        recorder.note(batch)
        recorder.end_scan(scan / RATE)
        noted = time.thread_time()
        if scan % RATE == RATE - 1:
            recorder.flush()
        in_scan, behind = in_scan + noted - began, behind + time.thread_time() - noted
    began = time.thread_time()
    count = len(TagHistory(database, layout).read(NAMES[0], 0, math.inf, SECONDS * RATE))
    print(f"reading {count} samples of one tag: {(time.thread_time() - began) * 1000:.0f} ms")
    print(f"in the scan: {in_scan / count * 1000:.3f} ms; behind it: {behind / SECONDS:.1%} of a core")
    database.close()
    print(f"{database.path.stat().st_size / count / len(NAMES):.1f} bytes a sample")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Database(Path(folder), HISTORY, print, lambda: None)) as history,
    ):
        measure(history)
