"""The search for the fastest tuning that is well damped over the model error.

A coarse grid over all move weights together and the filter gives a start. A pattern search with shrinking
steps then varies these two and each MV's weight. Other choices of moves are tried from the best point, and
kept if they gain enough to be worth a change. If nothing meets the criterion, the result is what misses it
least.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.arrays import Floats
from gateway.control.design import default_move_weights
from gateway.control.tuning.assessment import Assessor
from gateway.control.tuning.task import Tuning

WORK = 40.0
"""After this much of the assessor's work, the search refines no further."""

_STEPS = (2.0, 2**0.5, 2**0.25, 2**0.125)  # factors
_WORTH_A_STEP = 0.995
_WORTH_OTHER_MOVES = 0.95
_LIGHTEST = 1e-3  # of the default weight: a lighter one changes little but the QP's conditioning


@dataclass(frozen=True, slots=True)
class _Scored:
    """A tuning, with how far it misses the criterion and how slow it is."""

    tuning: Tuning
    excess: float
    slowness: float

    def beats(self, other: "_Scored", factor: float) -> bool:
        if self.excess == other.excess:
            return self.slowness < factor * other.slowness
        return self.excess == 1 or self.excess < factor * other.excess


def search(assessor: Assessor, other_moves: Sequence[tuple[int, ...]] = ()) -> Tuning:
    """`other_moves` are choices of cycles to try beside the present one. Period and horizon stay."""
    return _TuningSearch(assessor).run(other_moves)


def rounded(values: Floats) -> Floats:
    """To three digits, so that what is assessed is what gets printed."""
    return np.array([float(f"{value:.3g}") for value in values])


class _TuningSearch:
    """One search for the fastest tuning that is well damped."""

    def __init__(self, assessor: Assessor) -> None:
        task, regimes = assessor.task, [loop.regime for loop in assessor.loops]
        self._assessor = assessor
        self._present = task.present
        self._defaults = default_move_weights(task.design, task.settings.cv.weight)
        self._mvs = np.isin(
            np.arange(len(self._defaults)), np.concatenate([regime.mvs for regime in regimes])
        )
        self._cvs = np.isin(np.arange(len(task.noise)), np.concatenate([regime.cvs for regime in regimes]))
        self._integrating = task.design.integrating

    def run(self, other_moves: Sequence[tuple[int, ...]]) -> Tuning:
        best = self._refined(self._best_of(self._grid()), _STEPS)
        for cycles in other_moves:
            if cycles != self._present.cycles and cycles[-1] < self._present.horizon and not self._spent:
                moved = replace(best.tuning, cycles=cycles)
                start = self._best_of([self._varied(moved, 2.0**power, 1) for power in range(-2, 3)])
                if (found := self._refined(start, _STEPS[1:])).beats(best, _WORTH_OTHER_MOVES):
                    best = found
        present = self._better(self._present, best, factor=1.0)
        return (present or best).tuning

    @property
    def _spent(self) -> bool:
        return self._assessor.work > WORK

    def _grid(self) -> list[Tuning]:
        present, longest = self._present, max(loop.length for loop in self._assessor.loops)
        filters = present.period * np.array([0, *np.geomspace(1, longest / 12, 4)])
        return [
            self._tuning(present, self._defaults * 3.0**power, np.full(len(self._cvs), seconds))
            for power in range(-3, 4)
            for seconds in filters
        ]

    def _best_of(self, tunings: Sequence[Tuning]) -> _Scored:
        """The fastest that is well damped, or else the nearest to it."""
        ordered = sorted(
            ((self._assessor.slowness(candidate), candidate) for candidate in tunings),
            key=lambda pair: pair[0],
        )
        for slowness, tuning in ordered:
            if self._assessor.excess(tuning, enough=1.0) == 1:
                return _Scored(tuning, 1.0, slowness)
        best = _Scored(ordered[0][1], math.inf, math.inf)
        for slowness, tuning in reversed(ordered):
            if (excess := self._assessor.excess(tuning, enough=best.excess)) < best.excess:
                best = _Scored(tuning, excess, slowness)
            if self._spent:
                break
        return best

    def _refined(self, best: _Scored, steps: Sequence[float]) -> _Scored:
        for per_mv in (False, True):
            for step in steps:
                while found := self._improved(best, step, per_mv):
                    best = found
        return best

    def _improved(self, best: _Scored, step: float, per_mv: bool) -> _Scored | None:
        """One sweep through the directions, taking every step that helps."""
        found = None
        for weights, filters in self._directions(step, per_mv):
            if not self._spent:
                start = found or best
                found = self._better(self._varied(start.tuning, weights, filters), start) or found
        return found

    def _directions(self, step: float, per_mv: bool) -> Iterator[tuple[Floats | float, float]]:
        """Factors of the weights and the filter. Opposed pairs let the search slide along the criterion."""
        for weights, filters in (
            (-1, 0),
            (0, -1),
            (1, -2),
            (-2, 1),
            (1, -1),
            (-1, 1),
            (-1, 2),
            (1, 0),
            (0, 1),
        ):
            yield step**weights, step**filters
        if per_mv and self._mvs.sum() > 1:
            for alone in np.eye(len(self._mvs))[self._mvs]:
                for powers in (-alone, 0.5 - 1.5 * alone, 1.5 * alone - 0.5):
                    yield step**powers, 1.0

    def _better(self, tuning: Tuning, best: _Scored, factor: float = _WORTH_A_STEP) -> _Scored | None:
        slowness = self._assessor.slowness(tuning)
        if best.excess == 1 and slowness >= factor * best.slowness:
            return None
        scored = _Scored(tuning, self._assessor.excess(tuning, enough=best.excess), slowness)
        return scored if scored.beats(best, factor) else None

    def _varied(self, tuning: Tuning, weights: Floats | float, filters: float) -> Tuning:
        # A filter of 0 cannot be multiplied, and one under half a period does next to nothing.
        seconds = np.maximum(tuning.filters, tuning.period / 2 * (filters > 1)) * filters
        return self._tuning(tuning, tuning.move_weights * weights, seconds * (seconds >= tuning.period / 2))

    def _tuning(self, base: Tuning, weights: Floats, filters: Floats) -> Tuning:
        """Variables that take no part in any loop keep what they have."""
        weights = rounded(np.maximum(weights, _LIGHTEST * self._defaults))
        filters = rounded(np.maximum(filters, base.period * self._integrating))
        return replace(
            base,
            move_weights=np.where(self._mvs, weights, self._present.move_weights),
            filters=np.where(self._cvs, filters, self._present.filters),
        )
