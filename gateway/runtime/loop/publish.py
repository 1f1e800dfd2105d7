"""A controller's results, put out as tags."""

import math
from collections.abc import Container, Sequence

import numpy as np

from gateway.config import ControllerConfig
from gateway.config.initial_values import initial_values
from gateway.config.tag_declarations import CV_FIELDS, MV_FIELDS
from gateway.control.arrays import Floats
from gateway.control.types import CycleReadings, CycleResult, Status
from gateway.runtime.loop.explanation_text import explanations
from gateway.runtime.loop.operator_inputs import OperatorRequest
from gateway.runtime.snapshot import Snapshot
from gateway.tags import Reason, Value

_MOST_ARRAY_ELEMENTS = 240
_ON_PREDICTION = int(Status.ON_PREDICTION)  # NumPy is slow to compare with an enum


class _Names(dict[str, list[str]]):
    """By field, the tags of a group of variables."""

    def __init__(self, prefixes: Sequence[str]) -> None:
        self._prefixes = prefixes

    def __missing__(self, field: str) -> list[str]:
        names = self[field] = [f"{prefix}.{field}" for prefix in self._prefixes]
        return names


class TagPublisher:
    """Puts one controller's results into each scan's snapshot, as tags."""

    def __init__(self, config: ControllerConfig) -> None:
        self._config = config
        mvs, cvs, dvs = config.prefixes
        self._mvs, self._cvs, self._dvs = _Names(mvs), _Names(cvs), _Names(dvs)
        explained = mvs + cvs + config.profile_prefixes
        self._explained = _Names(explained)
        self._short_names = [prefix.rpartition(".")[2] for prefix in explained]
        self._ranges = [variable.section.range for variable in config.variables]
        self._initial = initial_values(config)
        # Until an aim is given it follows its variable, so that switching it on is bumpless.
        aims = [(f"{mv}.resting_value", f"{mv}.resting_on") for mv in mvs]
        aims += [(f"{cv}.setpoint", f"{cv}.setpoint_on") for cv in cvs]
        self._following = {index: aim for index, aim in enumerate(aims) if self._initial[aim[0]] is None}
        horizon = config.design.horizon
        self._shown = np.arange(horizon)
        if horizon > _MOST_ARRAY_ELEMENTS:
            spread = (horizon - _MOST_ARRAY_ELEMENTS) * np.linspace(0, 1, _MOST_ARRAY_ELEMENTS) ** 2
            self._shown = np.arange(_MOST_ARRAY_ELEMENTS) + spread.astype(np.int64)

    def put_initial(self, snapshot: Snapshot) -> None:
        for name, value in self._initial.items():
            snapshot.put(name, value)
        snapshot.put(f"{self._config.name}.reason", int(Reason.NONE))
        times = (self._shown + 1) * self._config.design.period
        snapshot.put(f"{self._config.name}.plan_time", tuple(times.tolist()))
        _put_positions(self._config, snapshot)

    def stop_following(self, given: Container[str]) -> None:
        self._following = {index: aim for index, aim in self._following.items() if aim[0] not in given}

    def put_result(
        self, snapshot: Snapshot, result: CycleResult, readings: CycleReadings, request: OperatorRequest
    ) -> None:
        mvs, cvs, prediction = self._mvs, self._cvs, result.prediction
        # A prediction that no reading corrects any more is not one to act on.
        blind = np.where(np.isnan(readings.cv) & (result.cv_status != _ON_PREDICTION), np.nan, 0.0)
        snapshot.put_numbers(mvs["target"], result.targets.mv.tolist())
        snapshot.put_numbers(mvs["suggestion"], result.plan.mv[0].tolist())
        snapshot.put_numbers(mvs["status"], result.mv_status.tolist())
        snapshot.put_each(mvs["plan"], _arrays(result.plan.mv.take(self._shown, axis=0)))
        snapshot.put_numbers(cvs["target"], (result.targets.cv + blind).tolist())
        snapshot.put_numbers(cvs["prediction"], (prediction.steady_state + blind).tolist())
        snapshot.put_numbers(cvs["error"], prediction.error.tolist())
        snapshot.put_numbers(cvs["recent_error"], (prediction.recent_error + blind).tolist())
        snapshot.put_numbers(cvs["model_warning"], result.model_warning.tolist())
        snapshot.put_numbers(cvs["status"], result.cv_status.tolist())
        for field, course in (("free_response", prediction.free_response), ("plan", result.plan.cv)):
            snapshot.put_each(cvs[field], _arrays(course.take(self._shown, axis=0) + blind))
        snapshot.put_numbers(self._dvs["status"], result.dv_status.tolist())
        snapshot.put(f"{self._config.name}.model_warning", bool(result.model_warning.any()))
        snapshot.put(f"{self._config.name}.weak_directions", result.targets.weak_directions)
        if self._config.profiles:
            _put_profiles(self._config, snapshot, result, readings, request)
        self._put_explanations(snapshot, result)
        self._put_following(snapshot, [*readings.mv.tolist(), *readings.cv.tolist()], request)
        if not self._config.has_model:
            for names, fields in ((mvs, MV_FIELDS), (cvs, CV_FIELDS)):
                for field in (declared.name for declared in fields if declared.from_model):
                    snapshot.put_each(names[field], [None] * len(names[field]))

    def _put_explanations(self, snapshot: Snapshot, result: CycleResult) -> None:
        names, explanation = self._explained, result.targets.explanation
        relaxed = [explanation.relaxed.get(index) for index in range(len(self._short_names))]
        snapshot.put_numbers(names["given_up"], [relaxed_goal is not None for relaxed_goal in relaxed])
        snapshot.put_numbers(
            names["given_up_for"], [relaxed_goal.rank if relaxed_goal else 0 for relaxed_goal in relaxed]
        )
        snapshot.put_numbers(names["shadow_price"], explanation.shadow_price.tolist())
        snapshot.put_each(names["explanation"], explanations(self._short_names, result))

    def _put_following(self, snapshot: Snapshot, values: Sequence[float], request: OperatorRequest) -> None:
        for index, (aim, switch) in list(self._following.items()):
            if aim in request.written or request.values[switch]:
                del self._following[index]
            elif not math.isnan(values[index]):
                bottom, top = self._ranges[index]
                snapshot.put(aim, min(max(values[index], bottom), top))


def _arrays(columns: Floats) -> list[Value | None]:
    return [None if math.isnan(column[0]) else tuple(column) for column in columns.T.tolist()]


def _put_positions(config: ControllerConfig, snapshot: Snapshot) -> None:
    for prefix, limit in zip(config.profile_prefixes, config.design.profiles, strict=True):
        snapshot.put(f"{prefix}.positions", tuple(limit.profile.positions.tolist()))


def _put_profiles(
    config: ControllerConfig,
    snapshot: Snapshot,
    result: CycleResult,
    readings: CycleReadings,
    request: OperatorRequest,
) -> None:
    # An estimate that no reading corrects is not one to act on.
    seen = (request.settings.cv.on & ~np.isnan(readings.cv)).any()
    for index, prefix in enumerate(config.profile_prefixes):
        now, plan = result.prediction.profiles[index].now, result.plan.profiles[index]
        estimates: dict[str, Value] = {
            "value": tuple(now.tolist()),
            "peak": float(now.max()),
            "trough": float(now.min()),
            "planned_peak": float(plan.values.max()),
        }
        for field, value in estimates.items():
            snapshot.put(f"{prefix}.{field}", value if seen else None)
        snapshot.put(f"{prefix}.slack", plan.slack)
        snapshot.put(f"{prefix}.rows", min(plan.rows, 65535))
        snapshot.put(f"{prefix}.status", int(result.profile_status[index]))
