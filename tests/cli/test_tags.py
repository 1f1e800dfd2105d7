"""The 4xxxx references that `tags` lists, and the released formats that they were added to."""

import csv
import json

import pytest

from dmc_gateway_devices.modbus.locations import parse_reference
from rigs.configs import STARTER, saved
from tests.cli.in_process import cli
from tests.daemon.process import running
from tests.outside.mbpoll import Mbpoll

__all__ = ["cli"]

# Each tag, the address of its pin, and the reference by hand.
PINS = [
    ("lab.Q1.max_move", 0, 40001),
    ("lab.T1.high", 9998, 49999),
    ("lab.T1.setpoint", 9999, 410000),
    ("lab.Q1.high", 10000, 410001),
    ("lab.T2.setpoint", 65535, 465536),
]


@pytest.fixture
def pinned(tmp_path):
    pins = (
        f'[[modbus.pins]]\ntag = "{tag}"\naddress = {address}\ntype = "int16"\nmultiplier = 10\n'
        for tag, address, _ in PINS
    )
    return saved(tmp_path, STARTER.read_text() + "".join(pins))


def listing(cli, config, output):
    code, printed = cli(f"tags {config} --format {output}")
    assert code == 0, printed
    return printed


def csv_rows(cli, config):
    return {row["name"]: row for row in csv.DictReader(listing(cli, config, "csv").splitlines())}


def test_every_format_gives_five_digits_while_they_last_and_then_six(cli, pinned):
    expected = {"lab.mode": 40901, "lab.T1.value": 43001} | {tag: reference for tag, _, reference in PINS}
    as_json = {tag["name"]: tag["modbus"] for tag in json.loads(listing(cli, pinned, "json"))}
    as_csv = csv_rows(cli, pinned)
    as_table = {words[0]: words for words in map(str.split, listing(cli, pinned, "table").splitlines())}
    assert {tag: as_json[tag]["reference"] for tag in expected} == expected
    assert {tag: int(as_csv[tag]["modbus_reference"]) for tag in expected} == expected
    assert {tag: int(as_table[tag][-1]) for tag in expected} == expected


def test_the_modbus_device_reads_each_reference_as_the_address_beside_it(cli, pinned):
    pairs = [
        (row[f"{prefix}_reference"], row[f"{prefix}_address"])
        for row in csv_rows(cli, pinned).values()
        for prefix in ("modbus", "modbus_quality")
    ]
    assert {("43003", "3002"), ("", "")} <= set(pairs)
    assert [parse_reference(reference) if reference else None for reference, _ in pairs] == [
        ("holding", int(address)) if address else None for _, address in pairs
    ]


def test_the_references_come_after_the_released_columns_and_keys(cli):
    assert listing(cli, STARTER, "csv").splitlines()[0] == (
        "name,type,unit,writable,node_id,modbus_unit_id,modbus_address,modbus_type,modbus_multiplier,"
        "modbus_quality_address,min,max,choices,description,modbus_reference,modbus_quality_reference"
    )
    mode = json.loads(listing(cli, STARTER, "json"))[0]
    assert list(mode) == ["name", "type", "unit", "writable", "node_id", "modbus"]
    assert list(mode["modbus"]) == ["unit_id", "address", "type", "reference"]
    assert listing(cli, STARTER, "table").splitlines()[0].split()[-3:] == ["Address", "As", "Reference"]


def test_a_master_that_counts_from_one_finds_the_tags_at_their_references(cli, pinned, tmp_path):
    rows = csv_rows(cli, pinned)

    def number(tag, column="modbus_reference"):
        """mbpoll is told the table apart, so it takes what follows the 4."""
        return int(rows[tag][column].removeprefix("4"))

    with running(tmp_path, config=pinned) as daemon:
        master = Mbpoll(daemon.modbus_port, from_one=True)
        assert [master.read_register(number(tag)) for tag, _, _ in PINS] == [100, 600, 450, 1000, 350]
        assert master.read_float(number("lab.T2.high")) == 60
        assert master.read_register(number("lab.T1.value", "modbus_quality_reference")) == 192
        assert master.write_register(number("lab.T1.setpoint"), 475) is None
        assert master.write_float(number("lab.T2.high"), 55.5) is None
        assert (daemon.read("lab.T1.setpoint"), daemon.read("lab.T2.high")) == (47.5, 55.5)
