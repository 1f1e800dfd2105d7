"""Which block of Modbus addresses each variable, controller and device gets."""

from collections.abc import Mapping
from typing import Literal

from gateway.config.problems import Problems

_FIRST = {"map_block": 0, "map_unit": 1}


def number_blocks(
    asked: Mapping[str, int | None], key: Literal["map_block", "map_unit"], problems: Problems
) -> list[int]:
    """`asked` has the value of `key` in each table of one kind, in the config's order.

    A table without the key gets the first free number after that of the table before it.
    """
    taken: dict[int, str] = {}
    for table, number in asked.items():
        if number is not None and (other := taken.setdefault(number, table)) != table:
            problems.error(f"{table}.{key}", f"{other} has {number} too; give each a number of its own")
    numbers, last = [], _FIRST[key] - 1
    for table, number in asked.items():
        if number is None:
            number = last + 1
            while number in taken:
                number += 1
            taken[number] = table
        numbers.append(last := number)
    return numbers
