"""How nearly singular a gain matrix is, and how to take its weakest directions out."""

import numpy as np

from gateway.control.arrays import NEGLIGIBLE, Floats, unit_rows

ILL_CONDITIONED = 50.0
"""Beyond this, a gain error of about 2 % can reverse the plant's weakest direction."""


def _balanced(gain: Floats) -> tuple[Floats, Floats]:
    """The gain with rows of equal length and columns too, in which units play no part, and what each
    column was divided by."""
    divisors = np.ones(gain.shape[1])
    for _ in range(100):
        columns, lengths = unit_rows(unit_rows(gain)[0].T)
        gain, divisors = columns.T, divisors * lengths / lengths.mean()
        if np.ptp(lengths[gain.any(axis=0)]) < 1e-4:
            break
    return gain, divisors


def condition_number(gain: Floats) -> float:
    """Largest over smallest singular value of the balanced gain. Rows and columns of zeros are left out."""
    gain = gain[np.ix_(gain.any(axis=1), gain.any(axis=0))]
    if not gain.size:
        return 1.0
    singular_values = np.linalg.svd(_balanced(gain)[0], compute_uv=False)
    return float(singular_values[0] / max(singular_values[-1], 1e-16 * singular_values[0]))


def relative_gains(gain: Floats) -> Floats:
    """gain ∘ (gain⁺)ᵀ, of the balanced gain because a non-square one's would depend on the units."""
    balanced = _balanced(gain)[0] if gain.any() else gain
    return np.asarray(balanced * np.linalg.pinv(balanced).T)


def strong_part(gain: Floats, max_condition: float | None) -> tuple[Floats, int]:
    """(P, count): gain · P lacks the `count` directions that are over `max_condition` times weaker than the
    strongest. P is (inputs, inputs), and leaves alone the directions that have no gain at all."""
    keep = np.eye(gain.shape[1])
    if max_condition is None or min(gain.shape) < 2 or not gain.any():
        return keep, 0
    balanced, divisors = _balanced(gain)
    _, values, directions = np.linalg.svd(balanced, full_matrices=False)
    weak = directions[(values < values[0] / max_condition) & (values > NEGLIGIBLE * values[0])]
    return keep - (weak / divisors).T @ (weak * divisors), len(weak)
