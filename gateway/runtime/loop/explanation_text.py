"""The optimizer's reasons in an operator's words. Having no figures, they change only with the reason."""

from collections.abc import Iterator, Sequence

from gateway.control.types import Aim, Claim, Loss, Result, Status

_AIMS = {
    Aim.BALANCE: "balance",
    Aim.LOW: "low limit",
    Aim.HIGH: "high limit",
    Aim.SETPOINT: "setpoint",
    Aim.RESTING_VALUE: "resting value",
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


def explanations(names: Sequence[str], result: Result) -> Iterator[str]:
    """One for each of `names`, which are the MVs', the CVs' and then the profiles'."""
    losses = result.targets.explanation.losses
    hint = "; max_condition ties some CVs together" * bool(result.targets.weak_directions)
    for place, status in enumerate(
        [*result.mv_status.tolist(), *result.cv_status.tolist(), *result.profile_status]
    ):
        yield _lost(losses[place], names) + hint if place in losses else _STATUSES.get(status, "")


def _lost(loss: Loss, names: Sequence[str]) -> str:
    what = f"{_AIMS[loss.claim.aim]} given up"
    if not loss.blockers:
        return f"{what}: no MV that is on moves it"
    named = [_named(claim, names) for claim in loss.blockers[:_MOST_NAMED]]
    more = len(loss.blockers) - len(named)
    return f"{what} for {', '.join(named)}{f' and {more} more' if more else ''}"


def _named(claim: Claim, names: Sequence[str]) -> str:
    return f"{names[claim.variable]} {_AIMS[claim.aim]}{f' (rank {claim.rank})' if claim.rank else ''}"
