"""A second opinion on a fit that simulates badly.

Lags alone lock on the quick part of a response that also has a slow tail or a ramp, and the noise filter
then takes the rest for drift. The alternatives are FIRs that start from no such filter. Held-out simulation
decides.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gateway.identification.fit.equations import runs_of
from gateway.identification.fit.initial_fit import TRANSIENT_EVIDENCE, InitialFit, InitialFitter
from gateway.identification.fit.selection import Candidate, best_fir, held_out_errors, validation_errors
from gateway.identification.fit.simulator import step_of, without_offset
from gateway.identification.result import Doubt, FitMethod, IdentifyOptions

_SIZEABLE = 0.03  # of the output's spread: a smaller error hides no tail that matters
_CLEARLY = 0.5  # of the usual fit's error; drift does not help an alternative that far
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
class ValidatedFit:
    """A candidate fit, with its error on the data that it has not seen."""

    chosen: Candidate
    initial: InitialFit
    error: float  # of held-out simulation
    error_without_trend: float

    @classmethod
    def of(cls, fitter: InitialFitter, chosen: Candidate, initial: InitialFit) -> "ValidatedFit":
        return cls(chosen, initial, *validation_errors(fitter, chosen, initial))

    @property
    def ramps(self) -> bool:
        return self.initial.fit.integrating

    @property
    def variance(self) -> float:
        """Of the white noise, which no model can simulate."""
        equations = self.initial.equations
        return max(equations.squares(self.chosen.rises) / equations.rows, 1e-300)

    @property
    def held_out_squares(self) -> float:
        """Of the white residuals."""
        return float(held_out_errors([self.chosen], self.initial.equations).sum())

    def share_of(self, other: "ValidatedFit", noise: float = 0.0) -> float:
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
        steps = step_of(self.chosen.rises, self.initial.equations.knots, np.linspace(0, periods, 201))
        return float(np.abs(steps[:, -1] - steps[:, 100]).max() / (np.ptp(steps, axis=1).max() + 1e-300))


def try_alternatives(
    fitter: InitialFitter,
    usual: ValidatedFit,
    options: IdentifyOptions,
    settling: int | None,
    integrating: bool | None,
) -> tuple[ValidatedFit, Doubt | None]:
    """The fit to use, and what is left in doubt. `settling` is in periods."""
    if not _leaves_room(fitter, usual):
        return usual, None
    kinds = [False, True] if integrating is None else [integrating]
    alternatives = [_alternative(fitter, usual, options, settling, ramps=kind) for kind in kinds]
    notable = [
        alternative for alternative in alternatives if alternative and alternative.share_of(usual) < _NOTABLY
    ]
    if not notable:
        return usual, None
    best, doubt = _tail_or_ramp(notable[0], notable[1], fitter.longest) if notable[1:] else (notable[0], None)
    # A ramp with hardly any slope only stands in for a tail.
    hollow = best.ramps and not integrating and best.late_share(fitter.longest) < _UNSETTLED
    # Drift that happens to suit a tail helps the simulation, but not the white residuals.
    lucky = best.held_out_squares > _NO_WORSE * usual.held_out_squares
    if (
        hollow
        or lucky
        or best.share_of(usual, best.variance) >= _CLEARLY
        or options.method is FitMethod.LOW_ORDER
    ):
        return usual, Doubt.SLOW_PART
    endless = not best.ramps and best.late_share(_LONGEST_TAIL * fitter.longest) > _UNSETTLED
    return best, Doubt.RAMP if endless else doubt


def _tail_or_ramp(tail: ValidatedFit, ramp: ValidatedFit, longest: int) -> tuple[ValidatedFit, Doubt | None]:
    """Each can mimic the other: a ramp by having hardly any slope, a tail by never ending."""
    share = ramp.share_of(tail)
    ended = share > 0.95 and tail.late_share(_LONGEST_TAIL * longest) < _SETTLED
    if ended or share > 1 / _NOTABLY or ramp.late_share(longest) < _UNSETTLED:
        return tail, None
    if share < 0.9 and ramp.error < _NOTABLY * tail.error:
        return ramp, None
    return ramp if tail.late_share(_LONGEST_TAIL * longest) > _UNSETTLED else tail, Doubt.RAMP


def _alternative(
    fitter: InitialFitter, usual: ValidatedFit, options: IdentifyOptions, settling: int | None, *, ramps: bool
) -> ValidatedFit | None:
    """None as soon as it shows no promise. The first look reuses the rough equations, and is cheap."""
    longest = max(8.0, fitter.longest * (_LONGEST_BEFORE_RAMP if ramps else _LONGEST_TAIL))
    shortest = max(2.0, min(longest / 8, 3 * usual.initial.response_time))

    def best_on(initial: InitialFit, lengths: Iterable[float]) -> Candidate:
        return best_fir(initial, options, [settling] if settling else [int(length) for length in lengths])

    initial = fitter.afresh(usual.initial, integrating=ramps)
    entry = ValidatedFit.of(fitter, best_on(initial, np.geomspace(shortest, longest, 4)), initial)
    for count in _LENGTHS:
        if entry.share_of(usual) > _PROMISING:
            return None
        initials = fitter.lengthened(entry.initial, entry.chosen.rises, settling or int(longest))
        found = best_on(initials[0], np.geomspace(shortest, longest, count)).smoother
        length = min(longest, _MARGIN * found.settling) if found else longest
        at_rest, in_transient = (
            ValidatedFit.of(fitter, best_on(start, [length]), start) for start in initials
        )
        evidence = at_rest.initial.equations.rows * np.log(at_rest.variance / in_transient.variance)
        # Without noise, even the error of the straight lines between knots is evidence.
        needed = evidence > TRANSIENT_EVIDENCE and at_rest.error > 0.01 * fitter.spread
        entry = in_transient if needed else at_rest
    return entry


def _leaves_room(fitter: InitialFitter, usual: ValidatedFit) -> bool:
    """Whether the error is sizeable, and more than white noise."""
    runs = [
        stretch.outputs[run, fitter.output]
        for stretch in fitter.stretches
        for run in runs_of(stretch, fitter.output)
    ]
    # About a straight line, since an integrator's drift can dwarf the rest.
    spread = np.std(np.concatenate([without_offset(run, trend=True) for run in runs]))
    white = min(usual.variance, float(np.var(np.concatenate([np.diff(run) for run in runs]))) / 2)
    return bool(usual.error > max(_SIZEABLE * spread, np.sqrt(white) / _NOTABLY))
