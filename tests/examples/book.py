"""The plants of chapter 3 of Morari, Lee and García's "Model Predictive Control", as configs.

The book's unit of time is a second here. Its p is `horizon`, its m `moves`, and its Γᵘ `move_weight`.
"""

from dataclasses import dataclass

import numpy as np

from rigs.configs import saved
from rigs.trends import simulated

FAR = 1000  # a range that stands for the book's "unconstrained"


@dataclass(frozen=True)
class Plant:
    period: float
    cycles: int
    model: str
    mvs: tuple[str, ...] = ("u",)
    cvs: tuple[str, ...] = ("y",)


SECOND_ORDER = Plant(1, 100, "y.u = { gain = 1, lags = [6, 6] }")
DEAD_TIME = Plant(
    7, 60, "y.u = { gain = 5.72, lags = [60], delay = 14 }\ny.d = { gain = 1.52, lags = [25], delay = 15 }"
)
EVAPORATOR = Plant(3, 60, "y.u = { num = [-16.14, 2.69], den = [100, 25, 1], delay = 1.5 }")
PSEUDO_INVERSE = Plant(0.6, 60, "y.u = { gain = 12.8, lags = [16.7], delay = 1 }")
INVERSE = Plant(0.3, 100, "y.u = { num = [-1, 1], den = [2, 3, 1] }")
LAG = Plant(0.1, 120, "y.u = { gain = 1, lags = [1] }")
_PAIRS = {"mvs": ("u1", "u2"), "cvs": ("y1", "y2")}
COLUMN = Plant(
    5,
    100,
    """y1.u1 = { gain = 0.878, lags = [75] }
    y1.u2 = { gain = 0.864, lags = [75] }
    y2.u1 = { gain = 1.082, lags = [75] }
    y2.u2 = { gain = 1.096, lags = [75] }""",
    **_PAIRS,
)
FRACTIONATOR = Plant(
    4,
    150,
    """y1.u1 = { gain = 4.05, lags = [50], delay = 27 }
    y1.u2 = { gain = 1.77, lags = [60], delay = 28 }
    y2.u1 = { gain = 5.39, lags = [50], delay = 18 }
    y2.u2 = { gain = 5.72, lags = [60], delay = 14 }""",
    **_PAIRS,
)


def closed_loop(folder, plant, *keys, p, m, weight=0, events=(), actual=None):
    """`keys` are further keys of the controller, and `actual` is the plant's model if it differs."""
    measured = ["d"] if "y.d" in plant.model else []
    far = f"range = [{-FAR}, {FAR}]"
    variables = [
        *(f'mv.{mv} = {{ point = "plant.{mv}", {far}, max_move = {FAR} }}' for mv in plant.mvs),
        *(f'cv.{cv} = {{ point = "plant.{cv}", {far}, setpoint = 0, weight = 1 }}' for cv in plant.cvs),
        *(f'dv.{dv} = {{ point = "plant.{dv}", {far} }}' for dv in measured),
    ]
    lines = "\n".join(variables)
    text = f"""
    [devices.plant]
    type = "linear-sim"
    inputs = {{ {", ".join(f"{name} = 0" for name in [*plant.mvs, *measured])} }}
    outputs = {{ {", ".join(f"{name} = 0" for name in plant.cvs)} }}
    [devices.plant.model]
    {actual or plant.model}

    [controllers.c]
    period = {plant.period}
    horizon = {p * plant.period}
    moves = {m}
    start_mode = "auto"
    {lines}
    [controllers.c.model]
    {plant.model}

    [scenarios.s]
    duration = {plant.cycles * plant.period}
    events = [{", ".join(f"{{ {event} }}" for event in events)}]
    """
    keys = [*(f"mv.{mv}.move_weight={weight}" for mv in plant.mvs), *keys]
    return simulated(saved(folder, text), "s", *(f"controllers.c.{key}" for key in keys))


def load(output, size):
    return f'at = 0, disturb = "plant.{output}", value = {size}'


def textbook_dmc(step, error, *, p, m, weight, cycles, choose):
    """The book's algorithm on an exact model, apart from the product. Gives the outputs and the inputs.

    `step` is (cycles + p, outputs, inputs), from one period after the step, and `error` is the setpoint less
    the output at the start. `choose(matrix, wanted, inputs)` gives the first move of a plan that brings
    matrix · moves near `wanted`. The outputs count from where they start.
    """
    _, outputs, inputs = step.shape
    none = np.zeros((outputs, inputs))
    dynamic = np.block([[step[row - move] if row >= move else none for move in range(m)] for row in range(p)])
    matrix = np.vstack([dynamic, weight * np.eye(m * inputs)])
    y, u = np.zeros((cycles + p + 1, outputs)), np.zeros((cycles + 1, inputs))
    for now in range(cycles):
        wanted = np.concatenate([(error - y[now + 1 : now + p + 1]).ravel(), np.zeros(m * inputs)])
        move = choose(matrix, wanted, u[now])
        u[now + 1] = u[now] + move
        y[now + 1 :] += step[: cycles + p - now] @ move
    return y[: cycles + 1], u[1:]


def clipped(low, high, max_move):
    """For `textbook_dmc`: the unconstrained move, cut to the limits afterwards."""

    def choose(matrix, wanted, inputs):
        move = np.linalg.lstsq(matrix, wanted)[0][: len(inputs)]
        return np.clip(inputs + np.clip(move, -max_move, max_move), low, high) - inputs

    return choose
