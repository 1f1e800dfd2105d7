"""What `identify` is asked, and what it finds. Times are seconds."""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from gateway.control.arrays import Floats
from gateway.identification.grid import Spike, Stretch


class FitMethod(StrEnum):
    """How an output's responses are fitted."""

    AUTO = "auto"
    FIR = "fir"
    LOW_ORDER = "low-order"


class Doubt(Enum):
    """What the data leave open about an output's slowest part."""

    SLOW_PART = auto()  # a longer response simulates better, but is not the one given
    RAMP = auto()  # a ramp and a slow tail simulate about as well


@dataclass(frozen=True)
class IdentifyOptions:
    """What `identify` is asked for. What is None is found from the data."""

    period: float
    method: FitMethod = FitMethod.AUTO
    settling: float | None = None
    smoothing: float | None = None  # of the FIR; 0 is plain least squares
    growth: float = 3.0  # the smoothness penalty grows as the lag to this power; the papers' is 1
    differenced: bool = False  # plain differencing, in place of a fitted noise filter
    integrating: frozenset[int] | None = None  # positions of outputs


@dataclass(frozen=True)
class PairFit:
    """One output's response to one input. An integrating output's gains are slopes per second."""

    step: Floats  # element k is the response k + 1 periods after a unit step
    band: tuple[Floats, Floats]  # 95 %, around `step`
    gain: float
    interval: tuple[float, float]  # 95 %
    lags: tuple[float, ...]  # of the low-order fit, whichever method was chosen
    delay: float
    significant: bool  # if not, `step` and `gain` are zero
    extrapolated: bool  # the test ended before it had settled


@dataclass(frozen=True)
class OutputFit:
    """One output's responses to all inputs, and how well they simulate it."""

    pairs: dict[int, PairFit]  # by the position of each input that could be identified
    method: FitMethod
    integrating: bool
    settling: float
    smoothing: float | None
    validation_error: float  # RMSE on each fifth of the data, simulated by a fit to the other four
    spread: float  # the output's standard deviation, to set that against
    transient: bool  # whether the data began in one
    predictions: list[Floats]  # for each stretch: simulated from the inputs alone, plus an offset
    doubt: Doubt | None = None


@dataclass(frozen=True)
class Identification:
    """All that `identify` has found."""

    period: float
    outputs: dict[int, OutputFit]  # by position; one without usable data is left out
    stretches: list[Stretch]
    spikes: list[Spike]
    warnings: list[str]  # each names the thing, the cause and the fix
