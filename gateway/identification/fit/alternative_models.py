"""A second opinion on a fit that simulates badly.

Lags alone lock on the quick part of a response that also has a slow tail or a ramp, and the noise filter
then takes the rest for drift. Rivals are FIRs that start from no such filter. Held-out simulation decides.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gateway.identification.fit.equations import runs_of
from gateway.identification.fit.initial_fit import TRANSIENT_EVIDENCE, Groundwork, Surveyor
from gateway.identification.fit.selection import Candidate, best_fir, held_out_errors, validation_errors
from gateway.identification.fit.simulator import step_of, without_offset
from gateway.identification.result import Doubt, Method, Options

_SIZEABLE = 0.03  # of the output's spread: a smaller error hides no tail that matters
_CLEARLY = 0.5  # of the usual fit's error; drift does not help a rival that far
_NOTABLY = 0.75
_LONGEST_TAIL = 0.7  # of the record
_LONGEST_BEFORE_RAMP = 0.125
_UNSETTLED = 0.25  # of a response's travel, left for its second half; a pure ramp has 0.5
_SETTLED = 0.05
_NO_WORSE = 1.05
_PROMISING = 0.9
_LENGTHS = (4, 7)  # settling times tried in each pass
_MARGIN = 1.5  # on the best of them: drift hides the end of a tail, and the interval has to allow for it


@dataclass(frozen=True)
class Entry:
    chosen: Candidate
    ground: Groundwork
    error: float  # of held-out simulation
    error_without_trend: float

    @classmethod
    def of(cls, surveyor: Surveyor, chosen: Candidate, ground: Groundwork) -> "Entry":
        return cls(chosen, ground, *validation_errors(surveyor, chosen, ground))

    @property
    def ramps(self) -> bool:
        return self.ground.fit.integrating

    @property
    def variance(self) -> float:
        """Of the white noise, which no model can simulate."""
        equations = self.ground.equations
        return max(equations.squares(self.chosen.rises) / equations.rows, 1e-300)

    @property
    def held_out_squares(self) -> float:
        """Of the white residuals."""
        return float(held_out_errors([self.chosen], self.ground.equations).sum())

    def share_of(self, other: "Entry", noise: float = 0.0) -> float:
        """Of the other's error, beyond a variance of `noise`.

        An integrator has a steady drift for free, so the other gets one too; a lag may do without.
        """
        pairs = [(self.error_without_trend, other.error_without_trend), (self.error, other.error)]
        return min(
            float(np.sqrt(max(own**2 - noise, 0.0) / max(theirs**2 - noise, 1e-300)))
            for own, theirs in pairs[: 1 if self.ramps else 2]
        )

    def late_share(self, periods: float) -> float:
        """How far the responses move in the second half of this time, as a share of their whole travel."""
        steps = step_of(self.chosen.rises, self.ground.equations.knots, np.linspace(0, periods, 201))
        return float(np.abs(steps[:, -1] - steps[:, 100]).max() / (np.ptp(steps, axis=1).max() + 1e-300))


def contest(
    surveyor: Surveyor, usual: Entry, options: Options, settling: int | None, integrating: bool | None
) -> tuple[Entry, Doubt | None]:
    """The fit to use, and what is left in doubt. `settling` is in periods."""
    if not _leaves_room(surveyor, usual):
        return usual, None
    kinds = [False, True] if integrating is None else [integrating]
    rivals = [_rival(surveyor, usual, options, settling, ramps=kind) for kind in kinds]
    notable = [each for each in rivals if each and each.share_of(usual) < _NOTABLY]
    if not notable:
        return usual, None
    best, doubt = (
        _tail_or_ramp(notable[0], notable[1], surveyor.longest) if notable[1:] else (notable[0], None)
    )
    # A ramp with hardly any slope only stands in for a tail.
    hollow = best.ramps and not integrating and best.late_share(surveyor.longest) < _UNSETTLED
    # Drift that happens to suit a tail helps the simulation, but not the white residuals.
    lucky = best.held_out_squares > _NO_WORSE * usual.held_out_squares
    if (
        hollow
        or lucky
        or best.share_of(usual, best.variance) >= _CLEARLY
        or options.method is Method.LOW_ORDER
    ):
        return usual, Doubt.SLOW_PART
    endless = not best.ramps and best.late_share(_LONGEST_TAIL * surveyor.longest) > _UNSETTLED
    return best, Doubt.RAMP if endless else doubt


def _tail_or_ramp(tail: Entry, ramp: Entry, longest: int) -> tuple[Entry, Doubt | None]:
    """Each can mimic the other: a ramp by having hardly any slope, a tail by never ending."""
    share = ramp.share_of(tail)
    ended = share > 0.95 and tail.late_share(_LONGEST_TAIL * longest) < _SETTLED
    if ended or share > 1 / _NOTABLY or ramp.late_share(longest) < _UNSETTLED:
        return tail, None
    if share < 0.9 and ramp.error < _NOTABLY * tail.error:
        return ramp, None
    return ramp if tail.late_share(_LONGEST_TAIL * longest) > _UNSETTLED else tail, Doubt.RAMP


def _rival(
    surveyor: Surveyor, usual: Entry, options: Options, settling: int | None, *, ramps: bool
) -> Entry | None:
    """None as soon as it shows no promise. The first look reuses the survey's equations, and is cheap."""
    longest = max(8.0, surveyor.longest * (_LONGEST_BEFORE_RAMP if ramps else _LONGEST_TAIL))
    shortest = max(2.0, min(longest / 8, 3 * usual.ground.response_time))

    def best_on(ground: Groundwork, lengths: Iterable[float]) -> Candidate:
        return best_fir(ground, options, [settling] if settling else [int(each) for each in lengths])

    ground = surveyor.afresh(usual.ground, integrating=ramps)
    entry = Entry.of(surveyor, best_on(ground, np.geomspace(shortest, longest, 4)), ground)
    for count in _LENGTHS:
        if entry.share_of(usual) > _PROMISING:
            return None
        grounds = surveyor.lengthened(entry.ground, entry.chosen.rises, settling or int(longest))
        found = best_on(grounds[0], np.geomspace(shortest, longest, count)).smoother
        length = min(longest, _MARGIN * found.settling) if found else longest
        at_rest, in_transient = (Entry.of(surveyor, best_on(each, [length]), each) for each in grounds)
        evidence = at_rest.ground.equations.rows * np.log(at_rest.variance / in_transient.variance)
        # Without noise, even the error of the straight lines between knots is evidence.
        needed = evidence > TRANSIENT_EVIDENCE and at_rest.error > 0.01 * surveyor.spread
        entry = in_transient if needed else at_rest
    return entry


def _leaves_room(surveyor: Surveyor, usual: Entry) -> bool:
    """Whether the error is sizeable, and more than white noise."""
    runs = [
        each.outputs[run, surveyor.output]
        for each in surveyor.stretches
        for run in runs_of(each, surveyor.output)
    ]
    # About a straight line, since an integrator's drift can dwarf the rest.
    spread = np.std(np.concatenate([without_offset(run, trend=True) for run in runs]))
    white = min(usual.variance, float(np.var(np.concatenate([np.diff(run) for run in runs]))) / 2)
    return bool(usual.error > max(_SIZEABLE * spread, np.sqrt(white) / _NOTABLY))
