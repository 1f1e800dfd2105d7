"""The level in a sphere that drains through an orifice at its bottom, for the simulated tanks.

    dv/dt = feed − √x,    v = 3x² − 2x³

x is the level as a share of the height, and v the share of the volume below it. Flows are in outflows of the
full sphere, and time is in the volume divided by that outflow. The state is v, because the level's own
equation divides by the surface, which vanishes when the sphere is empty or full.
"""

import math


def volume_of(level: float) -> float:
    return level**2 * (3 - 2 * level)


def level_of(volume: float) -> float:
    """The inverse of `volume_of`, in a form that keeps its digits in a tank that is nearly empty."""
    angle = math.asin(math.sqrt(volume)) / 3
    return min(1.0, 2 * math.sin(angle) * math.cos(math.pi / 6 - angle))


def filled(volume: float, feed: float, time: float, largest_change: float = 2e-3) -> float:
    """v after `time` of a constant feed, in steps that change it by `largest_change` at most.

    v runs straight to its resting value and never passes it. Holding every Runge–Kutta stage on that stretch
    makes a full tank spill and an empty one stay empty, and tames the stiffness near both.
    """
    rest = volume_of(min(max(feed, 0.0), 1.0) ** 2)
    lowest, highest = sorted((volume, rest))

    def held(value: float) -> float:
        return min(max(value, lowest), highest)

    def rate(value: float) -> float:
        return feed - math.sqrt(level_of(held(value)))

    steps = math.ceil(time * (1 + abs(feed)) / largest_change)
    for _ in range(steps):
        step = time / steps
        first = rate(volume)
        second = rate(volume + step / 2 * first)
        third = rate(volume + step / 2 * second)
        fourth = rate(volume + step * third)
        before, volume = volume, held(volume + step / 6 * (first + 2 * second + 2 * third + fourth))
        if volume == before:
            break
    return volume
