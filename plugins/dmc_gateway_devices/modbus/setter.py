"""Sets a unit's inputs. A write follows a good read at once, goes out once, and is never kept for later."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from dmc_gateway_devices.modbus import pdus
from dmc_gateway_devices.modbus.acknowledged import Acknowledgements
from dmc_gateway_devices.modbus.link import UnitLink
from dmc_gateway_devices.modbus.locations import Span
from dmc_gateway_devices.modbus.pdus import BusyError, HungUpError, RefusedError, RequestError, TooLateError
from dmc_gateway_devices.modbus.points import WirePoint
from dmc_gateway_devices.modbus.poller import Poller
from dmc_gateway_devices.modbus.settings import MasterSettings
from dmc_gateway_devices.modbus.split_writes import SplitWriter
from dmc_gateway_devices.modbus.word_order import choose_order, stray_value
from gateway.device import DeviceError
from gateway.protocols.modbus.registers import Words
from gateway.protocols.modbus.standard import ExceptionCode

Batch = dict[str, Words]  # what is set in one go, by name: one input, or the bits of one word


class NotSetError(Exception):
    """An input has not taken its value, and the connection is sound. The text gives the cause and the fix."""


class InDoubtError(NotSetError):
    """The unit may have frozen, so nothing more goes out: it could lie in the unit's buffer for hours."""


class InputSetter:
    """Sets one unit's inputs, each in the way that its config asks for.

    A write that may or may not have arrived raises `DeviceError`, which ends the connection.
    """

    def __init__(
        self, link: UnitLink[Any], poller: Poller, wired: Mapping[str, WirePoint], settings: MasterSettings
    ) -> None:
        self.unwritten: dict[str, str] = {}  # why, for each input whose last write failed
        self.safe_values: Mapping[str, float] = {}  # the last of each input
        self.acknowledged = Acknowledgements(lambda: (link.breaks, poller.absences))
        self._link = link
        self._poller = poller
        self._wired = wired
        self._wide_write = settings.wide_write
        self._split = {name: SplitWriter(link, point) for name, point in wired.items() if point.is_split}

    @property
    def torn(self) -> list[str]:
        """The inputs that may be half written."""
        return [name for name, writer in self._split.items() if writer.is_torn]

    def send(self, values: Mapping[str, float], deadline: float) -> None:
        """Raises `HungUpError` if the unit has hung up before a write."""
        safe = {name for name, value in values.items() if value == self.safe_values.get(name)}
        causes = self._misfits(values)
        # A safe value goes out all the same: a broken read-back is one of the reasons for a shed.
        unreadable = [name for name in values if self._wired[name].source in self._poller.faults]
        causes |= {name: "it cannot be read back" for name in unreadable if name not in safe}
        doubt = ""
        for batch in self._batches({name: value for name, value in values.items() if name not in causes}):
            try:
                cause = doubt or self._set(batch, deadline, probe=True, safe=safe >= batch.keys())
            except InDoubtError as error:
                cause = doubt = str(error)
            causes |= dict.fromkeys(batch, cause)
        for name, cause in causes.items():
            if cause:
                self.unwritten[name] = f"{name} was not set: {cause}"
            else:
                self.unwritten.pop(name, None)

    def leave_safe(self, values: Mapping[str, float]) -> list[str]:
        """Returns what is not confirmed."""
        causes = self._misfits(values)
        for batch in self._batches({name: value for name, value in values.items() if name not in causes}):
            try:
                cause = self._set(batch, math.inf, probe=False, safe=True)
            except (DeviceError, HungUpError) as error:  # the other inputs may still be reached
                cause = str(error)
            for name in batch:
                causes[name] = cause or self._confirm(name, values[name])
        self.review_tears()
        unset = [f"{name} was not set to {values[name]:g}: {why}" for name, why in causes.items() if why]
        return unset + [f"{name} may be half written; set it by hand" for name in self.torn]

    def review_tears(self) -> None:
        """Find out what an interrupted write has left, and put the old value back while that is fresh."""
        for name, writer in self._split.items():
            if writer.tear and not self._wired[name].write_only:
                try:
                    self._review_tear(name, writer)
                except HungUpError:
                    raise
                except RequestError:
                    continue  # it stays as it is, and the next poll asks again

    def review_readings(self, since: float) -> None:
        """A lost half may arrive between `review_tears` and the poll, and must not pass for a reading."""
        for name, writer in self._split.items():
            fetched = self._poller.fetched.get(self._wired[name].target)
            if fetched and fetched.time >= since:
                writer.review(fetched.words)

    def _review_tear(self, name: str, writer: SplitWriter) -> None:
        target = self._wired[name].target
        if not writer.may_undo():
            writer.review(self._poller.read(target))
            return
        with self._link.sole_writer():
            writer.review(words := self._poller.read(target))
            if writer.is_torn:
                self.unwritten[name] = f"{name} was not set: its write was cut short; write it again"
                writer.undo(words)

    def _misfits(self, values: Mapping[str, float]) -> dict[str, str]:
        return {
            name: f"{value:g} does not fit its `range` or `type`; widen that, or narrow what is asked"
            for name, value in values.items()
            if self._wired[name].encode(value) is None
        }

    def _batches(self, values: Mapping[str, float]) -> Iterator[Batch]:
        """Bits of one word go together: a unit may not show the first of two writes to the second read."""
        batches: dict[str | Span, Batch] = {}
        for name, value in values.items():
            wired = self._wired[name]
            if words := wired.encode(value):
                batches.setdefault(wired.target if wired.is_modified_in_word else name, {})[name] = words
        yield from batches.values()

    def _set(self, batch: Batch, deadline: float, *, probe: bool, safe: bool) -> str:
        """Why the values were not set; empty if they were."""
        name = next(iter(batch))
        wired = self._wired[name]
        try:
            with self._link.sole_writer():
                old = self._probe(wired) if probe else None
                if old is None:
                    old = self._old_words(name, safe=safe)
                self._write(batch, old, deadline, safe=safe)
        except TooLateError as error:
            return f"{error}; look for a slow device on the line, or a long `request_pause`"
        except InDoubtError:
            raise
        except NotSetError as error:
            return str(error)
        return ""

    def _probe(self, wired: WirePoint) -> Words | None:
        """Make sure that the unit is fit for a write. Returns the target's words, if it has read them."""
        if self._link.has_just_answered:
            return None
        try:
            if wired.source is None or wired.source in self._poller.faults:
                self._poller.hear_witness()
                return None
            words = self._poller.read(wired.source)
        except HungUpError:
            raise
        except RequestError as error:
            raise InDoubtError(f"the read before it failed ({error}); check the connection") from error
        return words if wired.source == wired.target else None

    def _old_words(self, name: str, *, safe: bool) -> Words | None:
        """What the target holds at this moment, where the write depends on that."""
        wired = self._wired[name]
        if wired.write_only:
            return None if name in self.torn else self.acknowledged.words(name)
        if not (wired.is_modified_in_word or wired.is_split):
            return None
        try:
            return self._poller.read(wired.target)
        except HungUpError:
            raise
        except RequestError as error:
            if wired.is_split and safe:
                return None
            fix = "check the connection, and that this register can be read"
            raise NotSetError(f"the read of {wired.target} before it failed ({error}); {fix}") from error

    def _write(self, batch: Batch, old: Words | None, deadline: float, *, safe: bool) -> None:
        name, new = next(iter(batch.items()))
        wired = self._wired[name]
        request = (
            self._word_request(batch, old[0]) if old and wired.is_modified_in_word else wired.request(new)
        )
        function = 6 if wired.is_split else request[0]
        order = self._order(wired, old, new, safe=safe)
        try:
            if wired.is_split:
                self._split[name].write(order, old, new, deadline, safe=safe)
            else:
                pdus.write(self._link, request, deadline)
        except RefusedError as error:
            if not error.did_nothing:
                self.acknowledged.forget(batch)
            raise NotSetError(_refusal(wired, function, error)) from error
        except TooLateError:
            raise
        except RequestError as error:
            self.acknowledged.forget(batch)
            fix = "; ".join(filter(None, ["check the device and its cable", _if_it_lacks(wired, function)]))
            raise DeviceError(f"{self._link} did not confirm the write of {name} ({error}); {fix}") from error
        if wired.write_only:
            self.acknowledged.note(name, new)

    def _word_request(self, bits: Batch, word: int) -> bytes:
        for name, (on,) in bits.items():
            wired = self._wired[name]
            mask = 1 << (wired.target_bit or 0)
            word = word | mask if on else word & ~mask
        return wired.registers_request((word,))

    def _order(self, wired: WirePoint, old: Words | None, new: Words, *, safe: bool) -> list[int]:
        if not wired.is_split:
            return []
        order = choose_order(wired, self._wide_write, old, new)
        # With a fixed order, the config says that the unit waits for the last register.
        if old is None or safe or self._wide_write != "split":
            return order
        if (stray := stray_value(wired, order, old, new)) is not None:
            raise NotSetError(
                f"between its registers it would be {stray:g}, outside its `range`; scale it to fit one "
                'register or, if the device waits for both, set wide_write = "high-word-first" or '
                '"low-word-first"'
            )
        return order

    def _confirm(self, name: str, value: float) -> str:
        # Not by a separate read-back, which may be a valve that takes a minute to travel.
        wired = self._wired[name]
        if wired.write_only:
            return ""
        try:
            words = self._poller.read(wired.target)
        except DeviceError as error:
            return str(error)
        except RequestError as error:
            for_good = isinstance(error, RefusedError) and not isinstance(error, BusyError)
            unreadable = for_good and wired.source != wired.target
            return "" if unreadable else f"it cannot be read back ({error}); check it by hand"
        return "" if wired.holds(words, value) else "the device holds another value; check it by hand"


def _refusal(wired: WirePoint, function: int, error: RefusedError) -> str:
    if isinstance(error, BusyError):
        return f"function {function} was put off ({error}); if this lasts, see what keeps the device busy"
    fix = _if_it_lacks(wired, function)
    if not fix:
        fix = "check the address" if wired.is_split else "check the address and `write_function`"
    elif error.code != ExceptionCode.ILLEGAL_FUNCTION:
        fix = f"check the address; {fix}"
    return f"function {function} was refused ({error}); {fix}"


def _if_it_lacks(wired: WirePoint, function: int) -> str:
    """The way round a function for which `write_function` has no other."""
    if function == 22 and wired.write_only:
        return "if the device lacks function 22, make the whole register the point"
    if function == 22:
        return 'if the device lacks function 22, set bit_write = "read-modify-write", which is not atomic'
    if function == 16 and wired.target.count > 1:
        return 'if the device lacks function 16, set wide_write = "split", which is not atomic'
    return ""
