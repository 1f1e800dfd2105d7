"""What an operator can change between two cycles.

Each option of an MV or a CV is declared here, once. Its config key, its tag, its Modbus address and its first
value follow from that, and so does the rebuilding of matrices. CONTRIBUTING.md adds one as an example.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from enum import Enum, Flag, auto
from functools import cache
from typing import Annotated, Literal, get_args

from gateway.control.arrays import Flags, Floats, Integers

LARGEST_WEIGHT = 1e15  # costs too
LAST_RANK = 100
WEIGHTS = 0.0, LARGEST_WEIGHT
COSTS = -LARGEST_WEIGHT, LARGEST_WEIGHT
RANKS = 1, LAST_RANK

Default = float | Callable[[float, float], float]
"""A number or a flag, or a function of the bottom and the top of the variable's range."""


class Matrices(Flag):
    """The matrices that the controller keeps, and builds anew when an option in them changes."""

    NONE = 0  # the option is only in bounds or gradients, which every cycle works out
    TARGETS = auto()
    MOVE_PLAN = auto()
    BOTH = TARGETS | MOVE_PLAN


class Within(Enum):
    """The values that a number in the variable's own unit takes."""

    RANGE = auto()  # those of the variable
    SPAN = auto()  # a distance: from 0 to the range's width
    SIGNED_SPAN = auto()  # a difference: as far in either direction


@dataclass(frozen=True)
class Option:
    """The declaration of one option, whose name and type are those of the attribute that it annotates."""

    description: str  # as clients show it
    offset: int  # in the variable's block of Modbus registers. It never changes, and a float takes two
    role: Literal["operator", "engineer"]  # the least that may write it
    default: Default | None  # None: it follows from more than the range, in `config/initial_values.py`
    changes: Matrices
    within: Within | tuple[float, float] = Within.RANGE  # a pair is for a number in `unit`
    unit: str = ""
    element: type = float  # float, int or bool; taken from the attribute's type

    def __post_init__(self) -> None:
        fits_a_register = isinstance(self.within, tuple) and 0 <= self.within[0] <= self.within[1] <= 65535
        if self.element is int and not fits_a_register:
            raise TypeError(
                f"the option at offset {self.offset} is a whole number; bound it within 0 to 65535"
            )


Options = Mapping[str, Option]  # by name


def _nearest_zero(bottom: float, top: float) -> float:
    return min(max(0.0, bottom), top)


# Those that MVs and CVs share.
_ON = Option("Whether the controller uses it", offset=3, role="operator", default=True, changes=Matrices.BOTH)
_COST = Option(
    "Cost of one unit at steady state; negative pushes it up",
    offset=14,
    role="engineer",
    default=0.0,
    changes=Matrices.TARGETS,
    within=COSTS,
)
_QUADRATIC_COST = Option(
    "Cost of the squared distance from cost_centre",
    offset=34,
    role="engineer",
    default=0.0,
    changes=Matrices.TARGETS,
    within=WEIGHTS,
)
_COST_CENTRE = Option(
    "Where the quadratic cost is zero",
    offset=36,
    role="engineer",
    default=_nearest_zero,
    changes=Matrices.TARGETS,
)


@dataclass(frozen=True, slots=True)
class MvSettings:
    """The options of a controller's MVs in one cycle, each as an array with an element for every MV."""

    low: Annotated[
        Floats,
        Option(
            "Hard low limit",
            offset=10,
            role="operator",
            default=lambda bottom, _: bottom,
            changes=Matrices.NONE,
        ),
    ]
    high: Annotated[
        Floats,
        Option(
            "Hard high limit", offset=12, role="operator", default=lambda _, top: top, changes=Matrices.NONE
        ),
    ]
    max_move: Annotated[
        Floats,
        Option(
            "Largest move in one cycle; above 0",
            offset=18,
            role="engineer",
            default=lambda bottom, top: (top - bottom) / 10,
            changes=Matrices.NONE,
            within=Within.SPAN,
        ),
    ]
    move_weight: Annotated[
        Floats,
        Option(
            "Penalty on moves; larger is calmer",
            offset=16,
            role="engineer",
            default=None,
            changes=Matrices.MOVE_PLAN,
            within=WEIGHTS,
        ),
    ]
    resting_value: Annotated[
        Floats,
        Option(
            "Where it should rest; follows the MV until one is given",
            offset=22,
            role="operator",
            default=None,
            changes=Matrices.NONE,
        ),
    ]
    resting_on: Annotated[
        Flags,
        Option(
            "Whether the resting value counts",
            offset=5,
            role="operator",
            default=None,
            changes=Matrices.TARGETS,
        ),
    ]
    resting_rank: Annotated[
        Integers,
        Option(
            "Rank of its resting value",
            offset=24,
            role="engineer",
            default=LAST_RANK,
            changes=Matrices.TARGETS,
            within=RANKS,
        ),
    ]
    cost: Annotated[Floats, _COST]
    quadratic_cost: Annotated[Floats, _QUADRATIC_COST]
    cost_centre: Annotated[Floats, _COST_CENTRE]
    on: Annotated[Flags, _ON]


@dataclass(frozen=True, slots=True)
class CvSettings:
    """The options of a controller's CVs in one cycle, each as an array with an element for every CV."""

    low: Annotated[
        Floats,
        Option(
            "Soft low limit",
            offset=10,
            role="operator",
            default=lambda bottom, _: bottom,
            changes=Matrices.NONE,
        ),
    ]
    high: Annotated[
        Floats,
        Option(
            "Soft high limit", offset=12, role="operator", default=lambda _, top: top, changes=Matrices.NONE
        ),
    ]
    setpoint: Annotated[
        Floats,
        Option(
            "Wanted value; follows the measurement until one is given",
            offset=8,
            role="operator",
            default=None,
            changes=Matrices.NONE,
        ),
    ]
    setpoint_on: Annotated[
        Flags,
        Option(
            "Whether the setpoint counts; if not, only the limits do",
            offset=5,
            role="operator",
            default=None,
            changes=Matrices.BOTH,
        ),
    ]
    weight: Annotated[
        Floats,
        Option(
            "Penalty on its distance from the target; larger is tighter",
            offset=16,
            role="engineer",
            default=lambda bottom, top: 100 / (top - bottom),
            changes=Matrices.MOVE_PLAN,
            within=WEIGHTS,
        ),
    ]
    rank: Annotated[
        Integers,
        Option(
            "Rank of its limits; 1 is given up last",
            offset=22,
            role="engineer",
            default=1,
            changes=Matrices.TARGETS,
            within=RANKS,
        ),
    ]
    low_rank: Annotated[
        Integers,
        Option(
            "Rank of its low limit alone; 0 leaves it to rank",
            offset=23,
            role="engineer",
            default=0,
            changes=Matrices.TARGETS,
            within=(0, LAST_RANK),
        ),
    ]
    high_rank: Annotated[
        Integers,
        Option(
            "The same for its high limit",
            offset=24,
            role="engineer",
            default=0,
            changes=Matrices.TARGETS,
            within=(0, LAST_RANK),
        ),
    ]
    setpoint_rank: Annotated[
        Integers,
        Option(
            "Rank of its setpoint",
            offset=25,
            role="engineer",
            default=LAST_RANK,
            changes=Matrices.TARGETS,
            within=RANKS,
        ),
    ]
    cost: Annotated[Floats, _COST]
    quadratic_cost: Annotated[Floats, _QUADRATIC_COST]
    cost_centre: Annotated[Floats, _COST_CENTRE]
    on: Annotated[Flags, _ON]


@dataclass(frozen=True, slots=True)
class ProfileSettings:
    """The limits of one profile in one cycle."""

    low: float = -math.inf
    high: float = math.inf
    rank: int = 1
    on: bool = True


@dataclass(frozen=True, slots=True)
class CycleSettings:
    """Everything that an operator can change between two cycles."""

    mv: MvSettings
    cv: CvSettings
    dv_on: Flags
    optimize: bool = True  # if not, the cycle only keeps the prediction up to date
    acting: bool = True  # whether the moves are written, or only advised
    may_predict: bool = False  # whether a CV or a DV that is on may lack its reading
    gain_multiplier: Floats | float = 1.0  # (CVs, MVs + DVs)
    profiles: tuple[ProfileSettings, ...] = ()


def _options_of(settings: type[MvSettings | CvSettings]) -> Options:
    elements = {Floats: float, Integers: int, Flags: bool}
    annotated = {field.name: get_args(field.type) for field in fields(settings)}
    return {name: replace(option, element=elements[array]) for name, (array, option) in annotated.items()}


MV_OPTIONS, CV_OPTIONS = _options_of(MvSettings), _options_of(CvSettings)


def structure_key(settings: CycleSettings, matrices: Matrices) -> bytes:
    """Differs whenever an option of an MV or a CV does that changes these matrices."""
    of_mvs, of_cvs = _changing(matrices)
    arrays = [getattr(settings.mv, name) for name in of_mvs] + [getattr(settings.cv, name) for name in of_cvs]
    return b"".join([array.tobytes() for array in arrays])


@cache
def _changing(matrices: Matrices) -> list[list[str]]:
    return [
        [name for name, option in options.items() if matrices in option.changes]
        for options in (MV_OPTIONS, CV_OPTIONS)
    ]
