"""`dmc-gateway tags`."""

import csv
import json
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common.options import DEFAULT_CONFIG, ConfigArgument, ListFormat, Overrides, load

if TYPE_CHECKING:
    from gateway.servers.modbus.addresses import MapEntry
    from gateway.tags import Tag

_CSV_HEADER = (
    *("name", "type", "unit", "writable", "node_id", "modbus_unit_id", "modbus_address", "modbus_type"),
    *("modbus_multiplier", "modbus_quality_address", "min", "max", "choices", "description"),
)


def tags(
    path: ConfigArgument = DEFAULT_CONFIG,
    output: Annotated[
        ListFormat, typer.Option("--format", help="CSV has the most detail.")
    ] = ListFormat.TABLE,
    overrides: Overrides = None,
) -> None:
    """List a config's tags.

    Each has its OPC UA NodeId and its zero-based Modbus address.
    """
    from gateway.cli.common.output import print_table
    from gateway.servers.modbus.addresses import AddressMap

    config = load(path, overrides)
    addresses = AddressMap(config.tags.values(), config.modbus)
    listed = [(tag, addresses.entry(tag.name)) for tag in config.tags.values()]
    if output is ListFormat.JSON:
        print(json.dumps([_as_json(*pair) for pair in listed], indent=2))
    elif output is ListFormat.CSV:
        csv.writer(sys.stdout, lineterminator="\n").writerows(
            [_CSV_HEADER, *(_as_csv(*pair) for pair in listed)]
        )
    else:
        header = ("Tag (NodeId ns=2;s=TAG)", "Type", "Unit", "Access", "Modbus unit", "Address", "As")
        print_table(header, (_as_row(*pair) for pair in listed), right=(4, 5))


def _as_json(tag: "Tag", entry: "MapEntry | None") -> dict[str, object]:
    return {
        "name": tag.name,
        "type": tag.type,
        "unit": tag.unit,
        "writable": tag.writable,
        "node_id": _node_id(tag),
        "modbus": entry and {"unit_id": entry.unit_id, "address": entry.address, "type": entry.type},
    }


def _as_csv(tag: "Tag", entry: "MapEntry | None") -> list[object]:
    from gateway.safe_text import csv_text

    modbus = (
        (entry.unit_id, entry.address, entry.type, entry.multiplier, entry.quality_address)
        if entry
        else (None,) * 5
    )
    choices = " ".join(f"{number}={name}" for number, name in enumerate(tag.choices))
    own = (tag.name, tag.type, csv_text(tag.unit), str(tag.writable).lower(), _node_id(tag))
    return [*own, *modbus, *(tag.range or (None, None)), choices, tag.description]


def _as_row(tag: "Tag", entry: "MapEntry | None") -> list[str]:
    modbus = ["", "", ""]
    if entry:
        multiplier = "" if entry.multiplier == 1 else f" x{entry.multiplier:g}"
        modbus = [str(entry.unit_id), str(entry.address), f"{entry.type}{multiplier}"]
    return [tag.name, tag.type, tag.unit, "write" if tag.writable else "read", *modbus]


def _node_id(tag: "Tag") -> str:
    return f"ns=2;s={tag.name}"
