"""From a controller's `spline` table to its move basis."""

from gateway.config.problems import Problems
from gateway.config.sections import ControllerSection, SplineSection
from gateway.control.arrays import NEGLIGIBLE
from gateway.control.basis.move_basis import MoveBasis
from gateway.control.basis.splines import Spline
from gateway.control.design import periods_in

MOST_SPLINE_PERIODS = 2000  # up to the last knot; each adds two hard rows for every MV


def spline_basis(
    section: ControllerSection, table: SplineSection, key: str, problems: Problems
) -> MoveBasis | None:
    if section.moves or section.move_times:
        problems.error(key, "a spline takes the place of moves and move_times; remove one or the other")
    try:
        spline = Spline(table.knots, table.tension, table.continuity, table.bias)
    except ValueError as error:
        problems.error(f"{key}.spline", str(error))
        return None
    if mistake := _out_of_reach(table.knots[-1], section):
        problems.error(f"{key}.spline.knots", mistake)
        return None
    if abs(spline.matrix([section.period])[0, 1:]).max() < NEGLIGIBLE:
        problems.error(
            f"{key}.spline", "it is flat over the first period, so no MV would ever move; lower its tension"
        )
        return None
    return MoveBasis.from_spline(spline, section.period)


def _out_of_reach(last: float, section: ControllerSection) -> str:
    periods = periods_in(last, section.period)
    if section.horizon and periods > periods_in(section.horizon, section.period):
        return (
            f"the last ({last:g} s) is beyond the horizon ({section.horizon:g} s); drop it or raise horizon"
        )
    if periods > MOST_SPLINE_PERIODS:
        return (
            f"the last is {periods:,} periods ahead, and the limit is {MOST_SPLINE_PERIODS:,}; "
            "end the spline sooner or lengthen the period"
        )
    return ""
