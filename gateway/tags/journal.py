"""What the tag table tells a store, and what servers may ask of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from gateway.tags.spec import Role, Sample, Value, WriteRefusedError

NOTICE, WARNING, ALARM = 200, 600, 900  # the severities of events


@dataclass(frozen=True, slots=True)
class Writer:
    """Who asks for a write."""

    protocol: str
    address: str = ""
    role: Role = Role.ENGINEER
    user: str = ""  # empty without a login


@dataclass(frozen=True, slots=True)
class Change:
    """One tag's old and new value in a write."""

    tag: str
    old: Value | None
    new: Value


class EventKind(StrEnum):
    """What an event is about."""

    STATE = "state"  # a controller's state has changed as asked
    HOLD = "hold"
    SHED = "shed"
    VARIABLE = "variable"  # one has dropped out, or is back
    LIMIT = "limit"  # a CV has left its limits, or is back
    DEVICE = "device"
    STORE = "store"
    OUTPUT = "output"  # one is owed its safe value, or no longer
    RUN = "run"  # the gateway has started, stopped, crashed or hung, or `safe-state` has run
    CONFIG = "config"  # it has changed since the last run, or an engineer has accepted what that does


@dataclass(frozen=True, slots=True)
class Event:
    """Something that has happened, for clients and the audit trail."""

    source: str  # a prefix of tags: a controller, a variable or a device; empty for the gateway itself
    kind: EventKind
    message: str
    severity: int  # OPC UA's scale, from 1 to 1000
    time: float


class NotStoredError(Exception):
    """A write could not be stored. The text gives the cause and the fix."""


class Journal(Protocol):
    """What stores the writes that the tag table accepts.

    Called in the writer's thread, one write at a time, and never with the scan waiting for it.
    """

    def store(self, changes: Sequence[Change], writer: Writer, time: float) -> None:
        """Make an accepted write last, all of it or none, or raise `NotStoredError`. Old may equal new.

        It never refuses a write that holds nothing but takeovers.
        """

    def refused(self, error: WriteRefusedError, value: object, writer: Writer, time: float) -> None:
        """Note a refusal. It must neither raise nor wait."""


class History(Protocol):
    """What gives servers a tag's past samples.

    May wait for a disk, so a server calls it outside its event loop.
    """

    def has(self, tag: str) -> bool: ...

    def read(self, tag: str, start: float, end: float, limit: int) -> list[Sample]:
        """Up to `limit` samples from `start` towards `end`, both included; backwards if `end` is earlier."""
