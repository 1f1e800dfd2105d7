"""Reads a unit block by block, and narrows a block that fails down to the values at fault."""

import time
from collections import deque
from contextlib import suppress
from itertools import count, cycle
from typing import NamedTuple

from dmc_gateway_devices.modbus import pdus
from dmc_gateway_devices.modbus.blocks import ReadBlock, ReadLimits, merge
from dmc_gateway_devices.modbus.locations import Span
from dmc_gateway_devices.modbus.pdus import (
    BridgeError,
    BusyError,
    GarbledError,
    HungUpError,
    ModbusLink,
    RefusedError,
    RequestError,
    SilenceError,
)
from dmc_gateway_devices.modbus.settings import MasterSettings

LONGEST_REST = 10  # of a value that gets no reply, in timeouts
REGROUP_AFTER = 600.0  # seconds without a failure, after which split blocks are merged again


class Fetched(NamedTuple):
    """Registers as they were read, and when."""

    words: tuple[int, ...]
    time: float  # monotonic, from before the request: a value is never younger than it seems


class Poller:
    """Reads one unit's values, block by block.

    `greet` and `poll` raise `SilenceError` when the unit as a whole has gone.
    """

    def __init__(self, link: ModbusLink, settings: MasterSettings) -> None:
        self.answered_at = 0.0  # when the last request that the unit itself answered went out
        self.absences = 0  # occasions on which it may have restarted
        self.fetched: dict[Span, Fetched] = {}
        self.faults: dict[Span, RequestError] = {}
        self._link = link
        self._settings = settings
        self._spans = settings.sources
        self._limits = settings.read_limits
        self._blocks = merge(self._spans, self._limits)
        candidates = self._spans or [_harmless_span(self._limits)]
        self._candidates = cycle(candidates)
        self._witness = candidates[0]  # the span that was answered last
        self._regroup_at: float | None = None
        self._silences = 0  # in a row

    def greet(self) -> None:
        """Each call asks for another value, so that one which is never answered cannot hide the unit."""
        self.fetched.clear()
        self.absences += 1
        self._witness = next(self._candidates)
        self.hear_witness()

    def hear_witness(self) -> None:
        """Make sure that the unit is there, by asking for what it answered last."""
        with suppress(RefusedError, GarbledError):  # any answer is a sign of life
            self.read(self._witness)

    def poll(self) -> None:
        if not self._blocks:
            self._hear_sign_of_life()
        now = time.monotonic()
        if self._regroup_at is not None and now > self._regroup_at and not self.faults:
            self._blocks, self._regroup_at = merge(self._spans, self._limits), None
        due = [block for block in self._blocks if block.due <= now]
        waiting = deque(sorted(due, key=lambda block: block.due))
        while waiting:
            block, asked_at = waiting.popleft(), time.monotonic()
            try:
                self._fetch(block)
            except (BusyError, BridgeError) as error:
                self._put_off(block, error, took=time.monotonic() - asked_at)
            except (RefusedError, GarbledError) as error:
                waiting.extendleft(reversed(self._refused(block, error)))
            except SilenceError as error:
                self._unanswered(block, error)
                # Each could cost a timeout, in which the sound values would grow old.
                waiting = deque(other for other in waiting if not other.failures)

    def read(self, span: Span) -> tuple[int, ...]:
        """Every read of the unit passes here, so that none of its absences goes uncounted."""
        try:
            words = pdus.read(self._link, span.table, span.address, span.count)
        except (RefusedError, GarbledError):
            self._note_answer()
            raise
        except SilenceError:
            self._silences += 1
            if self._silences > 1:  # one lost frame is no absence, as it is no outage
                self.absences += 1
            raise
        self._note_answer()
        return words

    def _note_answer(self) -> None:
        if self._link.sent_at - self.answered_at > self._settings.max_age:
            self.absences += 1
        self._silences, self.answered_at = 0, self._link.sent_at

    def _hear_sign_of_life(self) -> None:
        """In place of the poll of a unit that has nothing to read."""
        try:
            self.hear_witness()
        except HungUpError:
            raise
        except SilenceError:
            self.hear_witness()

    def _fetch(self, block: ReadBlock) -> None:
        whole = block.whole
        words, asked_at = self.read(whole), self._link.sent_at
        for span in block.spans:
            self.fetched[span] = Fetched(words[span.address - whole.address :][: span.count], asked_at)
            self.faults.pop(span, None)
        block.failures, block.due = 0, 0.0
        self._witness = block.spans[0]

    def _refused(self, block: ReadBlock, error: RequestError) -> list[ReadBlock]:
        """Returns the blocks to try in its place."""
        for span in block.spans:
            self.fetched.pop(span, None)
            self.faults[span] = error
        return self._split(block) if len(block.spans) > 1 else []

    def _unanswered(self, block: ReadBlock, error: SilenceError) -> None:
        """The block's values stay, and age: one lost frame on a noisy line must not stop a controller."""
        if isinstance(error, HungUpError) and not block.failures:
            block.failures = 1
            raise error  # the device may have restarted, and the controller has to hear of that
        self.hear_witness()
        self.faults |= dict.fromkeys(block.spans, error)
        self._rest(block, self._settings.timeout)

    def _put_off(self, block: ReadBlock, error: BusyError | BridgeError, took: float) -> None:
        """A refusal that may pass. The block's values stay and age, as they do after a lost reply."""
        self.faults |= dict.fromkeys(block.spans, error)
        try:
            self.read(self._witness)
        except BridgeError:
            if time.monotonic() - self.answered_at > self._settings.max_age:
                raise
        except (RefusedError, GarbledError):
            pass  # the whole unit is busy, which is no reason to divide a block
        else:
            self._rest(block, took)

    def _rest(self, block: ReadBlock, cost: float) -> None:
        """The unit answers others, so the fault is this block's. Each try at it costs `cost` seconds."""
        rest = min(block.failures * 2, LONGEST_REST) * cost
        block.failures, block.due = block.failures + 1, time.monotonic() + rest
        if block.failures > 1 and len(block.spans) > 1:
            self._split(block)

    def _split(self, block: ReadBlock) -> list[ReadBlock]:
        position, halves = self._blocks.index(block), block.halves(time.monotonic())
        self._blocks[position : position + 1] = halves
        self._regroup_at = time.monotonic() + REGROUP_AFTER
        return halves


def _harmless_span(limits: ReadLimits) -> Span:
    """What to ask a unit that has nothing to read. An exception is as good a sign of life as a value.

    It is a discrete input, and at no write-only address, because some units have one memory for all tables.
    Function 8 would not do: an adapter's echo cannot be told from its answer.
    """
    taken = {address for span in limits.write_only for address in range(span.address, span.end)}
    return Span("discrete", next(address for address in count() if address not in taken), 1)
