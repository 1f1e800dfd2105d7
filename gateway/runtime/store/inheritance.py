"""Which outputs a daemon takes over from the one before it. No I/O."""

from collections.abc import Mapping

from gateway.config import Config
from gateway.config.document import Table
from gateway.runtime.checkpoint import Checkpoint
from gateway.runtime.field.ownership import Owner, OwnershipRecord
from gateway.runtime.supervision.modes import MOVING

# The keys of a device, and of a point, that have no bearing on which actuator a write reaches.
# Those that say how to write are among them: they are the fix for a safe value that is refused.
_HARMLESS = {
    *("timeout", "connect_timeout", "poll_period", "max_age", "request_pause", "own_connection"),
    *("write_function", "bit_write", "wide_write", "writable", "map_unit", "points"),
}
_HARMLESS_OF_A_POINT = {
    "unit",
    "safe_value",
    "readback",
    "stale_after",
    "write_only",
    "read_modify_write",
    "write_by_range",
}


def presumed_record(config: Config, checkpoints: Mapping[str, bytes], *, unclean: bool) -> OwnershipRecord:
    """In place of one that is missing. After a crash, every output may have been the gateway's."""
    last = {
        name: checkpoint for name, data in checkpoints.items() if (checkpoint := Checkpoint.from_bytes(data))
    }
    had_mvs = {name for name, checkpoint in last.items() if checkpoint.state in MOVING or checkpoint.shed}
    owners = {
        address: Owner.CONTROLLER if output.mv else Owner.CLIENT
        for address, output in config.outputs.items()
        if not output.simulated and (unclean or output.controller in had_mvs)
    }
    return OwnershipRecord(owners, frozenset(name for name, checkpoint in last.items() if checkpoint.shed))


def orphans(record: OwnershipRecord, config: Config, last_document: Table | None) -> list[str]:
    """Outputs that are the gateway's, and that the config no longer has or now leads elsewhere."""
    found = []
    for address, owner in record.owners.items():
        output = config.outputs.get(address)
        rerouted = last_document and _route(last_document, address) != _route(config.document, address)
        if owner is not Owner.PLANT and (output is None or output.simulated or rerouted):
            found.append(address)
    return found


def _route(document: Table, address: str) -> tuple[object, object]:
    device_name, _, point_name = address.partition(".")
    device = document.get("devices", {}).get(device_name, {})
    points = device.get("points")
    point = points.get(point_name) if isinstance(points, dict) else points
    return _without(device, _HARMLESS), _without(point, _HARMLESS_OF_A_POINT)


def _without(table: object, keys: set[str]) -> object:
    if not isinstance(table, dict):
        return table
    return {key: value for key, value in table.items() if key not in keys}
