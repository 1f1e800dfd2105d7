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

_TABLE_HEADER = (
    "Tag (NodeId ns=2;s=TAG)",
    "Type",
    "Unit",
    "Access",
    "Modbus unit",
    "Address",
    "As",
    "Reference",
)
_CSV_HEADER = (
    *("name", "type", "unit", "writable", "node_id", "modbus_unit_id", "modbus_address", "modbus_type"),
    *("modbus_multiplier", "modbus_quality_address", "min", "max", "choices", "description"),
    *("modbus_reference", "modbus_quality_reference"),
)
_FIVE_DIGIT_REFERENCES = range(40001, 50000)
_SIX_DIGIT_REFERENCES = range(400001, 500000)


def tags(
    path: ConfigArgument = DEFAULT_CONFIG,
    output: Annotated[
        ListFormat, typer.Option("--format", help="CSV has the most detail.")
    ] = ListFormat.TABLE,
    overrides: Overrides = None,
) -> None:
    """List a config's tags.

    Each has its OPC UA NodeId, its Modbus address, which counts from 0, and the same as a
    4xxxx reference, which counts from 1.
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
        print_table(_TABLE_HEADER, (_as_row(*pair) for pair in listed), right=(4, 5, 7))


def _as_json(tag: "Tag", entry: "MapEntry | None") -> dict[str, object]:
    modbus = entry and {
        "unit_id": entry.unit_id,
        "address": entry.address,
        "type": entry.type,
        "reference": _reference(entry.address),
    }
    return {
        "name": tag.name,
        "type": tag.type,
        "unit": tag.unit,
        "writable": tag.writable,
        "node_id": _node_id(tag),
        "modbus": modbus,
    }


def _as_csv(tag: "Tag", entry: "MapEntry | None") -> list[object]:
    from gateway.safe_text import csv_text

    modbus = (
        (entry.unit_id, entry.address, entry.type, entry.multiplier, entry.quality_address)
        if entry
        else (None,) * 5
    )
    addresses = (entry.address, entry.quality_address) if entry else (None, None)
    references = [None if address is None else _reference(address) for address in addresses]
    choices = " ".join(f"{number}={name}" for number, name in enumerate(tag.choices))
    own = (tag.name, tag.type, csv_text(tag.unit), str(tag.writable).lower(), _node_id(tag))
    return [*own, *modbus, *(tag.range or (None, None)), choices, tag.description, *references]


def _as_row(tag: "Tag", entry: "MapEntry | None") -> list[str]:
    modbus = ["", "", "", ""]
    if entry:
        multiplier = "" if entry.multiplier == 1 else f" x{entry.multiplier:g}"
        reference = _reference(entry.address)
        modbus = [str(entry.unit_id), str(entry.address), f"{entry.type}{multiplier}", str(reference)]
    return [tag.name, tag.type, tag.unit, "write" if tag.writable else "read", *modbus]


def _reference(address: int) -> int:
    """The holding register's number as manuals print it. Five digits end at 49999, which is address 9998."""
    fits = address < len(_FIVE_DIGIT_REFERENCES)
    return (_FIVE_DIGIT_REFERENCES if fits else _SIX_DIGIT_REFERENCES)[address]


def _node_id(tag: "Tag") -> str:
    return f"ns=2;s={tag.name}"
