"""`last-run.json`: what a run had in force, by which the next start judges an edit or a loss."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from gateway.config import Config, ControllerConfig
from gateway.config.initial_values import initial_values
from gateway.control.models.responses import Response, TransferFunction
from gateway.private_files import write_private
from gateway.runtime.store import documents
from gateway.tags import Tag, Value

LIMITS = ("low", "high", "max_move")
_FILE = "last-run.json"


@dataclass(frozen=True)
class RunRecord:
    """What one run had in force, by tag: its limits, its models, and what operators had taken over."""

    limits: Mapping[str, float]  # in force
    given: frozenset[str]  # the limits that the config states; the others follow from a range
    models: Mapping[str, str]  # for each gain multiplier, a digest of the responses that it scales
    taken_over: frozenset[str] = frozenset()  # each `mode` that was written to manual, and `on` to false

    @classmethod
    def of(cls, config: Config) -> "RunRecord":
        limits: dict[str, float] = {}
        given: list[str] = []
        models: dict[str, str] = {}
        for controller in config.controllers.values():
            sections = {variable.name: variable.section for variable in controller.variables}
            for tag, value in initial_values(controller).items():
                *_, name, field = tag.split(".")
                if field in LIMITS and tag.count(".") == 2:
                    limits[tag] = float(cast(float, value))
                    if getattr(sections.get(name) or controller.profiles[name], field) is not None:
                        given.append(tag)
            models |= _digests(controller)
        return cls(limits, frozenset(given), models)

    def with_writes(self, values: Mapping[str, Value]) -> "RunRecord":
        written = {tag: float(cast(float, value)) for tag, value in values.items() if tag in self.limits}
        return replace(self, limits={**self.limits, **written})

    def in_force(self, values: Mapping[str, Value], tags: Mapping[str, Tag]) -> "RunRecord":
        """With the stored writes `values`."""
        taken_over = frozenset(name for name, value in values.items() if value == tags[name].takeover)
        return replace(self.with_writes(values), taken_over=taken_over)

    @classmethod
    def read(cls, folder: Path) -> "RunRecord | None":
        return documents.read(folder / _FILE, _parse)

    @staticmethod
    def was_kept(folder: Path) -> bool:
        """The first release kept none."""
        return (folder / _FILE).exists()

    def save(self, folder: Path) -> None:
        """Raises `GatewayError`."""
        content = {"limits": self.limits, "given": sorted(self.given), "models": self.models}
        content["taken_over"] = sorted(self.taken_over)
        write_private(folder / _FILE, documents.encode(content))


def _parse(content: Any) -> RunRecord:
    limits, models = dict(content["limits"]), dict(content["models"])
    return RunRecord(limits, frozenset(content["given"]), models, frozenset(content["taken_over"]))


def _digests(controller: ControllerConfig) -> dict[str, str]:
    """They go by the variables' names, so that neither their order nor the period matters."""
    inputs = [variable.name for variable in (*controller.mvs, *controller.dvs)]
    parts: dict[str, list[str]] = {
        f"{variable.name}.gain_multiplier": [] for variable in controller.variables
    }
    for cv in controller.cvs:
        parts |= {f"{cv.name}.pair_multiplier.{name}": [] for name in cv.section.pair_multipliers}
    schedule = controller.design.schedule
    for position, model in zip(
        schedule.positions if schedule else [0], controller.design.models, strict=True
    ):
        for (row, column), response in model.responses.items():
            cv_name, input_name = controller.cvs[row].name, inputs[column]
            part = f"{cv_name} {input_name} {position} {_fingerprint(response)}"
            parts[f"{cv_name}.gain_multiplier"].append(part)
            parts[f"{input_name}.gain_multiplier"].append(part)
            parts.get(f"{cv_name}.pair_multiplier.{input_name}", []).append(part)
    return {
        f"{controller.name}.{tag}": _hashed("\n".join(sorted(own)).encode()) for tag, own in parts.items()
    }


def _fingerprint(response: Response) -> str:
    if isinstance(response, TransferFunction):
        numbers = [len(response.num), *response.num, *response.den, response.delay]
    else:
        numbers = [-1, response.period, response.integrates, *response.coefficients]
    return _hashed(np.array(numbers, "<f8").tobytes())


def _hashed(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
