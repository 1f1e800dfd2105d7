"""In which order the registers of a wide value go out one by one, and what the unit holds in between."""

import math
from collections.abc import Iterator, Sequence

from dmc_gateway_devices.modbus.points import WirePoint
from dmc_gateway_devices.modbus.settings import WideWrite
from gateway.protocols.modbus.registers import Words

# A float32 with a new high word and the old low one is within 2⁻⁷ of the new value.
_SLACK = 0.01  # of the larger end of a range


def choose_order(wired: WirePoint, policy: WideWrite, old: Words | None, new: Words) -> list[int]:
    """The registers' offsets. "split" takes the order that keeps to the range, or else strays the least."""
    offsets = list(range(len(new)))
    high_first = offsets if wired.high_word_leads else offsets[::-1]
    low_first = high_first[::-1]
    if policy != "split" or old is None:
        return low_first if policy == "low-word-first" else high_first
    ends = [value for words in (old, new) if (value := wired.decode(words)) is not None]

    def harm(order: list[int]) -> tuple[float, float]:
        between = list(values_between(wired, order, old, new))
        return _excursion(between, wired.point.range or ends), _excursion(between, ends)

    return min(high_first, low_first, key=harm)


def values_between(wired: WirePoint, order: Sequence[int], old: Words, new: Words) -> Iterator[float]:
    """What the unit holds after each register but the last. Infinity stands for all that is no number."""
    words = list(old)
    for offset in order[:-1]:
        words[offset] = new[offset]
        if tuple(words) not in (old, new):
            value = wired.decode(tuple(words))
            yield math.inf if value is None else value


def stray_value(wired: WirePoint, order: Sequence[int], old: Words, new: Words) -> float | None:
    """A value on the way that is well outside both the point's range and where it is now, if there is one."""
    if wired.point.range is None:
        return None
    bounds = [*wired.point.range, *([] if (present := wired.decode(old)) is None else [present])]
    slack = _SLACK * max(map(abs, bounds))
    strays = (
        value for value in values_between(wired, order, old, new) if _excursion([value], bounds) > slack
    )
    return next(strays, None)


def _excursion(values: Sequence[float], bounds: Sequence[float]) -> float:
    return max([0.0, *(max(min(bounds) - value, value - max(bounds)) for value in values)])
