"""Writes a wide value register by register, and watches over one that a fault has left half written."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass

from dmc_gateway_devices.modbus import pdus
from dmc_gateway_devices.modbus.pdus import ModbusLink, RefusedError, RequestError, TooLateError
from dmc_gateway_devices.modbus.points import WirePoint
from gateway.protocols.modbus.registers import Words

UNDO_WITHIN = 10.0  # seconds; later, the old value may be as unwelcome as any other


@dataclass(slots=True)
class Tear:
    """A wide value whose write was begun and not finished."""

    old: Words | None  # None unless it is known, and was whole
    new: Words
    undo_until: float  # monotonic
    standing: bool = True  # the unit is not known to hold a whole value

    def is_mixture(self, words: Words) -> bool:
        if self.old is None:
            return words != self.new
        from_either = all(word in pair for word, *pair in zip(words, self.old, self.new, strict=True))
        return from_either and words not in (self.old, self.new)


class SplitWriter:
    """Sets one wide point by function 6."""

    def __init__(self, link: ModbusLink, wired: WirePoint) -> None:
        self.tear: Tear | None = None
        self._link = link
        self._wired = wired

    @property
    def is_torn(self) -> bool:
        return self.tear is not None and self.tear.standing

    def write(self, order: list[int], old: Words | None, new: Words, deadline: float, *, safe: bool) -> None:
        """Once the first register is out the rest follow, whatever the deadline: half a value is worse.

        Half a safe value is not undone. It is sent again until it is whole.
        """
        earlier = self.tear
        undo_until = -math.inf if safe else time.monotonic() + UNDO_WITHIN
        self.tear = tear = Tear(None if self.is_torn else old, new, undo_until)
        for count, offset in enumerate(order):
            try:
                self._write_register(offset, new, math.inf if count else deadline)
            except (RefusedError, TooLateError) as error:
                if isinstance(error, TooLateError) or error.did_nothing:
                    if count:
                        self._undo(tear, order[:count])
                    else:
                        self.tear = earlier
                raise
        self.tear = None

    def review(self, words: Words) -> None:
        """`words` have just been read. The old value stays under watch, since a lost half may yet arrive."""
        if (tear := self.tear) is None:
            return
        tear.standing = tear.is_mixture(words)
        if not tear.standing and words != tear.old:
            self.tear = None

    def may_undo(self) -> bool:
        tear = self.tear
        return tear is not None and bool(tear.old) and time.monotonic() < tear.undo_until

    def undo(self, words: Words) -> None:
        """Put the old value back in place of `words`, the mixture that has just been read."""
        if self.tear and (old := self.tear.old):
            self._undo(self.tear, [offset for offset, word in enumerate(words) if word != old[offset]])

    def _undo(self, tear: Tear, offsets: list[int]) -> None:
        """If it fails, it is not tried again. The move itself is never finished late."""
        deadline, tear.undo_until = tear.undo_until, -math.inf
        if tear.old is not None:
            with suppress(RequestError):  # it then stands, and is reported
                for offset in reversed(offsets):
                    self._write_register(offset, tear.old, deadline)
                tear.standing, tear.undo_until = False, deadline

    def _write_register(self, offset: int, words: Words, deadline: float) -> None:
        pdus.write(self._link, self._wired.registers_request((words[offset],), offset), deadline)
