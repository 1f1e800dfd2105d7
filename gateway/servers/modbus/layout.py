"""The automatic addresses. SCADA projects hold these numbers, so none of them may ever change.

An address depends on the tag's own position alone, which is why appending to the config moves nothing.
Addresses below 800 are left to pins.
"""

from typing import NamedTuple

from gateway.protocols.modbus.standard import LAST_UNIT
from gateway.tags import Area, MapPosition

CHECK_ADDRESS = 800
CHECK_VALUE = 123456.0  # 47 F1 20 00 as a float32: any wrong byte order shows another number
VERSION_ADDRESS = 802
VERSION = 1

# Variables and points come in pages, so that a small plant stays within five-digit 4xxxx references.
PAGE_SIZE = 10000
PAGES = 6


class _AddressBlock(NamedTuple):
    """Where the registers of one kind of variable or point begin."""

    base: int
    size: int  # registers for each variable or point
    per_page: int


_BLOCKS = {
    Area.DEVICE: _AddressBlock(850, 50, 1),
    Area.CONTROLLER: _AddressBlock(900, 100, 1),
    Area.MV: _AddressBlock(1000, 100, 20),
    Area.CV: _AddressBlock(3000, 100, 40),
    Area.DV: _AddressBlock(7000, 50, 20),
    Area.DEVICE_INPUT: _AddressBlock(8000, 4, 250),
    Area.DEVICE_OUTPUT: _AddressBlock(9000, 4, 250),
}


def locate(map_position: MapPosition) -> tuple[int, int] | None:
    """The unit and the zero-based address of `map_position`, or None if it lies beyond the map."""
    block = _BLOCKS[map_position.area]
    page, position = divmod(map_position.index, block.per_page)
    if page >= PAGES or map_position.owner >= LAST_UNIT:
        return None
    return map_position.owner + 1, PAGE_SIZE * page + block.base + block.size * position + map_position.offset


def capacity(area: Area) -> int:
    """How many variables or points of one kind a unit has addresses for."""
    return PAGES * _BLOCKS[area].per_page
