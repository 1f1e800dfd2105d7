"""The config's tables and their keys. Those of the servers and of devices are declared beside their code.

A table of named tables is left as it is here and checked entry by entry, so that one mistake hides no other.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, PlainValidator, create_model, model_validator

from gateway.control.design import CvDesign, Design, ObserverDesign
from gateway.control.profiles import ProfileLimit
from gateway.control.qp.solvers import DEFAULT_SOLVER, MOVE_PLAN_CHOICES
from gateway.control.settings import (
    CV_OPTIONS,
    LARGEST_WEIGHT,
    LAST_RANK,
    MV_OPTIONS,
    Default,
    Options,
    Within,
)
from gateway.schema import MapUnit, NonNegative, Positive, Range, Settings
from gateway.schema.models import ModelSource

S = TypeVar("S", bound=Settings)

MULTIPLIERS = (0.01, 100.0)

Weight = Annotated[float, Field(ge=0, le=LARGEST_WEIGHT)]
Rank = Annotated[int, Field(ge=1, le=LAST_RANK)]
Multiplier = Annotated[float, Field(ge=MULTIPLIERS[0], le=MULTIPLIERS[1])]
Duration = Annotated[float, Field(gt=0, le=1e9)]
Instant = Annotated[float, Field(ge=0, le=1e9)]
Tables = Annotated[dict[str, Any], Field(default_factory=dict)]


class Root(Settings):
    """The top level of a config."""

    opcua: Tables
    modbus: Tables
    log: Tables
    store: Tables
    devices: Tables
    controllers: Tables
    scenarios: Tables


class LogSection(Settings):
    """The `[log]` table."""

    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


class HeartbeatSection(Settings):
    """A controller's `heartbeat` table."""

    point: str
    echo: str | None = None
    timeout: Duration | None = None


class StepTestSection(Settings):
    """A controller's `test` table."""

    signal: Literal["steps", "prbs"] = "steps"
    duration: Duration | None = None
    seed: int = Field(default=0, ge=0)
    patience: Instant | None = None


def _spline_shape(value: object) -> object:
    numbers = value if isinstance(value, list) else [value]
    if not all(
        isinstance(number, int | float) and not isinstance(number, bool) and abs(number) <= 1
        for number in numbers
    ):
        raise ValueError("give a number from -1 to 1, or a list with one for each knot")
    return value


SplineShape = Annotated[float | list[float], PlainValidator(_spline_shape)]


class SplineSection(Settings):
    """A controller's `spline` table."""

    knots: list[Instant] = Field(min_length=2, max_length=100)
    tension: SplineShape = 0.0
    continuity: SplineShape = 0.0
    bias: SplineShape = 0.0


Variance = Annotated[float, Field(ge=1e-12, le=1e6)]


class ObserverSection(Settings):
    """A controller's `observer` table."""

    disturbances: list[str] = Field(default_factory=list)
    process_noise: Variance = ObserverDesign.process_noise
    measurement_noise: Variance = ObserverDesign.measurement_noise
    offset_time: Duration | None = None


class ProfileSection(Settings):
    """A controller's `profile.NAME` table."""

    range: Range
    low: float | None = None
    high: float | None = None
    on: bool = True
    rank: Rank = 1
    concern: Positive | None = None
    weight: float = Field(default=ProfileLimit.weight, ge=0.01, le=1e4)
    linear_weight: float = Field(default=ProfileLimit.linear_weight, ge=0, le=1e8)
    decay: float = Field(default=ProfileLimit.decay, ge=1, le=10)
    rows: Literal["lazy", "all", "similar"] = "lazy"
    selection: NonNegative = ProfileLimit.selection
    margin: NonNegative = ProfileLimit.margin

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        limits = [limit for limit in (self.low, self.high) if limit is not None]
        if not limits:
            raise ValueError("it has no limit; give high, low or both")
        if (chain := [self.range[0], *limits, self.range[1]]) != sorted(chain):
            raise ValueError("give limits within its range, with low below high")
        return self


class ControllerSection(Settings):
    """A `[controllers.NAME]` table."""

    period: float = Field(ge=0.01, le=86_400)
    model: Any = None
    schedule: Any = None
    mv: Tables
    cv: Tables
    dv: Tables
    start_mode: Literal["manual", "advisory", "auto"] = "manual"
    allow_unattended_start: bool = False
    shed_after: NonNegative | None = None
    resume_within: Duration | None = None
    max_failures: int = Field(default=5, ge=1)
    heartbeat: HeartbeatSection | None = None
    hmi_timeout: Duration | None = None
    settling_time: Duration | None = None
    horizon: Duration | None = None
    moves: Annotated[int, Field(ge=1, le=1000)] | None = None
    move_times: Annotated[list[Instant], Field(min_length=1, max_length=1000)] | None = None
    spline: SplineSection | None = None
    solver: Literal[MOVE_PLAN_CHOICES] = DEFAULT_SOLVER  # type: ignore[valid-type]
    solve_deadline: Duration | None = None
    max_condition: Annotated[float, Field(gt=1)] | None = None
    target_filter: Instant = 0.0
    target_pull: float = Field(default=Design.target_pull, ge=0.001, le=100)
    test: StepTestSection = StepTestSection()
    observer: ObserverSection | None = None
    profile: Tables
    map_unit: MapUnit | None = None


class ModelSection(Settings):
    """A `model` key by itself."""

    model: ModelSource


class SchedulePoint(ModelSection):
    """One model of a gain schedule, and where it holds."""

    at: float


class ScheduleSection(Settings):
    """A controller's `schedule` table."""

    by: str
    points: list[SchedulePoint] = Field(min_length=2, max_length=100)


class VariableSection(Settings):
    """A DV's table, and so the keys that every variable has."""

    point: str
    range: Range
    unit: Annotated[str, Field(max_length=32)] | None = None
    on: bool = True
    gain_multiplier: Multiplier | None = None
    critical: bool = False
    valid_range: Range | None = None
    max_jump: Positive | None = None
    freeze_time: Duration | None = None
    freeze_band: NonNegative = 0.0
    map_block: Annotated[int, Field(ge=0, le=10_000)] | None = None

    @property
    def span(self) -> float:
        return self.range[1] - self.range[0]

    def bounds(self, within: Within) -> tuple[float, float]:
        return {
            Within.RANGE: self.range,
            Within.SPAN: (0.0, self.span),
            Within.SIGNED_SPAN: (-self.span, self.span),
        }[within]

    def given_or(self, key: str, default: Default) -> float:
        """The value of this key, if the table has one."""
        given: float | None = getattr(self, key, None)
        if given is not None:
            return given
        return default(*self.range) if callable(default) else default


class LimitedSection(VariableSection):
    """The keys that MVs and CVs share."""

    low: float | None = None
    high: float | None = None

    @property
    def limits(self) -> tuple[float, float]:
        return self.given_or("low", self.range[0]), self.given_or("high", self.range[1])


def _stop_action(value: object) -> float | str:
    if value == "hold":
        return "hold"
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= 1e30:
        raise ValueError('give a number or "hold"')
    return float(value)


def _with_keys_of(options: Options) -> Callable[[type[S]], type[S]]:
    """Gives a section a key for each option that has a default.

    A section spells a key out itself if it takes other values than the tag, or if other checks read it.
    """

    def extend(section: type[S]) -> type[S]:
        keys: dict[str, Any] = {}
        for name, option in options.items():
            if option.default is not None and name not in section.model_fields:
                least, most = option.within if isinstance(option.within, tuple) else (None, None)
                keys[name] = option.element | None, Field(default=None, ge=least, le=most)
        return create_model(
            section.__name__, __base__=section, __module__=__name__, __doc__=section.__doc__, **keys
        )

    return extend


@_with_keys_of(MV_OPTIONS)
class MvSection(LimitedSection):
    """A controller's `mv.NAME` table."""

    max_move: Annotated[float, Field(gt=0, le=1e30)] | None = None
    move_weight: Weight | None = None
    remote: str | None = None
    saturated_low: str | None = None
    saturated_high: str | None = None
    follow_band: Positive | None = None
    follow_time: Duration | None = None
    resting_value: float | None = None
    test_on: bool | None = None
    test_size: Positive | None = None
    test_centre: float | None = None
    on_stop: Annotated[float | Literal["hold"], PlainValidator(_stop_action)] | None = None

    @property
    def band(self) -> float:
        """A read-back this near to its command counts as there."""
        return self.follow_band or self.span / 50


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


class Term(Settings):
    """One point in a soft sensor's sum."""

    point: str
    gain: float
    delay: Instant = 0.0


class EstimatorSection(Settings):
    """A CV's `estimator` table, which makes it a soft sensor."""

    terms: list[Term] = Field(min_length=1, max_length=100)
    offset: float = 0.0


class LabSection(Settings):
    """A CV's `lab` table."""

    delay: Instant
    share: float = Field(default=1.0, gt=0, le=1)
    point: str | None = None


@_with_keys_of(CV_OPTIONS)
class CvSection(LimitedSection):
    """A controller's `cv.NAME` table."""

    point: str = ""  # an inferred CV has an estimator instead
    estimator: EstimatorSection | None = None
    lab: LabSection | None = None
    setpoint: float | None = None
    low_rank: Rank | None = None
    high_rank: Rank | None = None
    concern: Positive | None = None
    filter: Instant | None = None
    limit_window: (
        Annotated[list[Instant], BeforeValidator(_as_list), Field(min_length=1, max_length=2)] | None
    ) = None
    limit_weight: Annotated[float, Field(ge=0, le=1000)] = CvDesign.limit_weight
    reference_time: Instant = 0.0
    coincidence: list[Duration] = Field(default_factory=list)
    funnel_time: Instant = 0.0
    sample_interval: Instant = 0.0
    sample_delay: Instant = 0.0
    error_warning: Positive | None = None
    pair_multipliers: dict[str, Multiplier] = Field(default_factory=dict, max_length=20)


class StoreSection(Settings):
    """The `[store]` table."""

    history: bool = True
    history_days: float = Field(default=30, gt=0, le=36_500)
    history_mb: float = Field(default=500, ge=1, le=1e7)
    audit_entries: int = Field(default=100_000, ge=100, le=1_000_000)  # of each kind
