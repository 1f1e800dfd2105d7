"""The predictor's state-space variant: a Kalman filter that also estimates unmeasured disturbances."""

import numpy as np

from gateway.control.arrays import Flags, Floats
from gateway.control.design import Design, ObserverDesign
from gateway.control.models.dynamics import Dynamics
from gateway.control.types import CycleReadings, Prediction, ProfilePrediction


class KalmanPredictor:
    """The predictor for a state-space model.

    Estimates the states x and the disturbances d, each of which stays where it is but for noise.

        x ← a·x + b·u + f·d,  then  (x, d) += gain · (measured − c·x)

    The gain follows the covariance, so any sensor may drop out. A disturbance that the model does not know
    shows as a correction that keeps coming. Its average is expected to go on, and so is what is left of the
    CVs' error, which makes a plant at rest predicted to stay there: no offset remains.
    """

    def __init__(self, design: Design, observer: ObserverDesign) -> None:
        model, states = observer.model, len(observer.model.a)
        known = len(model.inputs) - observer.disturbances
        size = states + observer.disturbances
        self._design, self._model = design, model
        self._b = model.b[:, :known]
        self._transition = np.eye(size)
        self._transition[:states] = np.hstack([model.a, model.b[:, known:] * model.input_scale[known:]])
        self._sensors = np.pad(model.c / model.output_scale[:, None], ((0, 0), (0, observer.disturbances)))
        self._process_noise = observer.process_noise * np.eye(size)
        self._measurement_noise = observer.measurement_noise
        self._settled = np.linalg.inv(np.eye(states) - model.a)
        self._powers = np.empty((design.horizon + 1, states, states))
        self._powers[0] = np.eye(states)
        for k in range(design.horizon):
            self._powers[k + 1] = model.a @ self._powers[k]
        self._offset_retained = np.exp(-design.period / observer.offset_time)
        self._target_retained = np.exp(-design.period / design.target_filter) if design.target_filter else 0.0

        self._estimate, self._covariance = np.zeros(size), self._process_noise.copy()
        self._inputs = np.full(known, np.nan)  # as last read
        self._drive = np.zeros(known)  # the same from rest, each change times its gain multiplier
        self._missed = np.zeros(known)  # changes of the DVs that are off
        # The average correction; the states without any; and what the optimizer has seen of its effect.
        self._drift, self._uncorrected, self._filtered = np.zeros((3, states))
        self._bias, self._recent, self._error = np.zeros((3, len(model.outputs)))

    def update(self, readings: CycleReadings, dv_on: Flags, dynamics: Dynamics) -> Prediction:
        """An MV's change was made a period ago, just after the last reading; a DV's counts from now."""
        mvs = len(readings.mv)
        change = self._take_inputs(readings, dv_on) * dynamics.input_multiplier
        self._drive[:mvs] += change[:mvs]
        self._advance(min(readings.periods, len(dynamics.settling)))
        self._drive[mvs:] += change[mvs:]
        self._correct(readings)
        self._compare(readings)
        return self._predict(readings)

    def state(self) -> list[Floats]:
        offsets = [self._drift, self._bias, self._filtered]
        errors = [self._uncorrected, self._recent, self._error]
        return [self._estimate, self._covariance, self._inputs, self._drive, self._missed, *offsets, *errors]

    def _take_inputs(self, readings: CycleReadings, dv_on: Flags) -> Floats:
        """Their changes. One that is read for the first time is taken to have been there for long."""
        inputs = np.concatenate([readings.mv, readings.dv])
        used: Floats = np.concatenate([np.ones(len(readings.mv)), dv_on.astype(float)])
        if (first := np.isnan(self._inputs) & ~np.isnan(inputs)).any():
            away = np.where(first, inputs - self._model.input_rest[: len(inputs)], 0.0)
            self._estimate[: len(self._drift)] += self._count_as_old(away * used)
            self._missed += away * (1 - used)
        if (missed := self._missed * used).any():
            # The corrections have stood in for it so far, so the prediction does not jump.
            self._filtered -= self._count_as_old(missed)
            self._drift -= self._b @ missed
            self._missed -= missed
        change = np.nan_to_num(inputs - self._inputs)
        self._missed += change * (1 - used)
        self._inputs = np.where(np.isnan(inputs), self._inputs, inputs)
        return np.asarray(change * used)

    def _count_as_old(self, change: Floats) -> Floats:
        """Returns what it has done to the states."""
        shift: Floats = self._settled @ self._b @ change
        self._drive += change
        self._uncorrected += shift
        return shift

    def _advance(self, periods: int) -> None:
        push, transition = self._b @ self._drive, self._transition
        for _ in range(periods):
            self._estimate = transition @ self._estimate
            self._estimate[: len(push)] += push
            self._uncorrected = self._model.a @ self._uncorrected + push
            self._covariance = transition @ self._covariance @ transition.T + self._process_noise

    def _correct(self, readings: CycleReadings) -> None:
        model, states = self._model, len(self._drift)
        good = ~np.isnan(readings.cv)
        if not good.any():
            self._estimate[:states] += self._drift
            return
        sensors, measured = self._sensors[good], readings.cv - model.output_rest
        seen = sensors @ self._covariance
        gain = np.linalg.solve(seen @ sensors.T + self._measurement_noise * np.eye(len(sensors)), seen).T
        correction = gain @ ((measured / model.output_scale)[good] - sensors @ self._estimate)
        self._estimate += correction
        # Joseph's form, which stays symmetric and positive however small the measurement noise.
        kept = np.eye(len(correction)) - gain @ sensors
        self._covariance = kept @ self._covariance @ kept.T + self._measurement_noise * gain @ gain.T

        share = 1 - self._offset_retained
        self._drift += share * (correction[:states] - self._drift)
        self._bias[good] += share * (measured - model.c @ self._estimate[:states] - self._bias)[good]

    def _compare(self, readings: CycleReadings) -> None:
        """An error at the start counts too: a model that rests at the wrong values misleads the estimate."""
        error = readings.cv - self._model.output_rest - self._model.c @ self._uncorrected
        fading = np.exp(-readings.periods / self._design.horizon)
        self._recent = self._recent * fading + np.nan_to_num(error - self._error)
        self._error = np.where(np.isnan(error), self._error, error)

    def _predict(self, readings: CycleReadings) -> Prediction:
        model, states = self._model, len(self._drift)
        modelled = self._settled @ self._b @ self._drive
        found = self._settled @ (self._transition[:states, states:] @ self._estimate[states:] + self._drift)
        self._filtered = found + (self._filtered - found) * self._target_retained**readings.periods
        rest, filtered = modelled + found, modelled + self._filtered
        path = rest + self._powers @ (self._estimate[:states] - rest)

        offset = model.output_rest + self._bias
        cvs = offset + path @ model.c.T
        profiles = []
        for limit in self._design.profiles:
            values = limit.profile.rest + np.vstack([path, filtered]) @ limit.profile.rows.T
            profiles.append(ProfilePrediction(values[0], values[1:-1], values[-1]))
        return Prediction(
            cvs[1:],
            offset + model.c @ rest,
            offset + model.c @ filtered,
            cvs[0],
            np.zeros(len(offset)),
            np.where(np.isnan(readings.cv), np.nan, self._error),
            self._recent,
            tuple(profiles),
        )
