"""Keeps what is dear to work out and seldom changes."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Cache(Generic[T]):
    """The values of the last few keys."""

    def __init__(self, size: int = 1) -> None:
        self._size = size
        self._values: dict[Hashable, T] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._values:
            # The oldest goes first, so that two sets of large matrices never take memory at once.
            if len(self._values) == self._size:
                del self._values[next(iter(self._values))]
            self._values[key] = make()
        return self._values[key]
