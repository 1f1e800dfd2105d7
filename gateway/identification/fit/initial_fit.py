"""What has to be known of one output before methods can compete: its time scale, its noise, and whether it
integrates or began in a transient. A low-order fit finds all of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gateway.control.arrays import Floats
from gateway.identification.fit.equations import Equations, build, runs_of, spread_knots
from gateway.identification.fit.low_order import LowOrder, first_guess, refine
from gateway.identification.fit.noise import NoiseFilter, fit_noise, redundancy_of
from gateway.identification.fit.simulator import Simulator, without_offset
from gateway.identification.grid import Stretch

_HORIZON = 9  # response times that the knots cover
TRANSIENT_EVIDENCE = 20.0  # in squared standard deviations; chance gives about 4
_LONG = 8  # response times
_FAIR_FIT = 0.15
_QUICK = 3e9  # rows times columns squared, up to which one more pass is cheap


@dataclass(frozen=True)
class InitialFit:
    """A low-order fit of one output, with the equations and the noise on which the methods compete."""

    equations: Equations
    fit: LowOrder
    covariance: Floats  # of the fit
    variance: float  # of the white noise
    transient: float  # the likely size of one, in the output's unit; 0 if there was none
    response_time: float  # periods, of the inputs that matter

    @property
    def negative_log_likelihood(self) -> float:
        return self.equations.rows * float(np.log(self.variance))

    def on(self, raw: Equations) -> "InitialFit":
        """With these equations, less the nuisances that its own ramp and transient allow for."""
        transient = self.transient / np.sqrt(self.variance)
        return replace(self, equations=raw.settled(trend=self.fit.integrating, transient=transient))


class InitialFitter:
    """Finds one output's initial fit. Times are in periods."""

    def __init__(
        self, stretches: Sequence[Stretch], output: int, simulator: Simulator, *, differenced: bool
    ) -> None:
        self.stretches, self.output, self.simulator = stretches, output, simulator
        self._differenced = differenced
        self.longest = max(len(stretch.time) for stretch in stretches)
        self._knots = int(np.clip(300 // stretches[0].inputs.shape[1], 24, 70))
        self.spread = float(np.nanstd(np.concatenate([stretch.counted(output) for stretch in stretches])))
        self._transients = 0.0, 3 * self.spread  # the likely size of one: at rest, and if there was one

    @cached_property
    def _rough(self) -> Equations:
        """On knots that span the record."""
        # Until the noise is known, a filter halfway between differencing and none does no great harm.
        noise = NoiseFilter.forgetting(np.sqrt(self.longest))
        knots = spread_knots(self.longest, max(20, 2 * self._knots // 3), None)
        return build(self.stretches, self.output, knots, noise, self.longest / 8)

    def find(self, integrating: bool | None, least_horizon: int) -> InitialFit:
        kinds = [False, True] if integrating is None else [integrating]
        starts = [self._fit(self._rough, kind, None, 1.0) for kind in kinds]
        found = [
            self._settle(start, least_horizon)
            for start in starts
            if start.variance <= 1.3 * starts[0].variance
        ]
        if len(found) == 1:
            return found[0]
        stable, ramp = found
        if self.longest < _LONG * ramp.response_time or not self._slope_changes(ramp):
            return stable  # too short to show a ramp that lasts
        # A lag as long as the record cannot be told from an integrator, which is the simpler account.
        endless = stable.response_time > self.longest / 2
        # The integrator has a steady drift for free, so the lag gets one too.
        to_beat = (1.5 if endless else 0.8) * self._misfit(stable, trend=True) + 1e-3
        return ramp if self._misfit(ramp) < to_beat else stable

    def find_again(self, initial: InitialFit, rises: Floats, horizon: int) -> InitialFit:
        """Again, for an FIR that beats the low-order fit, whose misfit had passed for noise."""
        raw = self._rebuilt(initial, rises, horizon, growth=8)
        return replace(initial.on(raw), response_time=float(raw.knots[-1]) / _HORIZON)

    def afresh(self, initial: InitialFit, *, integrating: bool) -> InitialFit:
        """For an FIR of either kind that owes nothing to this fit's noise filter and horizon."""
        return replace(initial, fit=replace(initial.fit, integrating=integrating)).on(self._rough)

    def lengthened(self, initial: InitialFit, rises: Floats, horizon: int) -> list[InitialFit]:
        """Again, on knots that suit a quick start and a long tail alike: from rest, and from a transient."""
        raw = self._rebuilt(initial, rises, horizon, growth=None)
        return [replace(initial, transient=size).on(raw) for size in self._transients]

    def _rebuilt(self, initial: InitialFit, rises: Floats, horizon: int, growth: float | None) -> Equations:
        """On new knots, and with the noise that these rises leave."""
        noise = NoiseFilter() if self._differenced else fit_noise(self._residuals(initial, rises))
        knots = spread_knots(min(self.longest, horizon), self._knots, growth)
        return build(self.stretches, self.output, knots, noise, knots[-1] / 6)

    def _settle(self, initial: InitialFit, least_horizon: int) -> InitialFit:
        """Fits the noise and the response in turn, on knots that suit the response."""
        for _ in range(3):
            horizon = max(least_horizon, min(self.longest, int(_HORIZON * initial.response_time) + 8))
            noise, redundancy = self._noise(initial)
            knots = spread_knots(horizon, self._knots, 20)
            raw = build(self.stretches, self.output, knots, noise, 1.5 * initial.response_time)
            last, initial = initial, self._fit(raw, initial.fit.integrating, initial.fit, redundancy)
            steady = abs(np.log(initial.response_time / last.response_time))
            if steady < (0.02 if raw.rows * raw.size**2 < _QUICK else 0.4):
                break
        return initial

    def _noise(self, initial: InitialFit) -> tuple[NoiseFilter, float]:
        """The filter, and how many of the residuals that it leaves are worth one independent value.

        A record of a few response times cannot show how its noise behaves over one. A fitted filter would
        take the misfit for wild drift, and throw away just what the record says of the gains.
        """
        residuals = self._residuals(initial)
        if self._differenced:
            return NoiseFilter(), 1.0
        if initial.fit.integrating or self.longest > _LONG * initial.response_time:
            return fit_noise(residuals), 1.0
        noise = NoiseFilter.forgetting(self.longest / 4)
        return noise, redundancy_of(np.concatenate([noise(run) for run in residuals]))

    def _residuals(self, initial: InitialFit, rises: Floats | None = None) -> list[Floats]:
        simulated = self.simulator(
            initial.fit.rises(initial.equations) if rises is None else rises, initial.equations.knots
        )
        runs = []
        for stretch, course in zip(self.stretches, simulated, strict=True):
            for run in runs_of(stretch, self.output):
                # A transient would pass for drift.
                skipped = min(int(2 * initial.response_time), (run.stop - run.start) // 3) * bool(
                    initial.transient
                )
                rest = (stretch.outputs[:, self.output] - course)[max(run.start, skipped) : run.stop]
                if len(rest) > 2:
                    runs.append(
                        stretch.weights[run.start] * without_offset(rest, trend=initial.fit.integrating)
                    )
        return runs

    def _fit(self, raw: Equations, integrating: bool, last: LowOrder | None, redundancy: float) -> InitialFit:
        """Both from rest and from a transient, which has to earn its place."""
        initials: list[InitialFit] = []
        for transient in self._transients:
            noise_level = np.sqrt(initials[0].variance) if initials else 1.0
            equations = raw.settled(trend=integrating, transient=transient / noise_level)
            starts = [
                initials[0].fit if initials and last else first_guess(equations, integrating),
                *filter(None, [last]),
            ]
            start = min(starts, key=lambda fit: equations.squares(fit.rises(equations)))
            at_start = self._variance(equations, start)
            fit, covariance = refine(equations, equations.gram, start, redundancy * at_start)
            variance = self._variance(equations, fit)
            covariance *= variance / at_start
            initials.append(
                InitialFit(equations, fit, covariance, variance, transient, _response_time(equations, fit))
            )
        at_rest, in_transient = initials
        if self.longest > _LONG * at_rest.response_time:
            evidence = at_rest.negative_log_likelihood - in_transient.negative_log_likelihood
            return in_transient if evidence > TRANSIENT_EVIDENCE else at_rest
        # In a short record a transient can mimic the steps, and would soak up any slight nonlinearity.
        needed = self._misfit(at_rest) > _FAIR_FIT and in_transient.variance < 0.7 * at_rest.variance
        return in_transient if needed else at_rest

    def _slope_changes(self, initial: InitialFit) -> bool:
        """Whether an integrator's ramps show. After one early step they pass for its steady drift, and what
        is left of it is a lag of the opposite sign."""
        fit = initial.fit
        courses = self.simulator(fit.rises(initial.equations), initial.equations.knots)
        ramps = (np.cumsum(stretch.inputs @ fit.gains) for stretch in self.stretches)
        whole, part = (
            np.std(np.concatenate([without_offset(course, trend=True) for course in group]))
            for group in (courses, ramps)
        )
        return bool(part > 0.5 * whole)

    def _misfit(self, initial: InitialFit, *, trend: bool = False) -> float:
        """The simulation's error, as a share of the output's spread."""
        runs = self._residuals(replace(initial, transient=0.0))
        return float(np.std(np.concatenate([without_offset(run, trend=trend) for run in runs]))) / self.spread

    def _variance(self, equations: Equations, fit: LowOrder) -> float:
        """With a floor, because the straight lines between knots do not fit noiseless data exactly."""
        freedom = max(1, equations.rows - 4 * equations.inputs)
        return max(equations.squares(fit.rises(equations)), 1e-10 * equations.gram[-1, -1], 1e-300) / freedom


def _response_time(equations: Equations, fit: LowOrder) -> float:
    """The longest among the inputs that have a share in the output's movement."""
    count = len(equations.knots)
    rises = fit.rises(equations).reshape(-1, count)
    blocks = equations.gram[:-1, :-1].reshape(equations.inputs, count, equations.inputs, count)
    effects = np.einsum("ik,ikil,il->i", rises, blocks, rises)
    return max(1.0, float(fit.response_times[effects >= 0.02 * effects.max()].max()))
