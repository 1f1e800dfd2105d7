"""A run's frames for plotting, thinned so that memory is bounded and no spike is lost."""

import numpy as np

from gateway.control.arrays import Flags, Floats
from gateway.simulation.frames import Frame, FrameRow


class Trace:
    """A run's frames, thinned for plotting.

    Frames fall into at most `capacity` buckets, each of which keeps its least, most and last values.
    """

    def __init__(self, signals: int, capacity: int) -> None:
        capacity += capacity % 2
        self._starts, self._ends = np.empty((2, capacity))
        self._least, self._most, self._last = np.empty((3, capacity, len(FrameRow), signals))
        self._frames = 0
        self._width = 1  # frames in a bucket

    @property
    def thinned(self) -> bool:
        return self._width > 1

    @property
    def _used(self) -> slice:
        return slice(-(-self._frames // self._width))

    def add(self, frame: Frame) -> None:
        if self._frames == self._width * len(self._starts):
            self._halve()
        bucket, filled = divmod(self._frames, self._width)
        if filled:
            np.fmin(self._least[bucket], frame.values, out=self._least[bucket])
            np.fmax(self._most[bucket], frame.values, out=self._most[bucket])
        else:
            self._starts[bucket] = frame.time
            self._least[bucket] = self._most[bucket] = frame.values
        self._ends[bucket], self._last[bucket] = frame.time, frame.values
        self._frames += 1

    def line(self, row: FrameRow, column: int) -> tuple[Floats, Floats]:
        """Times and values that pass through every extreme."""
        used = self._used
        least, most, last = (buckets[used, row, column] for buckets in (self._least, self._most, self._last))
        if not self.thinned:
            return self._ends[used], last
        rising = most - last <= last - least
        values = np.column_stack([np.where(rising, least, most), np.where(rising, most, least)])
        return np.column_stack([self._starts[used], self._ends[used]]).ravel(), values.ravel()

    def path(self, columns: list[int]) -> Floats:
        """(instants, columns) of true values, each row of one instant."""
        return self._last[self._used, FrameRow.TRUE][:, columns]

    def spells(self, flag: FrameRow, column: int) -> list[tuple[float, float]]:
        """From when to when the flag was set."""
        used = self._used
        raised: Flags = self._most[used, flag, column] == 1
        edges = np.append(self._starts[used], self._ends[used][-1:])
        turns = edges[np.flatnonzero(np.diff(raised, prepend=False, append=False))].tolist()
        return list(zip(turns[::2], turns[1::2], strict=True))

    def _halve(self) -> None:
        half = len(self._starts) // 2
        self._starts[:half], self._ends[:half] = self._starts[::2].copy(), self._ends[1::2].copy()
        self._least[:half] = np.fmin(self._least[::2], self._least[1::2])
        self._most[:half] = np.fmax(self._most[::2], self._most[1::2])
        self._last[:half] = self._last[1::2].copy()
        self._width *= 2
