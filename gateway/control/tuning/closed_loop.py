"""The closed loop of one regime, solved for all times at once through the z-transform.

Away from its limits the controller is linear. With S the step response, K the row of the plan's solution that
gives the first move, and b and w the predictor's corrections of level and rate:

    Δu(k) = Σⱼ Kⱼ · (target − Σᵢ S(j + i) · Δu(k − i) − b − j·w) + pull · (MV target − u(k − 1))

That is A(z)·u = R·r − C(z)·(y − model·u), and on a plant with y = plant·u + d:

    (A + C · (plant − model)) · u = R·r − C·d

The transforms are taken on a circle a little outside |z| = 1, where ramps converge and the inverse FFT does
not fold the end of a response back onto its start. A mode that grows shows as growth towards the end of the
window.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

from gateway.control.arrays import Floats
from gateway.control.design import SETTLED, periods_in
from gateway.control.models.responses import Model
from gateway.control.tuning.mismatch import Mismatch, dead_time, retimed
from gateway.control.tuning.plan import LinearPlan
from gateway.control.tuning.regimes import Regime
from gateway.control.tuning.task import Task, Tuning, TuningError

Spectrum = NDArray[np.complex128]

MOST_COEFFICIENTS = 8_000_000  # periods × CVs × MVs; about ten arrays of this size are held
_FOLDED = 1e-6  # what comes after the window is folded into it with this weight


@dataclass(frozen=True, slots=True)
class Law:
    """The linear control law of one tuning: A, R and C, with frequency first."""

    own: Spectrum  # (frequencies, MVs, MVs)
    reference: Floats  # (MVs, CVs)
    feedback: Spectrum  # (frequencies, MVs, CVs)


@dataclass(frozen=True, slots=True)
class Responses:
    """A closed loop's errors and moves over time.

    To a unit step in each judged CV: the first columns for its setpoint, the rest for a load on it.
    """

    error: Floats  # (periods, judged, 2 · judged): starts at 1 in the CV that is stepped
    moves: Floats  # (periods, MVs, 2 · judged)


def _lateness(task: Task) -> Floats:
    """For each CV, in periods. A sample that is held is taken for one that is half its interval late."""
    return np.array(
        [cv_design.sample_delay + cv_design.sample_interval // 2 for cv_design in task.design.per_cv],
        dtype=float,
    )


def window(task: Task, model: Model) -> int:
    """The periods within which a loop has to settle: several times what the plant takes by itself."""
    dead = max(map(dead_time, model.responses.values())) + task.design.period * (1 + _lateness(task).max())
    reference = task.design.period * max(cv_design.reference_time for cv_design in task.design.per_cv)
    seconds = max(4 * model.settling_time(SETTLED), 24 * dead, 12 * reference) * (
        4 if task.design.integrating.any() else 1
    )
    return int(next_fast_len(max(128, periods_in(seconds, task.design.period)), real=True))


class ClosedLoop:
    """The linear closed loop of one regime, on its model or on a plant that differs from it."""

    def __init__(self, task: Task, regime: Regime) -> None:
        self.regime = regime
        self.length = window(task, regime.model)
        if (size := self.length * regime.gain.size) > MOST_COEFFICIENTS:
            raise TuningError(
                f"the analysis takes {size:,} coefficients, and the limit is {MOST_COEFFICIENTS:,}; "
                "lengthen the period"
            )
        self._design = task.design
        self.integrating = task.design.integrating[regime.cvs]
        self._fade = (_FOLDED ** (np.arange(self.length) / self.length))[:, None, None]
        turns = np.arange(self.length // 2 + 1) / self.length
        self._delay = (_FOLDED ** (1 / self.length) * np.exp(-2j * np.pi * turns))[:, None, None]  # 1 / z
        self._plants: dict[tuple[float, float], Spectrum] = {}
        self._plan: LinearPlan | None = None
        # With more setpoints than MVs, only what the MVs can reach is stepped and watched.
        reach = regime.gain @ regime.strong
        self._steps = reach @ np.linalg.pinv(reach[regime.judged], rcond=1e-12)
        self._view = reach[regime.judged] @ regime.inverse
        self._late = self._delay ** _lateness(task)[regime.cvs]

    def law(self, tuning: Tuning) -> Law:
        regime, delay = self.regime, self._delay
        if self._plan is None or self._plan.cycles != tuning.cycles:
            self._plan = LinearPlan(
                regime, self._step(regime.model, self.length + len(regime.weight)), tuning.cycles
            )
        first, pull = self._plan.first_move((tuning.move_weights * self._design.mv_span)[regime.mvs])
        past = self._transform(self._plan.past_moves(first))
        own = (1 - delay) * (np.eye(len(pull)) + past) + delay * pull

        total, ramp = first.sum(axis=0), np.tensordot(np.arange(len(first)), first, 1)
        settling = ~self.integrating
        through_targets = ((total * settling) @ regime.gain + pull) @ regime.inverse
        reference = np.where(settling, through_targets, total)
        level, rate = self._corrections(tuning.filters[regime.cvs])
        retained = np.exp(-self._design.period / max(self._design.target_filter, 1e-3 * self._design.period))
        filtered = (1 - retained) / (1 - retained * delay)
        feedback = (total + (reference - total) * filtered) * level + (ramp + through_targets) * rate
        return Law(own, reference, feedback * self._late)

    def respond(self, law: Law, mismatch: Mismatch) -> Responses:
        plant = self._plant(mismatch.lags, mismatch.delays) * np.array(mismatch.gains)
        load = law.feedback @ self._steps
        causes = np.concatenate([np.broadcast_to(law.reference @ self._steps, load.shape), load], axis=2)
        moves = np.linalg.solve(law.own + law.feedback @ (plant - self._plant(1.0, 1.0)), causes)
        change = self._invert(self._view @ (plant @ moves))
        return Responses(np.tile(np.eye(len(self._view)), 2) - change.cumsum(axis=0), self._invert(moves))

    def jitter(self, law: Law, noise: Floats) -> Floats:
        """The standard deviation of each MV's moves under white `noise` on the CVs, with an exact model."""
        moves = self._invert((1 - self._delay) * np.linalg.solve(law.own, law.feedback * noise))
        return np.asarray(np.sqrt((moves**2).sum(axis=(0, 2))))

    def _corrections(self, filters: Floats) -> tuple[Spectrum, Spectrum]:
        """b and w per unit of model error: each adds its share of what the two failed to foresee."""
        period, delay = self._design.period, self._delay
        share = -np.expm1(-period / np.maximum(filters, 1e-3 * period))
        rate = self.integrating * share**2 / (2 - share) / (1 - delay)
        level = (share + delay * rate) / (1 - delay)
        unforeseen = 1 / (1 + delay * (level + rate))
        return level * unforeseen, rate * unforeseen

    def _step(self, model: Model, count: int) -> Floats:
        regime = self.regime
        return np.asarray(
            model.step(self._design.period, count)[:, regime.cvs][:, :, regime.mvs] * regime.scale
        )

    def _plant(self, lags: float, delays: float) -> Spectrum:
        if (lags, delays) not in self._plants:
            if len(self._plants) > 4:  # the model and the corners of one size of error
                self._plants = {(1.0, 1.0): self._plants[1.0, 1.0]}
            step = self._step(retimed(self.regime.model, lags, delays), self.length - 1)
            self._plants[lags, delays] = self._transform(np.diff(step, axis=0, prepend=0.0))
        return self._plants[lags, delays]

    def _transform(self, later: Floats) -> Spectrum:
        """Of a sequence that starts one period from now."""
        return np.asarray(self._delay * rfft(later * self._fade[: len(later)], self.length, axis=0))

    def _invert(self, spectrum: Spectrum) -> Floats:
        return np.asarray(irfft(spectrum, self.length, axis=0) / self._fade)
