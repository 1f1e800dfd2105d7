"""History as it is stored: blocks of consecutive scans, with a column for each tag."""

import json
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gateway.runtime.store.database.formats import DamagedError
from gateway.tags import Tag, TagType, Value

FRESH = 1  # beside the quality in a flag: the tag got a sample in this scan
_TIMES = 2  # columns before the tags'


class HistoryLayout:
    """The tags of one run. The next may have others."""

    def __init__(self, types: dict[str, TagType]) -> None:
        self.types = types
        self.columns = {name: column for column, name in enumerate(types)}

    @classmethod
    def of(cls, tags: Iterable[Tag]) -> "HistoryLayout":
        return cls({tag.name: tag.type for tag in tags if tag.type not in (TagType.TEXT, TagType.ARRAY)})

    def pack(self) -> bytes:
        return zlib.compress(json.dumps(self.types).encode())

    @classmethod
    def unpack(cls, data: bytes) -> "HistoryLayout":
        return cls({name: TagType(kind) for name, kind in json.loads(_inflate(data)).items()})

    def value(self, name: str, number: float) -> Value | None:
        if number != number:
            return None
        kind = self.types[name]
        return number if kind is TagType.FLOAT else bool(number) if kind is TagType.BOOL else int(number)

    def pacers(self, names: Iterable[str]) -> list[int]:
        """The columns that are fresh once a cycle of these tags' controllers, or else of their devices."""
        own = [name for name in names if name in self.columns]
        owners = {name.partition(".")[0] for name in own}
        devices = {owner for owner in owners if f"{owner}.connected" in self.columns}
        beats = [f"{owner}.heartbeat" for owner in owners - devices if f"{owner}.heartbeat" in self.columns]
        return [self.columns[name] for name in beats or [*own, *(f"{owner}.connected" for owner in devices)]]


@dataclass(frozen=True)
class HistoryBlock:
    """Consecutive scans, with a column for each tag."""

    numbers: NDArray[np.float64]  # scans × (UTC, scan time, then each tag's value or NaN)
    flags: NDArray[np.uint8]  # scans × tags

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def utc(self) -> NDArray[np.float64]:
        return self.numbers[:, 0]

    @property
    def scan_time(self) -> NDArray[np.float64]:
        return self.numbers[:, 1]

    @property
    def values(self) -> NDArray[np.float64]:
        return self.numbers[:, _TIMES:]

    @classmethod
    def joined(cls, blocks: Sequence["HistoryBlock"]) -> "HistoryBlock":
        return cls(
            np.vstack([block.numbers for block in blocks]), np.vstack([block.flags for block in blocks])
        )

    def rows(self, columns: Sequence[int], since: float, until: float) -> NDArray[np.intp]:
        """Those within the span of UTC in which any of `columns` is fresh."""
        fresh = (self.flags[:, columns] & FRESH).any(axis=1)
        return np.flatnonzero(fresh & (self.utc >= since) & (self.utc <= until))

    def pack(self) -> bytes:
        """Without loss. XOR with the scan before leaves mostly zeros, which are then grouped by byte."""
        bits = self.numbers.astype("<f8").view("<u8")
        bits[1:] ^= bits[:-1].copy()
        return zlib.compress(bits.view(np.uint8).T.tobytes() + self.flags.T.tobytes(), 1)

    @classmethod
    def unpack(cls, data: bytes, layout: HistoryLayout) -> "HistoryBlock":
        tags = len(layout.columns)
        width = 8 * (_TIMES + tags)
        flat = np.frombuffer(_inflate(data), np.uint8)
        if not flat.size or flat.size % (width + tags):
            raise DamagedError("a block does not fit its tags")
        planes = flat.reshape(width + tags, -1)
        bits = np.ascontiguousarray(planes[:width].T).view("<u8")
        return cls(np.bitwise_xor.accumulate(bits).view("<f8"), planes[width:].T)


def _inflate(data: bytes) -> bytes:
    try:
        return zlib.decompress(data)
    except (zlib.error, TypeError):
        raise DamagedError("a block fails its checksum") from None
