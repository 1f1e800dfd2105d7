"""Modbus addresses that come to mean another tag."""

import struct

import pytest

from gateway.config import load_config
from gateway.errors import InputError
from gateway.servers.modbus.addresses import AddressMap
from gateway.servers.modbus.slave import Slave
from gateway.tags import Writer
from rigs.configs import STARTER, saved
from tests.cli.in_process import cli
from tests.store.bench import started, trail

__all__ = ["cli"]

C = "controllers.lab"
T2 = "T2={point='board.T2',range=[0,100],setpoint=35"
ONLY_T2 = (f"{C}.cv={{{T2}}}}}", f"{C}.model={{T2.Q2={{gain=0.3,lags=[140]}}}}", "scenarios={}")
T1_SETPOINT, T2_SETPOINT, Q1_HIGH = 3008, 3108, 1012


def write(bench, address):
    """The Modbus exception, or 0."""
    config = bench.scan._config
    slave = Slave(
        bench.table, AddressMap(config.tags.values(), config.modbus), bench.store.served_map.refusal
    )
    reply = slave.answer(1, struct.pack(">BHHBf", 16, address, 2, 4, 40), Writer("modbus"))
    return reply[1] if reply[0] & 0x80 else 0


def flags(folder, overrides):
    return " ".join([f"{STARTER} --state-dir {folder}", *(f"--set {override}" for override in overrides)])


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "state").mkdir()
    with started(folder):
        return folder


def test_a_moved_address_takes_no_writes_through_any_restart_until_the_map_is_accepted(folder, cli):
    for _ in range(2):
        with started(folder, *ONLY_T2) as bench:
            assert (write(bench, T1_SETPOINT), write(bench, Q1_HIGH)) == (2, 0)
            (warning,) = bench.heard("Modbus addresses have moved")
            assert "was lab.T1.on and is lab.T2.on" in warning
    with started(folder, *ONLY_T2) as bench:
        assert cli(f"accept-map {flags(folder, ONLY_T2)}")[0] == 0
        assert (write(bench, T1_SETPOINT), bench.value("lab.T2.setpoint")) == (0, 40)
    with started(folder, *ONLY_T2) as bench:
        assert bench.heard("have moved") == []
    assert any("The new Modbus map is accepted" in entry.detail for entry in trail(folder, "config"))


def test_tables_that_only_change_places_are_an_edit_even_without_a_recorded_map(folder, tmp_path):
    (folder / "modbus-map.json").unlink()  # as the first release leaves it
    blocks = STARTER.read_text().split("\n\n")
    first, second = (n for n, block in enumerate(blocks) if block.startswith("[controllers.lab.cv."))
    blocks[first], blocks[second] = blocks[second], blocks[first]
    config = saved(tmp_path, "\n\n".join(blocks))
    for changes in (["The config has changed since the last run: the order of controllers.lab.cv"], []):
        with started(folder, config=config) as bench:
            assert (write(bench, T1_SETPOINT), bench.heard("config has changed")) == (2, changes)


def test_putting_the_old_config_back_needs_no_acceptance(folder):
    with started(folder, *ONLY_T2):
        pass
    with started(folder) as bench:
        assert (write(bench, T1_SETPOINT), bench.heard("have moved")) == (0, [])


def test_accepting_the_next_configs_map_refuses_nothing_under_the_present_one(folder, cli):
    with started(folder) as bench:
        cli(f"accept-map {flags(folder, ONLY_T2)}")
        assert write(bench, T1_SETPOINT) == 0
    with started(folder, *ONLY_T2) as bench:
        assert write(bench, T1_SETPOINT) == 0


def test_map_block_keeps_a_variables_addresses_and_the_vacant_ones_keep_their_meaning(folder):
    with started(folder, *ONLY_T2, f"{C}.cv.T2.map_block=1") as bench:
        assert (write(bench, T2_SETPOINT), bench.heard("have moved")) == (0, [])
    new = f"{C}.cv.T3={{point='board.T1',range=[0,100],map_block=0}}", f"{C}.model.T3.Q1={{gain=1,lags=[9]}}"
    with started(folder, *ONLY_T2, f"{C}.cv.T2.map_block=1", *new) as bench:
        assert (write(bench, T1_SETPOINT), write(bench, T2_SETPOINT)) == (2, 0)


def test_a_pin_that_is_given_another_tag_has_moved(folder):
    for tag, answer in (("T1", 0), ("T2", 2)):
        with started(folder, f"modbus.pins=[{{tag='lab.{tag}.setpoint',address=10}}]") as bench:
            assert write(bench, 10) == answer


def test_ids_that_change_places_on_a_serial_line_have_moved(folder):
    for ids, moved in (([7, 8], False), ([8, 7], True)):
        keys = f"modbus.rtu={{serial_port='none',unit_ids={ids}}}", "devices.other.type=tclab-sim"
        with started(folder, *keys) as bench:
            assert any("of RTU id 8" in text for text in bench.heard("have moved")) == moved


def addresses(*overrides):
    config = load_config(STARTER, overrides)
    found = AddressMap(config.tags.values(), config.modbus)
    return {name: (entry.unit_id, entry.address) for name in config.tags if (entry := found.entry(name))}


def test_a_table_without_the_key_follows_the_one_before_it():
    found = addresses(
        f"{C}.mv.Q1.map_block=4", f"{C}.cv.T2.map_block=0", f"{C}.map_unit=9", "devices.board.map_unit=3"
    )
    names = ("lab.Q1.value", "lab.Q2.value", "lab.T1.value", "lab.T2.value", "board.connected")
    assert [found[name] for name in names] == [(9, 1400), (9, 1500), (9, 3100), (9, 3000), (3, 850)]


def test_two_tables_cannot_share_a_block():
    with pytest.raises(InputError, match=r"cv\.T2\.map_block: controllers\.lab\.cv\.T1 has 3 too"):
        addresses(f"{C}.cv.T1.map_block=3", f"{C}.cv.T2.map_block=3")


def test_check_shows_what_a_restart_would_do_and_changes_nothing(folder, cli):
    with started(folder) as bench:
        bench.table.write({"lab.T1.high": 50, "lab.Q1.high": 40}, Writer("test"))
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    code, printed = cli(f"check {flags(folder, ONLY_T2)}")
    assert code == 0
    assert "1 stored write(s) would stand" in printed
    assert "Would lapse: lab.T1.high" in printed
    assert "address 3008 of unit 1 was lab.T1.setpoint and is lab.T2.setpoint" in printed
    assert {name: (folder / name).read_bytes() for name in before} == before
