"""A controller's steady-state gains as its schedule and its multipliers have made them."""

import numpy as np

from gateway.config import ControllerConfig
from gateway.control.arrays import Floats
from gateway.simulation.frames import Sampler


def gains_in_force(sampler: Sampler, controller: ControllerConfig) -> Floats:
    """(CVs, MVs), by the tags as they stand."""
    return _scheduled(sampler, controller) * multipliers(sampler, controller)


def multipliers(sampler: Sampler, controller: ControllerConfig) -> Floats:
    """(CVs, MVs): the product of the CV's, the MV's and the pair's."""

    def product(cv: str, mv: str) -> float:
        tags = (f"{cv}.gain_multiplier", f"{mv}.gain_multiplier", f"{cv}.pair_multiplier.{mv}")
        values = (sampler.tag(f"{controller.name}.{tag}") for tag in tags)
        return float(np.prod([value for value in values if isinstance(value, float)]))

    return np.array([[product(cv.name, mv.name) for mv in controller.mvs] for cv in controller.cvs])


def _scheduled(sampler: Sampler, controller: ControllerConfig) -> Floats:
    design = controller.design
    if design.schedule is None:
        return design.mv_gain
    positions = design.schedule.positions
    value = sampler.tag(f"{controller.name}.{controller.variables[design.schedule.variable].name}.value")
    at = value if isinstance(value, float) else positions[0]
    shares = [np.interp(at, positions, only) for only in np.eye(len(positions))]
    gain = np.tensordot(shares, [model.gain for model in design.models], axes=1)
    return gain[:, : len(controller.mvs)]
