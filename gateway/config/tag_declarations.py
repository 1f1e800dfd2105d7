"""Every tag is declared here, once. The servers, `dmc-gateway tags` and the docs' tables derive from it.

An offset is a Modbus address within its block, so it never changes: a new field takes a free one. A float
takes two words, and a measured one a third for its quality.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

from gateway.config.sections import LARGEST_WEIGHT, LAST_RANK, MULTIPLIERS
from gateway.control.types import Status
from gateway.tags import Mode, Reason, Role, TagType

FLOAT, INT, BOOL, ENUM, TEXT, ARRAY = (
    TagType.FLOAT,
    TagType.INT,
    TagType.BOOL,
    TagType.ENUM,
    TagType.TEXT,
    TagType.ARRAY,
)

_OPERATORS = {
    "mode",
    "hmi_heartbeat",
    "on",
    "output",
    "low",
    "high",
    "setpoint",
    "setpoint_on",
    "resting_value",
    "resting_on",
    "lab_value",
    "lab_delay",
    "test_on",
}

HEARTBEAT_WRAP = 32768  # so that an HMI may read it as signed or unsigned
MOST_OVERRUNS = 65535


@dataclass(frozen=True, slots=True)
class Field:
    name: str
    type: TagType
    offset: int | None
    description: str
    writable: bool = False
    unit: str | None = None  # None: a float or an array is in the variable's unit
    range: tuple[float, float] | None = None  # None: a float has the variable's range
    choices: Iterable[IntEnum] = ()
    measured: bool = False
    volatile: bool = False
    takeover: int | None = None

    @property
    def role(self) -> Role:
        """Running the plant is the operator's business, and tuning the engineer's."""
        return Role.OPERATOR if self.name in _OPERATORS else Role.ENGINEER


def _weight(name: str, offset: int, description: str, lowest: float = 0.0) -> Field:
    return Field(name, FLOAT, offset, description, writable=True, unit="", range=(lowest, LARGEST_WEIGHT))


def _rank(name: str, offset: int, description: str, lowest: int = 1) -> Field:
    return Field(name, INT, offset, description, writable=True, range=(lowest, LAST_RANK))


CONTROLLER_FIELDS = (
    Field(
        "mode",
        ENUM,
        0,
        "The mode asked for",
        writable=True,
        range=(Mode.MANUAL, Mode.TEST),
        choices=Mode,
        takeover=int(Mode.MANUAL),
    ),
    Field("state", ENUM, 1, "The mode in force", choices=Mode),
    Field("reason", ENUM, 2, "Why state differs from mode", choices=Reason),
    Field("reason_text", TEXT, None, "The same in words, with the fix"),
    Field("heartbeat", INT, 3, "Counts cycles, and wraps after 32767", range=(0, HEARTBEAT_WRAP - 1)),
    Field("solve_ms", FLOAT, 4, "How long the last cycle's calculation took", unit="ms", range=(0, 1000)),
    Field("overruns", INT, 6, "Cycles missed since the start", range=(0, MOST_OVERRUNS)),
    Field("time_in_auto", FLOAT, 8, "Since the start", unit="s", range=(0, 1e9)),
    Field("model_warning", BOOL, 10, "Whether any CV has one"),
    Field("weak_directions", INT, 11, "How many are given up because of max_condition", range=(0, 1000)),
    Field("test_progress", FLOAT, 14, "Of the running or the last step test", unit="%", range=(0, 100)),
    Field("test_time_left", FLOAT, 16, "If it need not back off again", unit="s", range=(0, 1e9)),
    Field("test_text", TEXT, None, "What the test is doing"),
    Field("plan_time", ARRAY, None, "How far ahead each element of the other arrays lies", unit="s"),
    Field("safe_value_owed", BOOL, 13, "Whether any of its MVs has yet to read back its on_stop"),
)

HMI_FIELDS = (
    Field(
        "hmi_heartbeat",
        INT,
        12,
        "An HMI must keep changing it",
        writable=True,
        range=(0, 65535),
        volatile=True,
    ),
)

_ON = Field("on", BOOL, 3, "Whether the controller uses it", writable=True)
_STATUS = Field("status", ENUM, 4, "What holds it", choices=Status)
_TARGET = Field("target", FLOAT, 6, "Where the optimizer wants it to settle")
_COST = _weight("cost", 14, "Cost of one unit at steady state; negative pushes it up", -LARGEST_WEIGHT)
_MULTIPLIER = Field(
    "gain_multiplier",
    FLOAT,
    38,
    "Scales all of its responses in the model",
    writable=True,
    unit="",
    range=MULTIPLIERS,
)
_SHARED = (
    Field("given_up", BOOL, 30, "Whether one of its limits, its setpoint or its resting value is given up"),
    Field(
        "given_up_for",
        INT,
        31,
        "The nearest rank that it gives way to; 0 for the MVs' limits",
        range=(0, LAST_RANK),
    ),
    Field(
        "shadow_price",
        FLOAT,
        32,
        "Cost saved by easing the limit that holds it by one unit",
        unit="",
        range=(-LARGEST_WEIGHT, LARGEST_WEIGHT),
    ),
    Field("explanation", TEXT, None, "What holds it, or what it is given up for, in words"),
    _weight("quadratic_cost", 34, "Cost of the squared distance from cost_centre"),
    Field("cost_centre", FLOAT, 36, "Where the quadratic cost is zero", writable=True),
    _MULTIPLIER,
)

MV_FIELDS = (
    Field("value", FLOAT, 0, "Read back from the device", measured=True),
    replace(_ON, takeover=False),
    _STATUS,
    _TARGET,
    Field("output", FLOAT, 8, "Commanded; writable while the controller is not moving it", writable=True),
    Field("low", FLOAT, 10, "Hard low limit", writable=True),
    Field("high", FLOAT, 12, "Hard high limit", writable=True),
    _COST,
    _weight("move_weight", 16, "Penalty on moves; larger is calmer"),
    Field("max_move", FLOAT, 18, "Largest move in one cycle; above 0", writable=True),
    Field("suggestion", FLOAT, 20, "What auto would write this cycle; shown in advisory too"),
    Field("resting_on", BOOL, 5, "Whether the resting value counts", writable=True),
    Field(
        "resting_value", FLOAT, 22, "Where it should rest; follows the MV until one is given", writable=True
    ),
    _rank("resting_rank", 24, "Rank of its resting value"),
    Field("test_on", BOOL, 25, "Whether it takes part in a step test", writable=True),
    Field("test_size", FLOAT, 26, "The distance between the test's two levels; above 0", writable=True),
    *_SHARED,
    Field("plan", ARRAY, None, "Planned values"),
    Field("safe_value_owed", BOOL, 28, "Whether it has yet to read back its on_stop, which is being sent"),
)

CV_FIELDS = (
    Field("value", FLOAT, 0, "Measured", measured=True),
    _ON,
    _STATUS,
    Field("setpoint_on", BOOL, 5, "Whether the setpoint counts; if not, only the limits do", writable=True),
    _TARGET,
    Field("setpoint", FLOAT, 8, "Wanted value; follows the measurement until one is given", writable=True),
    Field("low", FLOAT, 10, "Soft low limit", writable=True),
    Field("high", FLOAT, 12, "Soft high limit", writable=True),
    _COST,
    _weight("weight", 16, "Penalty on its distance from the target; larger is tighter"),
    Field("prediction", FLOAT, 18, "Where it would settle without another move"),
    Field("error", FLOAT, 20, "Measured minus modelled, since the start"),
    _rank("rank", 22, "Rank of its limits; 1 is given up last"),
    _rank("low_rank", 23, "Rank of its low limit alone; 0 leaves it to rank", lowest=0),
    _rank("high_rank", 24, "The same for its high limit", lowest=0),
    _rank("setpoint_rank", 25, "Rank of its setpoint"),
    Field("model_warning", BOOL, 26, "Whether recent_error has passed error_warning"),
    Field("recent_error", FLOAT, 28, "The part of error that arose within about a horizon"),
    *_SHARED,
    Field("free_response", ARRAY, None, "Predicted values without another move"),
    Field("plan", ARRAY, None, "Predicted values with the planned moves"),
)

DV_FIELDS = (Field("value", FLOAT, 0, "Measured", measured=True), _ON, _STATUS, _MULTIPLIER)

LAB_FIELDS = (
    Field(
        "lab_value", FLOAT, 40, "The laboratory's result; each new value corrects the CV once", writable=True
    ),
    Field("lab_delay", FLOAT, 42, "How long before its result the sample was taken", writable=True, unit="s"),
    Field("lab_bias", FLOAT, 44, "What the results so far have added to the CV"),
)


PROFILE_BLOCK = 40, 20  # where the first profile's fields start in the controller's block, and their room

PROFILE_FIELDS = (
    Field("peak", FLOAT, 0, "Its highest point, as estimated", measured=True),
    replace(_ON, description="Whether its limits count"),
    _STATUS,
    _rank("rank", 5, "Rank of its limits; 1 is given up last"),
    Field("low", FLOAT, 6, "Soft low limit of every point, if the config gives one", writable=True),
    Field("high", FLOAT, 8, "The same for the high limit", writable=True),
    Field("trough", FLOAT, 10, "Its lowest point, as estimated"),
    Field("planned_peak", FLOAT, 12, "Its highest point within the horizon, with the planned moves"),
    Field("slack", FLOAT, 14, "By how much the plan may pass a limit in its first period"),
    Field("rows", INT, 16, "How many limit rows the last solve held", range=(0, 65535)),
    replace(_SHARED[0], offset=17, description="Whether one of its limits is given up"),
    replace(_SHARED[1], offset=18),
    replace(_SHARED[2], offset=None),
    _SHARED[3],
    Field("value", ARRAY, None, "Every point, as estimated"),
    Field("positions", ARRAY, None, "Where those points lie", unit=""),
)


def pair_multiplier(position: int, input_name: str) -> Field:
    description = f"Scales its response to {input_name}"
    return replace(
        _MULTIPLIER, name=f"pair_multiplier.{input_name}", offset=60 + 2 * position, description=description
    )


DEVICE_FIELDS = (
    Field("connected", BOOL, 0, "Whether the device answers"),
    Field("interlock", BOOL, 1, "Whether the device holds its inputs safe and ignores writes"),
    Field("problem", TEXT, None, "What is wrong with it, and the fix"),
    Field("safe_value_owed", BOOL, 2, "Whether any of its inputs has yet to read back its safe value"),
)
