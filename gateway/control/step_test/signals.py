"""Two-level test signals, one for each MV. Times are seconds from the first step."""

import math
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import Flags, Floats

_HOLDS = np.array([0.1, 0.2, 0.3, 0.5, 0.75, 1.25])  # in settling times; the longest shows the gain
_CANDIDATES = 30
_GRID = 500  # points at which two signals are compared
_BITS_TO_SETTLE = 5
# By the register's length n, the taps t for which bit[k + n] = bit[k] + Σ bit[k + t] has period 2ⁿ − 1.
_TAPS = {3: (2,), 4: (3,), 5: (3,), 6: (5,), 7: (6,), 8: (7, 6, 1), 9: (5,), 10: (7,), 11: (9,)}


@dataclass(frozen=True)
class StepSignal:
    """One MV's two-level test signal."""

    starts_high: bool
    switches: Floats  # rising

    def high(self, times: Floats | float) -> Flags:
        return np.asarray(np.searchsorted(self.switches, times, side="right") % 2 != self.starts_high)

    def switched_at(self, time: float) -> "StepSignal":
        """The same, but with its next switch brought forward to `time`."""
        past = int(np.searchsorted(self.switches, time, side="right"))
        return StepSignal(
            self.starts_high, np.concatenate([self.switches[:past], [time], self.switches[past + 1 :]])
        )


def default_duration(settling: float, mvs: int) -> float:
    return settling * (4 + 2 * mvs)


def steps(mvs: int, settling: float, duration: float, seed: int) -> list[StepSignal]:
    """Holds of varied length. Of several draws, each MV gets the one least like those before it."""
    random = np.random.default_rng(seed)
    grid = np.linspace(0, duration, _GRID, endpoint=False)
    # A constant counts as a signal to differ from, which favours equal time at both levels.
    taken, signals = [np.ones(_GRID)], []
    for _ in range(mvs):
        drawn = [_draw(random, min(settling, duration / 3), duration) for _ in range(_CANDIDATES)]
        levels = np.array([2.0 * signal.high(grid) - 1 for signal in drawn])
        best = int(np.abs(levels @ np.array(taken).T).max(axis=1).argmin())
        taken.append(levels[best])
        signals.append(drawn[best])
    return signals


def _draw(random: np.random.Generator, settling: float, duration: float) -> StepSignal:
    rounds = math.ceil(duration / (0.85 * settling * _HOLDS.sum()))
    holds = random.permuted(np.tile(_HOLDS, (rounds, 1)), axis=1).ravel()
    return StepSignal(
        bool(random.integers(2)), np.cumsum(settling * holds * random.uniform(0.85, 1.15, len(holds)))
    )


def prbs(mvs: int, settling: float, duration: float, seed: int) -> list[StepSignal]:
    """One period of a maximum-length sequence, shifted for each MV by an equal share of it."""
    wanted = max(_BITS_TO_SETTLE * duration / settling, 2 * mvs)
    bits = _maximum_length(min(max(round(math.log2(wanted + 1)), min(_TAPS)), max(_TAPS)))
    first = int(np.random.default_rng(seed).integers(len(bits)))
    shifted = [np.roll(bits, first + index * len(bits) // mvs) for index in range(mvs)]
    return [
        StepSignal(bool(sequence[0]), (np.flatnonzero(np.diff(sequence)) + 1) * duration / len(bits))
        for sequence in shifted
    ]


def _maximum_length(order: int) -> Floats:
    bits = [1] * order
    for k in range(2**order - 1 - order):
        bits.append((bits[k] + sum(bits[k + tap] for tap in _TAPS[order])) % 2)
    return np.array(bits, dtype=float)
