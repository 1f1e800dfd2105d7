"""The operator takes over while the disk is full, failing or silent."""

import threading

import pytest

from gateway.runtime.store.database.database import Database
from gateway.runtime.store.journal import takeovers, writes
from gateway.runtime.store.offline import forget_writes
from gateway.tags import Mode, Reason, Refusal, WriteRefusedError
from rigs.walk.site import FAILING, FULL
from tests.store.bench import ANNA, SETPOINT, started, trail
from tests.store.test_edits import restart, run, site
from tests.support import wait_until

__all__ = ["site"]

BAD_DISKS = pytest.mark.parametrize("room", [FULL, FAILING], ids=["full", "failing"])


@BAD_DISKS
def test_manual_and_off_take_effect_and_outlast_a_crash_while_all_else_is_refused(site, room):
    site.room = room
    assert [site.write("c.v.on", False), site.write("c.mode", 0), site.write("c.u.output", 7)] == [None] * 3
    refused = [site.write(*write) for write in (("c.mode", 2), ("c.v.on", True), ("c.u.high", 50))]
    assert refused == [Refusal.NOT_STORED] * 3
    run(site)
    assert (site["c.state"], site.plant.inputs["u"]) == (Mode.MANUAL, 7)
    for site.room in (room, None, None):
        site.crash()
        assert (restart(site)[0], site["c.v.on"]) == (Mode.MANUAL, False)
    assert list(site.folder.glob("takeover*")) == []


@BAD_DISKS
def test_once_there_is_room_they_reach_the_trail_and_a_later_request_wins(site, room):
    site.room = room
    site.write("c.mode", 0)
    site.room = None
    site.write("c.mode", 2)
    run(site)
    site.crash()
    assert restart(site)[0] == Mode.AUTO
    assert [entry.new for entry in trail(site.folder, "write")] == ["2", "0", "2"]


def test_manual_takes_effect_although_the_rest_of_its_request_is_refused(site):
    site.room = FAILING
    with site._on_disk(), pytest.raises(WriteRefusedError):
        site.scan.table.write({"c.mode": 0, "c.y.setpoint": 50}, ANNA)
    assert (site["c.mode"], site["c.y.setpoint"]) == (Mode.MANUAL, 45)


def test_a_disk_without_room_for_a_new_file_takes_a_second_name_of_the_lock(tmp_path, monkeypatch):
    (tmp_path / "lock").touch()
    monkeypatch.setattr(takeovers, "create_private", lambda path: open("/dev/full/none"))  # noqa: PTH123, SIM115
    takeovers.Takeovers(tmp_path).note(["lab.mode"])
    assert takeovers.Takeovers(tmp_path).found() == {"lab.mode"}


def test_a_disk_that_hangs_holds_up_no_takeover_and_a_write_refused_meanwhile_never_stands(
    tmp_path, monkeypatch
):
    answering, usual = threading.Event(), Database._attempt
    with started(tmp_path, "store.history=false") as bench:
        monkeypatch.setattr(Database, "_attempt", lambda *own: answering.wait() and usual(*own))
        monkeypatch.setattr(writes, "DISK_PATIENCE", 0.2)
        with pytest.raises(WriteRefusedError, match="the disk has not answered"):
            bench.write(SETPOINT, 50)
        bench.write("lab.mode", 0)
        assert bench.value("lab.mode") == Mode.MANUAL
        monkeypatch.undo()
        answering.set()
        wait_until(lambda: bench.store._writes.is_saved, "the disk to catch up")
    with started(tmp_path) as bench:
        assert bench.restart.values == {"lab.mode": Mode.MANUAL}


@pytest.mark.parametrize("tag", ["c.mode", "c.v.on"])
def test_a_takeover_that_is_lost_with_its_file_keeps_the_controller_out_of_auto(site, tag):
    site.stop()
    restart(site, unattended=True)
    site.write(tag, 0)
    run(site)
    site.stop()
    (site.folder / "writes.db").write_bytes(bytes(50_000))
    assert restart(site, resume=False) == (Mode.MANUAL, Reason.RECORD_LOST)


def test_one_that_is_forgotten_on_purpose_does_not(site):
    site.write("c.v.on", False)
    run(site)
    site.stop()
    forget_writes(site.folder, ["c.v.on"])
    assert restart(site) == (Mode.AUTO, Reason.NONE)
