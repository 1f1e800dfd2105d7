"""Clients hold these names and numbers. The file lists those of a release, and is never made again."""

import csv
from pathlib import Path

import pytest

from gateway.protocols.opcua.naming import tag_id
from rigs.configs import EXAMPLES
from tests.cli.in_process import cli

__all__ = ["cli"]

RELEASED = list(csv.DictReader((Path(__file__).parent / "tags-1adfcd1.csv").read_text().splitlines()))


@pytest.mark.parametrize("example", sorted({row["example"] for row in RELEASED}))
def test_every_released_tag_keeps_its_name_node_id_and_address(cli, example):
    code, printed = cli(f"tags {EXAMPLES / example}.toml --format csv")
    today = {row["name"]: row | {"example": example} for row in csv.DictReader(printed.splitlines())}
    released = [row for row in RELEASED if row["example"] == example]
    assert code == 0
    assert [{key: today.get(row["name"], {}).get(key) for key in row} for row in released] == released
    assert [tag_id(row["name"]).to_string() for row in released] == [row["node_id"] for row in released]
