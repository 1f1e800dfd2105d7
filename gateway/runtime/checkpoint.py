"""The checkpoint: what a controller on a real plant keeps across a restart."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np

from gateway.config import ControllerConfig
from gateway.control.arrays import Floats
from gateway.tags import Mode

_FORMAT = 1


@dataclass(frozen=True)
class Checkpoint:
    """What one controller needs in order to resume without a bump."""

    state: Mode
    shed: bool
    lab_biases: dict[str, float]  # by a description of the estimator, so that an edited one starts afresh
    design: str  # a digest of what `prediction` depends on
    prediction: Floats

    def to_bytes(self) -> bytes:
        head = {
            "format": _FORMAT,
            "state": self.state,
            "shed": self.shed,
            "lab": self.lab_biases,
            "design": self.design,
        }
        return json.dumps(head).encode() + b"\n" + self.prediction.astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Checkpoint | None":
        """None for one that is damaged, or of a later release: the controller then starts without it."""
        line, _, numbers = data.partition(b"\n")
        try:
            head = json.loads(line)
            biases = {name: float(bias) for name, bias in head["lab"].items()}
            checkpoint = cls(
                Mode(head["state"]), head["shed"], biases, head["design"], np.frombuffer(numbers, "<f8")
            )
        except (ValueError, KeyError, TypeError, AttributeError):
            return None
        return checkpoint if head.get("format") == _FORMAT else None


def digest(config: ControllerConfig) -> str:
    points = [(variable.name, [str(source) for source in variable.sources]) for variable in config.variables]
    hashed = hashlib.sha256(repr((config.design.period, points)).encode())
    for dynamics in config.design.dynamics:
        hashed.update(dynamics.settling.tobytes() + dynamics.ramp.tobytes())
    if observer := config.design.observer:
        model = observer.model
        for part in (model.a, model.b, model.c, model.input_rest, model.output_rest, model.input_scale):
            hashed.update(part.tobytes())
    return hashed.hexdigest()
