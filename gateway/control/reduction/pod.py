"""Proper orthogonal decomposition with Galerkin projection: a small model of a large plant.

The snapshots X = Φ·Σ·Ψᵀ give the modes Φ. With the first n of them, x ≈ Φₙ·z in scaled units, and

    dz/dt = Φₙᵀ·A·Φₙ·z + Φₙᵀ·B·u

which is then sampled exactly, for inputs that are held over a period.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from gateway.control.arrays import Floats
from gateway.control.models.linear_plant import LinearPlant
from gateway.control.models.state_space import MOST_STATES, StateSpace
from gateway.control.reduction.snapshots import MOST_PERIODS, Snapshots, take_snapshots
from gateway.errors import InputError

DEFAULT_ENERGY = 0.999999
_NEGLIGIBLE = 1e-12  # of the largest singular value
_SETTLED = 1e-3  # of a step response's largest value
_SEARCHED = 30  # more modes than asked for, among which to look for a stable model
_MARGIN = 1e-9  # inside the unit circle, so that a stable model is still so once it is rounded


@dataclass(frozen=True)
class ResponseMisfit:
    """How far a reduced model is from the full one.

    Of the step responses, over all inputs, as shares of the full model's largest response.
    """

    worst: float  # at any time
    steady: float


@dataclass(frozen=True)
class Reduction:
    """A reduced model, and how far it is from the full one."""

    model: StateSpace
    energy: float  # the share of Σσ² in the modes that are kept
    settling: int  # periods that the full model takes
    outputs: Mapping[str, ResponseMisfit]
    profiles: Mapping[str, ResponseMisfit]
    inputs: Mapping[str, float]  # each one's worst error, as a share of its own largest response


def reduce_plant(
    plant: LinearPlant, period: float, modes: int | None = None, energy: float = DEFAULT_ENERGY
) -> Reduction:
    """Keeps `modes`, or else the fewest that hold `energy`. Raises `InputError`, with advice."""
    _check_period(plant, period)
    snapshots = take_snapshots(plant, period)
    shapes, energies = _decompose(snapshots)
    modes = modes or min(int(np.searchsorted(energies, energy)) + 1, len(energies))
    if modes > (most := min(len(energies), MOST_STATES)):
        raise InputError(f"{modes} modes are more than the {most} to be had; give --modes {most} or fewer")
    projection = _Projection(snapshots, shapes[:, : min(modes + _SEARCHED, most)], plant.dt)
    projection.require_stable(modes, period)
    a, b = projection.sampled(modes, period)
    lift = shapes[:, :modes] * plant.state_scale[:, None]
    model = StateSpace(
        period,
        a,
        b / plant.input_scale,
        plant.c @ lift,
        plant.inputs,
        plant.outputs,
        plant.input_rest,
        plant.output_rest,
        plant.input_scale,
        plant.output_scale,
        {name: replace(profile, rows=profile.rows @ lift) for name, profile in plant.profiles.items()},
    )
    settling = math.ceil(snapshots.samples[-1] * snapshots.interval / period)
    reduced = projection.responses(modes)
    outputs, profiles = _mismatches(plant, model, snapshots, reduced)
    inputs = _input_errors(plant, model, snapshots, reduced)
    return Reduction(model, float(energies[modes - 1]), settling, outputs, profiles, inputs)


def step_responses(model: StateSpace) -> Floats:
    """(periods, outputs, inputs), until each has settled. A reduced model may ring longer than its plant."""
    to_go = steady = np.linalg.solve(np.eye(len(model.a)) - model.a, model.b)
    distances = [model.c @ steady]
    for _ in range(2 * MOST_PERIODS):
        to_go = model.a @ to_go
        distances.append(model.c @ to_go)
        if (np.abs(to_go).max(axis=0) <= _NEGLIGIBLE * np.abs(steady).max(axis=0)).all():
            break
    steps = np.asarray(distances[0] - np.array(distances[1:]))
    moving = (np.abs(distances[1:]) > _SETTLED * np.abs(steps).max(axis=0)).any(axis=(1, 2))
    # A fifth more shows a reader of the coefficients that they have come to rest.
    return steps[: math.ceil(1.2 * np.flatnonzero(moving).max(initial=0)) + 3]


def _check_period(plant: LinearPlant, period: float) -> None:
    if plant.dt and not math.isclose(period, round(period / plant.dt) * plant.dt, rel_tol=1e-6):
        nearest = max(round(period / plant.dt), 1) * plant.dt
        raise InputError(f"it is sampled every {plant.dt:g} s; give a multiple, such as --period {nearest:g}")


def _decompose(snapshots: Snapshots) -> tuple[Floats, Floats]:
    """The modes (states, modes), and the share of the energy in the first 1, 2, ... of them."""
    shapes, sizes, _ = np.linalg.svd(np.hstack([*snapshots.states]), full_matrices=False)
    shapes = shapes[:, sizes > _NEGLIGIBLE * sizes[0]]
    # A mode's sign is arbitrary. Fixing it gives the same file on every machine.
    shapes *= np.sign(shapes[np.abs(shapes).argmax(axis=0), np.arange(shapes.shape[1])])
    squares = (sizes / sizes[0]) ** 2
    return shapes, (np.cumsum(squares) / squares.sum())[: shapes.shape[1]]


class _Projection:
    """The plant on these modes. That on fewer of them is its leading block."""

    def __init__(self, snapshots: Snapshots, shapes: Floats, dt: float | None) -> None:
        self._a, self._b = shapes.T @ (snapshots.a @ shapes), shapes.T @ snapshots.b
        self._snapshots = snapshots
        self._dt = dt

    def sampled(self, modes: int, seconds: float) -> tuple[Floats, Floats]:
        """a and b over this time, from the system that has the held inputs as further states."""
        held = np.zeros((modes + self._b.shape[1],) * 2)
        held[:modes] = np.hstack([self._a[:modes, :modes], self._b[:modes]])
        if self._dt:
            held[modes:, modes:] = np.eye(self._b.shape[1])
            held = np.linalg.matrix_power(held, round(seconds / self._dt))
        else:
            held = expm(held * seconds)
        return held[:modes, :modes], held[:modes, modes:]

    def responses(self, modes: int) -> Floats:
        """(kept samples + 1, modes, inputs): at the snapshots' times, and last at steady state."""
        a, b = self.sampled(modes, self._snapshots.interval)
        steady = np.linalg.solve(np.eye(modes) - a, b)
        gaps = np.diff(self._snapshots.samples, prepend=0)
        across = {gap: np.linalg.matrix_power(a, gap) for gap in set(gaps)}
        to_go, states = steady, []
        for gap in gaps:
            to_go = across[gap] @ to_go
            states.append(steady - to_go)
        return np.array([*states, steady])

    def require_stable(self, modes: int, period: float) -> None:
        if self._is_stable(modes, period):
            return
        others = [*range(modes + 1, len(self._a) + 1), *range(modes - 1, max(modes - _SEARCHED, 0), -1)]
        stable = next((count for count in others if self._is_stable(count, period)), None)
        advice = (
            f"--modes {stable} gives a stable one" if stable else "keep far more modes, or set state_scale"
        )
        raise InputError(f"the model with {modes} mode{'s' * (modes > 1)} is unstable; {advice}")

    def _is_stable(self, modes: int, period: float) -> bool:
        poles = np.linalg.eigvals(self._a[:modes, :modes])
        return bool(np.abs(poles).max() < 1 - _MARGIN if self._dt else poles.real.max() * period < -_MARGIN)


def _mismatches(
    plant: LinearPlant, model: StateSpace, snapshots: Snapshots, reduced: Floats
) -> tuple[dict[str, ResponseMisfit], dict[str, ResponseMisfit]]:
    """Of the outputs, and of the profiles."""

    def mismatch(full_rows: Floats, rows: Floats) -> ResponseMisfit:
        true = _full_responses(full_rows * plant.state_scale, snapshots)
        error = np.abs(rows @ reduced - true) / (np.abs(true).max() or 1.0)
        return ResponseMisfit(float(error.max()), float(error[-1].max()))

    return (
        {name: mismatch(plant.c[[row]], model.c[[row]]) for row, name in enumerate(plant.outputs)},
        {name: mismatch(profile.rows, model.profiles[name].rows) for name, profile in plant.profiles.items()},
    )


def _input_errors(
    plant: LinearPlant, model: StateSpace, snapshots: Snapshots, reduced: Floats
) -> dict[str, float]:
    """Over the scaled outputs. A weak input can be lost whole while each output's error stays small."""
    scale = plant.output_scale[:, None]
    true = _full_responses(plant.c * plant.state_scale / scale, snapshots)
    errors = np.abs(model.c / scale @ reduced - true).max(axis=(0, 1))
    sizes = np.abs(true).max(axis=(0, 1))
    # An input that reaches no output has nothing to lose.
    shares = errors / np.where(sizes > _NEGLIGIBLE * sizes.max(), sizes, np.inf)
    return dict(zip(plant.inputs, shares.tolist(), strict=True))


def _full_responses(rows: Floats, snapshots: Snapshots) -> Floats:
    """(kept samples + 1, rows, inputs), for rows on the scaled states; the last is at steady state."""
    return np.concatenate([rows @ snapshots.states, [rows @ snapshots.steady]])
