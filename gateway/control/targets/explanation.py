"""Why the targets are where they are: what each limit is worth, and what is given up for what."""

from collections.abc import Mapping, Sequence

import numpy as np

from gateway.control.arrays import NEGLIGIBLE, Flags, Floats, Integers
from gateway.control.cache import Memo
from gateway.control.targets.goals import Goals
from gateway.control.targets.terms import Response, Terms
from gateway.control.types import Claim, Explanation, Loss

MARGIN = 1e-4
"""A variable within this share of its concern of a bound is on it."""


class Reasons:
    """Those of every optimum at which these goals are on their bounds, and these past them."""

    def __init__(self, terms: Terms, touching: Flags, lost: Flags, sizes: Sequence[int]) -> None:
        """Each run of variables in `sizes`, such as the points of a profile, is taken as one."""
        goals, self._cost_lines = terms.goals, terms.cost_lines
        # Of two goals that hold one variable at one value, such as a setpoint on a limit, the first counts.
        first = np.flatnonzero(touching)[np.unique(goals.variable[touching], return_index=True)[1]]
        held = np.isin(np.arange(len(lost)), first)
        owner = np.repeat(np.arange(len(sizes)), sizes)
        self._losses = _merged(_losses(goals, terms.rows, np.flatnonzero(held), lost), owner)
        limits = np.flatnonzero(held & ~goals.exact & self._cost_lines.any())
        # How x follows a tightening of each limit, while the others stay held and the lost share the rest.
        self._shifts = Response(terms, held, lost).matrix[:, limits] if limits.size else terms.rows[:0].T
        self._lengths, self._owner = terms.lengths[limits], owner[goals.variable[limits]]
        self._count = len(sizes)
        self._last: Memo[Explanation] = Memo()

    def at(self, marginal_costs: Floats) -> Explanation:
        return self._last.get(
            marginal_costs.tobytes(), lambda: self._priced(marginal_costs @ self._cost_lines)
        )

    def _priced(self, gradient: Floats) -> Explanation:
        worth = gradient @ self._shifts
        prices = np.where(np.abs(worth) > NEGLIGIBLE * np.linalg.norm(gradient), worth / self._lengths, 0.0)
        return Explanation(np.bincount(self._owner, prices, self._count).astype(float), self._losses)


def _merged(losses: Mapping[int, Loss], owner: Integers) -> dict[int, Loss]:
    def whole(claim: Claim) -> Claim:
        return Claim(int(owner[claim.variable]), claim.aim, claim.rank)

    merged: dict[int, Loss] = {}
    for loss in losses.values():
        if (claim := whole(loss.claim)).variable not in merged:
            others = dict.fromkeys(each for each in map(whole, loss.blockers) if each != claim)
            merged[claim.variable] = Loss(claim, tuple(others) or (claim,) * bool(loss.blockers))
    return merged


def _losses(goals: Goals, rows: Floats, held: Integers, lost: Flags) -> dict[int, Loss]:
    """A lost goal's row is a combination of the rows that block it: earlier ones if they suffice."""
    losses: dict[int, Loss] = {}
    binding = np.union1d(held, np.flatnonzero(lost))
    claims = {goal: goals.claim(goal) for goal in binding.tolist()}
    for stage in np.unique(goals.stage[lost]):
        earlier, peers = binding[goals.stage[binding] < stage], binding[goals.stage[binding] == stage]
        own = peers[lost[peers]]
        shares = np.linalg.lstsq(rows[earlier].T, rows[own].T, rcond=NEGLIGIBLE)[0].T
        rests = rows[own] - shares @ rows[earlier]
        for goal, share, rest in zip(own, shares, rests, strict=True):
            rivals = peers[(np.abs(rows[peers] @ rest) > 1e-3 * np.linalg.norm(rest)) & (peers != goal)]
            if np.linalg.norm(rest) < 1e-6:
                rivals = rivals[:0]
            blockers = np.concatenate([earlier[np.abs(share) > 1e-6], rivals])
            loss = Loss(claims[goal], tuple(claims[each] for each in blockers[::-1].tolist()))
            losses.setdefault(loss.claim.variable, loss)
    return losses
