"""The tag table: every value that a client can see, and the one gate that every write passes."""

from gateway.tags.journal import (
    ALARM,
    NOTICE,
    WARNING,
    Change,
    Event,
    EventKind,
    History,
    Journal,
    NotStoredError,
    Writer,
)
from gateway.tags.modes import Mode, Reason
from gateway.tags.spec import (
    Area,
    MapPosition,
    Quality,
    Refusal,
    Role,
    Sample,
    Tag,
    TagType,
    Value,
    WriteRefusedError,
)
from gateway.tags.table import Rule, TagTable

__all__ = [
    "ALARM",
    "NOTICE",
    "WARNING",
    "Area",
    "Change",
    "Event",
    "EventKind",
    "History",
    "Journal",
    "MapPosition",
    "Mode",
    "NotStoredError",
    "Quality",
    "Reason",
    "Refusal",
    "Role",
    "Rule",
    "Sample",
    "Tag",
    "TagTable",
    "TagType",
    "Value",
    "WriteRefusedError",
    "Writer",
]
