"""What one cycle of the controller reads and what comes out, in engineering units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from gateway.control.arrays import Flags, Floats, Integers


@dataclass(frozen=True, slots=True)
class CycleReadings:
    """The measured values of a controller's variables in one cycle. NaN marks a bad reading."""

    mv: Floats  # as read back, not as commanded
    cv: Floats
    dv: Floats
    periods: int = 1  # since the last cycle; more than 1 after an overrun


@dataclass(frozen=True, slots=True)
class ProfilePrediction:
    """Where one profile goes if no input changes again."""

    now: Floats  # (points,)
    free_response: Floats  # (horizon, points)
    steady_state: Floats  # (points,), through the target filter


@dataclass(frozen=True, slots=True)
class Prediction:
    """Where the CVs go if no input changes again."""

    free_response: Floats  # (horizon, CVs): row k is k + 1 periods ahead
    steady_state: Floats  # (CVs,), as are the rest; of an integrating CV, its value at the horizon
    filtered_steady_state: Floats  # the same through the target filter
    now: Floats
    rate: Floats  # per period, at which an integrating CV would go on
    error: Floats  # measured minus modelled, unfiltered
    recent_error: Floats  # the part of it that arose within about a horizon
    profiles: tuple[ProfilePrediction, ...] = ()


class GoalKind(IntEnum):
    """What can be asked of a variable at steady state."""

    BALANCE = 0  # of an integrating CV
    LOW = 1
    HIGH = 2
    SETPOINT = 3
    RESTING_VALUE = 4


@dataclass(frozen=True, slots=True)
class Goal:
    """One thing that is asked of one variable at steady state: a limit, a setpoint or a resting value."""

    variable: int  # counting the MVs, the CVs and then the profiles
    kind: GoalKind
    rank: int  # 0 for an MV's limit


@dataclass(frozen=True, slots=True)
class RelaxedGoal:
    """A goal that is given up, and those that stand in its way."""

    goal: Goal
    blocking_goals: tuple[Goal, ...]

    @property
    def rank(self) -> int:
        """The nearest higher rank that blocks it; else its own, if equals do; else 0, for the MVs' limits."""
        ranks = {goal.rank for goal in self.blocking_goals}
        return max(ranks - {0, self.goal.rank} or ranks, default=0)


@dataclass(frozen=True, slots=True)
class Explanation:
    """Why the targets are where they are: what each limit is worth, and which goals are given up."""

    shadow_price: Floats  # for each variable: the cost saved by easing the limit that holds it by one unit
    relaxed: Mapping[int, RelaxedGoal] = field(default_factory=dict)  # each variable's highest in rank


@dataclass(frozen=True, slots=True)
class Targets:
    """Where the optimizer wants the MVs, the CVs and the profiles to settle."""

    mv: Floats
    cv: Floats
    explanation: Explanation
    weak_directions: int = 0  # that were given up as ill-conditioned
    profiles: tuple[Floats, ...] = ()

    @property
    def unbalanced(self) -> list[int]:
        """The integrating CVs whose balance is given up."""
        relaxed = self.explanation.relaxed
        return [
            variable - len(self.mv) for variable in relaxed if relaxed[variable].goal.kind is GoalKind.BALANCE
        ]


@dataclass(frozen=True, slots=True)
class ProfilePlan:
    """One profile's course under the planned moves."""

    values: Floats  # (horizon, points)
    slack: float = 0.0  # by which the first period may pass the limit
    rows: int = 0  # that the last solve held


@dataclass(frozen=True, slots=True)
class Plan:
    """The planned values of the MVs, and the course of the CVs that they give."""

    mv: Floats  # (horizon, MVs): row k is the value set k periods from now, so row 0 is this cycle's
    cv: Floats  # (horizon, CVs): row k is k + 1 periods ahead
    profiles: tuple[ProfilePlan, ...] = ()


class Status(IntEnum):
    """What holds a variable. The numbers are served to clients, so new members go at the end."""

    NORMAL = 0
    OFF = 1
    BAD = 2
    AT_LOW = 3
    AT_HIGH = 4
    MOVE_LIMITED = 5
    BELOW_LOW = 6
    ABOVE_HIGH = 7
    SETPOINT_GIVEN_UP = 8
    UNBALANCED = 9
    ON_PREDICTION = 10
    NOT_REMOTE = 11
    NOT_FOLLOWING = 12
    SATURATED = 13


@dataclass(frozen=True, slots=True)
class CycleResult:
    """What one cycle of the controller has found: its prediction, targets, plan and statuses.

    Unless `solved`, the targets and the plan are those of holding every MV where it is.

    Its arrays are not to be written to: some are shared with the controller, or with later results.
    """

    prediction: Prediction
    targets: Targets
    plan: Plan
    mv_status: Integers
    cv_status: Integers
    dv_status: Integers
    model_warning: Flags  # (CVs,)
    solved: bool
    failure: str = ""  # what the solvers said, if they all failed
    profile_status: tuple[Status, ...] = ()
    late: bool = False  # whether the deadline passed before there was a plan
