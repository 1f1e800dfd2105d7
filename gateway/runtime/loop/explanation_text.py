"""The optimizer's reasons in an operator's words. Having no figures, they change only with the reason."""

from collections.abc import Iterator, Sequence

from gateway.control.types import CycleResult, Goal, GoalKind, RelaxedGoal, Status

_GOALS = {
    GoalKind.BALANCE: "balance",
    GoalKind.LOW: "low limit",
    GoalKind.HIGH: "high limit",
    GoalKind.SETPOINT: "setpoint",
    GoalKind.RESTING_VALUE: "resting value",
}
_STATUSES: dict[int, str] = {
    Status.OFF: "switched off",
    Status.BAD: "no good reading",
    Status.AT_LOW: "held by its low limit",
    Status.AT_HIGH: "held by its high limit",
    Status.MOVE_LIMITED: "moving at max_move",
    Status.BELOW_LOW: "below its low limit",
    Status.ABOVE_HIGH: "above its high limit",
    Status.ON_PREDICTION: "no good reading, so it runs on its prediction",
    Status.NOT_REMOTE: "the PLC does not have it in remote",
    Status.NOT_FOLLOWING: "its read-back does not follow",
    Status.SATURATED: "the PLC reports it saturated",
    Status.SETPOINT_GIVEN_UP: "setpoint given up",
}
_MOST_NAMED = 3


def explanations(names: Sequence[str], result: CycleResult) -> Iterator[str]:
    """One for each of `names`, which are the MVs', the CVs' and then the profiles'."""
    relaxed = result.targets.explanation.relaxed
    hint = "; max_condition ties some CVs together" * bool(result.targets.weak_directions)
    for index, status in enumerate(
        [*result.mv_status.tolist(), *result.cv_status.tolist(), *result.profile_status]
    ):
        yield _given_up(relaxed[index], names) + hint if index in relaxed else _STATUSES.get(status, "")


def _given_up(relaxed_goal: RelaxedGoal, names: Sequence[str]) -> str:
    what = f"{_GOALS[relaxed_goal.goal.kind]} given up"
    if not relaxed_goal.blocking_goals:
        return f"{what}: no MV that is on moves it"
    named = [_named(goal, names) for goal in relaxed_goal.blocking_goals[:_MOST_NAMED]]
    more = len(relaxed_goal.blocking_goals) - len(named)
    return f"{what} for {', '.join(named)}{f' and {more} more' if more else ''}"


def _named(goal: Goal, names: Sequence[str]) -> str:
    return f"{names[goal.variable]} {_GOALS[goal.kind]}{f' (rank {goal.rank})' if goal.rank else ''}"
