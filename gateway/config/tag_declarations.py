"""Every tag is declared once, and the servers, `dmc-gateway tags` and the docs' tables derive from that.

The options that the controller reads in each cycle come from `control/settings.py`, and the rest are here.
An offset is a Modbus address within its block, so it never changes: a new field takes a free one. A float
takes two words, and a measured one a third for its quality.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

from gateway.config.sections import MULTIPLIERS
from gateway.control.settings import COSTS, CV_OPTIONS, LAST_RANK, MV_OPTIONS, Default, Options, Within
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

OPERATOR, ENGINEER = Role.OPERATOR, Role.ENGINEER
HEARTBEAT_WRAP = 32768  # so that an HMI may read it as signed or unsigned
MOST_OVERRUNS = 65535


@dataclass(frozen=True, slots=True)
class Field:
    """One kind of tag, which every controller, variable or device of a kind has under this name."""

    name: str
    type: TagType
    offset: int | None
    description: str
    role: Role | None = None  # the least that may write it. Running the plant is the operator's business
    default: Default | None = None  # its first value, unless the config has a key of this name
    unit: str | None = None  # None: a float or an array is in the variable's unit, and lies `within`
    within: Within = Within.RANGE
    range: tuple[float, float] | None = None  # of any other number
    choices: Iterable[IntEnum] = ()
    measured: bool = False
    from_model: bool = False  # it is bad in a controller that has no model
    volatile: bool = False
    takeover: int | None = None

    @property
    def writable(self) -> bool:
        return self.role is not None


def _option_fields(options: Options) -> dict[str, Field]:
    found = {}
    for name, option in options.items():
        tag_type, role = {float: FLOAT, int: INT, bool: BOOL}[option.element], Role[option.role.upper()]
        field = Field(name, tag_type, option.offset, option.description, role, option.default)
        if isinstance(option.within, Within):
            found[name] = replace(field, within=option.within)
        else:
            found[name] = replace(field, unit=option.unit, range=option.within)
    return found


def _with_the_rest(options: dict[str, Field], *listed: Field) -> tuple[Field, ...]:
    """The listed tags keep the order in which they were released, and any later option follows them."""
    names = {field.name for field in listed}
    return *listed, *(field for name, field in options.items() if name not in names)


_MV, _CV = _option_fields(MV_OPTIONS), _option_fields(CV_OPTIONS)

CONTROLLER_FIELDS = (
    Field(
        "mode",
        ENUM,
        0,
        "The mode asked for",
        OPERATOR,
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
        OPERATOR,
        range=(0, 65535),
        volatile=True,
    ),
)

_STATUS = Field("status", ENUM, 4, "What holds it", choices=Status)
_TARGET = Field("target", FLOAT, 6, "Where the optimizer wants it to settle", from_model=True)
_MULTIPLIER = Field(
    "gain_multiplier",
    FLOAT,
    38,
    "Scales all of its responses in the model",
    ENGINEER,
    default=1.0,
    unit="",
    range=MULTIPLIERS,
)
_EXPLANATION = (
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
        range=COSTS,
        from_model=True,
    ),
    Field("explanation", TEXT, None, "What holds it, or what it is given up for, in words"),
)

MV_FIELDS = _with_the_rest(
    _MV,
    Field("value", FLOAT, 0, "Read back from the device", measured=True),
    replace(_MV["on"], takeover=False),
    _STATUS,
    _TARGET,
    Field("output", FLOAT, 8, "Commanded; writable while the controller is not moving it", OPERATOR),
    *(_MV[name] for name in ("low", "high", "cost", "move_weight", "max_move")),
    Field(
        "suggestion", FLOAT, 20, "What auto would write this cycle; shown in advisory too", from_model=True
    ),
    *(_MV[name] for name in ("resting_on", "resting_value", "resting_rank")),
    Field("test_on", BOOL, 25, "Whether it takes part in a step test", OPERATOR, default=True),
    Field(
        "test_size",
        FLOAT,
        26,
        "The distance between the test's two levels; above 0",
        ENGINEER,
        default=lambda bottom, top: (top - bottom) / 5,
        within=Within.SPAN,
    ),
    *_EXPLANATION,
    *(_MV[name] for name in ("quadratic_cost", "cost_centre")),
    _MULTIPLIER,
    Field("plan", ARRAY, None, "Planned values", from_model=True),
    Field("safe_value_owed", BOOL, 28, "Whether it has yet to read back its on_stop, which is being sent"),
)

CV_FIELDS = _with_the_rest(
    _CV,
    Field("value", FLOAT, 0, "Measured", measured=True),
    _CV["on"],
    _STATUS,
    _CV["setpoint_on"],
    _TARGET,
    *(_CV[name] for name in ("setpoint", "low", "high", "cost", "weight")),
    Field("prediction", FLOAT, 18, "Where it would settle without another move", from_model=True),
    Field(
        "error",
        FLOAT,
        20,
        "Measured minus modelled, since the start",
        within=Within.SIGNED_SPAN,
        from_model=True,
    ),
    *(_CV[name] for name in ("rank", "low_rank", "high_rank", "setpoint_rank")),
    Field("model_warning", BOOL, 26, "Whether recent_error has passed error_warning"),
    Field(
        "recent_error",
        FLOAT,
        28,
        "The part of error that arose within about a horizon",
        within=Within.SIGNED_SPAN,
        from_model=True,
    ),
    *_EXPLANATION,
    *(_CV[name] for name in ("quadratic_cost", "cost_centre")),
    _MULTIPLIER,
    Field("free_response", ARRAY, None, "Predicted values without another move", from_model=True),
    Field("plan", ARRAY, None, "Predicted values with the planned moves", from_model=True),
)

DV_FIELDS = (Field("value", FLOAT, 0, "Measured", measured=True), _CV["on"], _STATUS, _MULTIPLIER)

LAB_FIELDS = (
    Field("lab_value", FLOAT, 40, "The laboratory's result; each new value corrects the CV once", OPERATOR),
    Field("lab_delay", FLOAT, 42, "How long before its result the sample was taken", OPERATOR, unit="s"),
    Field("lab_bias", FLOAT, 44, "What the results so far have added to the CV", within=Within.SIGNED_SPAN),
)


PROFILE_BLOCK = 40, 20  # where the first profile's fields start in the controller's block, and their room

PROFILE_FIELDS = (
    Field("peak", FLOAT, 0, "Its highest point, as estimated", measured=True),
    replace(_CV["on"], description="Whether its limits count"),
    _STATUS,
    replace(_CV["rank"], offset=5),
    Field("low", FLOAT, 6, "Soft low limit of every point, if the config gives one", OPERATOR),
    Field("high", FLOAT, 8, "The same for the high limit", OPERATOR),
    Field("trough", FLOAT, 10, "Its lowest point, as estimated"),
    Field("planned_peak", FLOAT, 12, "Its highest point within the horizon, with the planned moves"),
    Field(
        "slack", FLOAT, 14, "By how much the plan may pass a limit in its first period", within=Within.SPAN
    ),
    Field("rows", INT, 16, "How many limit rows the last solve held", range=(0, 65535)),
    replace(_EXPLANATION[0], offset=17, description="Whether one of its limits is given up"),
    replace(_EXPLANATION[1], offset=18),
    replace(_EXPLANATION[2], offset=None),
    _EXPLANATION[3],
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
