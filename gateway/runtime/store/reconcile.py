"""Which stored writes still stand when the daemon starts, perhaps on another config. No I/O."""

import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

from gateway.config import Config
from gateway.config.initial_values import initial_values
from gateway.runtime.store.last_run import RunRecord
from gateway.tags import Tag, Value, WriteRefusedError

_AIMS = {"setpoint_on": "setpoint", "resting_on": "resting_value"}


@dataclass(frozen=True, slots=True)
class StoredWrite:
    """A client's last write to one tag, as writes.db keeps it."""

    value: Value
    configured: Value | None  # the config's own value when it was written

    def row(self, tag: str) -> tuple[str, str, int]:
        record = json.dumps([self.value, self.configured])
        return tag, record, _checksum(tag, record)

    @classmethod
    def from_row(cls, tag: str, record: str, checksum: int) -> "StoredWrite | None":
        """None if it is damaged. SQLite would not notice a changed digit."""
        return cls(*json.loads(record)) if checksum == _checksum(tag, record) else None


def _checksum(tag: str, record: str) -> int:
    return zlib.crc32(f"{tag} {record}".encode())


def configured_values(config: Config) -> dict[str, Value | None]:
    return {
        tag: value
        for controller in config.controllers.values()
        for tag, value in initial_values(controller).items()
    }


def aim_of(switch: str) -> str | None:
    """The tag that must have a value while `switch` is on."""
    prefix, _, field = switch.rpartition(".")
    return f"{prefix}.{_AIMS[field]}" if field in _AIMS else None


@dataclass(frozen=True)
class Reconciliation:
    """The stored writes that stay in effect under a config, and what has lapsed or been clamped."""

    in_effect: dict[str, StoredWrite]
    lapses: list[str]  # a sentence on each
    clamps: list[str]
    loosened: dict[str, str]  # by controller: the limits that are looser than in the last run

    @property
    def values(self) -> dict[str, Value]:
        return {name: stored.value for name, stored in self.in_effect.items()}


def reconcile(
    stored: Mapping[str, StoredWrite | None], config: Config, now: RunRecord, last: RunRecord | None
) -> Reconciliation:
    """`now` is of `config`, and `last` of the run before. None in `stored` is a damaged record."""
    configured, last = configured_values(config), last or now
    written = {name: write.value for name, write in stored.items() if write}
    lapsed = {
        name: why
        for name, write in stored.items()
        if (why := _why_it_lapses(write, config.tags.get(name), configured.get(name), now, last))
    }
    values = {
        name: _within_range(config.tags[name], value)
        if name in now.limits
        else config.tags[name].accept(value)
        for name, value in written.items()
        if name not in lapsed
    }
    merged = {**configured, **values}
    for name in list(values):
        if name in now.limits:
            values[name] = _in_order(name, merged)
        elif (aim := aim_of(name)) and name in configured and values[name] and merged.get(aim) is None:
            lapsed[name] = f"{aim} has no value"
            del values[name]
    return Reconciliation(
        {name: StoredWrite(value, configured.get(name)) for name, value in values.items()},
        [_lapse(name, written.get(name), why) for name, why in lapsed.items()],
        [
            f"{name}: the stored limit of {written[name]} is clamped to {value}, to fit the config"
            for name, value in values.items()
            if value != written[name]
        ],
        _loosened(last.with_writes(written).limits, now.with_writes(values).limits, config),
    )


def _why_it_lapses(
    write: StoredWrite | None, tag: Tag | None, configured: Value | None, now: RunRecord, last: RunRecord
) -> str:
    if write is None:
        return "its record is damaged"
    if tag is None:
        return "the config no longer has the tag"
    is_limit = tag.name in now.limits
    follows_range = is_limit and tag.name not in now.given and tag.name not in last.given
    if _differs(write.configured, configured) and not follows_range:
        before, after = ("none" if value is None else value for value in (write.configured, configured))
        return f"the config's value has changed from {before} to {after}"
    if tag.name in last.models and last.models[tag.name] != now.models.get(tag.name):
        return "the model that this multiplier corrected has changed"
    if not is_limit:
        try:
            tag.accept(write.value)
        except WriteRefusedError as error:
            return str(error).removeprefix(f"{tag.name}: ")
    return ""


def _lapse(name: str, value: Value | None, why: str) -> str:
    write = "the stored write" if value is None else f"the stored write of {value}"
    return f"{name}: the config wins over {write}: {why}"


def _differs(before: Value | None, now: Value | None) -> bool:
    # A weight that is derived from the model may differ in its last digits after an upgrade.
    if isinstance(before, float) and isinstance(now, float):
        return not math.isclose(before, now, rel_tol=1e-12)
    return before != now


def _within_range(tag: Tag, value: Value) -> float:
    limit = cast(float, value)
    bottom, top = tag.range or (limit, limit)
    return float(min(max(limit, bottom), top))


def _in_order(name: str, values: Mapping[str, Value | None]) -> float:
    """A stored limit that the config's other limit has passed gives way no further than it must."""
    prefix, _, field = name.rpartition(".")
    limit = cast(float, values[name])
    if field == "low":
        return min(limit, cast(float, values.get(f"{prefix}.high", math.inf)))
    if field == "high":
        return max(limit, cast(float, values.get(f"{prefix}.low", -math.inf)))
    return limit


def _loosened(before: Mapping[str, float], after: Mapping[str, float], config: Config) -> dict[str, str]:
    """A limit that is gone counts too, because its variable or its controller may only have been renamed."""
    found: dict[str, list[str]] = {}
    for name, old in before.items():
        controller, new = name.partition(".")[0], after.get(name)
        if controller not in config.controllers:
            continue
        if new is None:
            found.setdefault(controller, []).append(f"{name} is gone")
        elif _differs(old, new) and (new < old if name.endswith(".low") else new > old):
            found.setdefault(controller, []).append(f"{name} was {old:g} and is {new:g}")
    known = {name.partition(".")[0] for name in before}
    if gone := sorted(known - config.controllers.keys()):
        for controller in config.controllers.keys() - known:
            found[controller] = [f"the limits of {name} are gone" for name in gone]
    return {controller: listed(changes, 3) for controller, changes in found.items()}


def listed(items: list[str], most: int) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
