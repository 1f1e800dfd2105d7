"""A controller's profiles, put out as tags."""

import numpy as np

from gateway.config import ControllerConfig
from gateway.control.types import Readings, Result
from gateway.runtime.loop.operator_inputs import Request
from gateway.runtime.snapshot import Snapshot
from gateway.tags import Value


def put_positions(config: ControllerConfig, snapshot: Snapshot) -> None:
    for prefix, limit in zip(config.profile_prefixes, config.design.profiles, strict=True):
        snapshot.put(f"{prefix}.positions", tuple(limit.profile.positions.tolist()))


def put_profiles(
    config: ControllerConfig, snapshot: Snapshot, result: Result, readings: Readings, request: Request
) -> None:
    # An estimate that no reading corrects is not one to act on.
    seen = (request.settings.cv.on & ~np.isnan(readings.cv)).any()
    for place, prefix in enumerate(config.profile_prefixes):
        now, plan = result.prediction.profiles[place].now, result.plan.profiles[place]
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
        snapshot.put(f"{prefix}.status", int(result.profile_status[place]))
