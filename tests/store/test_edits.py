"""What an edit of the config does to the stored writes, and to the mode in which a real plant starts."""

import math
from dataclasses import replace

import pytest

from gateway.runtime.field.ownership import Owner, OwnershipRecord
from gateway.runtime.store.journal.audit import read_audit
from gateway.runtime.store.owned import OwnedFile
from gateway.tags import Mode, Reason
from rigs.configs import STARTER, saved
from rigs.walk.plant import Trouble
from rigs.walk.site import FAILING, FULL, Site
from tests.store.bench import started

Q1, T1 = "controllers.lab.mv.Q1", "controllers.lab.cv.T1"
BARE = (f"{Q1}={{point='board.Q1',range=[0,100]}}", "scenarios={}")


@pytest.mark.parametrize(
    ("tag", "written", "edit", "after", "looser"),
    [
        ("lab.Q1.high", 45, f"{Q1}.range=[0,90]", 45, False),
        ("lab.Q1.high", 95, f"{Q1}.range=[0,90]", 90, False),
        ("lab.Q1.low", 5, f"{Q1}.range=[10,100]", 10, False),
        ("lab.Q1.max_move", 2, f"{Q1}.range=[0,90]", 2, False),
        ("lab.Q1.high", 45, f"{Q1}.range=[50,100]", 50, True),
        ("lab.Q1.high", 45, f"{Q1}.high=80", 80, True),
        ("lab.Q1.high", 45, f"{Q1}.high=30", 30, False),
        ("lab.T1.low", 55, f"{T1}.high=50", 50, True),
        ("lab.T1.cost", 1, f"{T1}.high=61", 1, True),
        ("lab.T1.cost", 1, f"{Q1}.max_move=11", 1, True),
    ],
)
def test_a_stored_limit_stands_unless_it_was_itself_edited(tmp_path, tag, written, edit, after, looser):
    with started(tmp_path, *BARE) as bench:
        bench.write(tag, written)
    with started(tmp_path, *BARE, edit) as bench:
        assert (bench.value(tag), bool(bench.heard("is looser"))) == (after, looser)
        assert bool(bench.heard(f"{tag}: ")) == (after != written)
    with started(tmp_path, *BARE, edit) as bench:
        assert (bench.value(tag), bench.heard("is looser"), bench.heard(f"{tag}: ")) == (after, [], [])


def test_removing_a_limit_from_the_config_is_an_edit_of_it(tmp_path):
    with started(tmp_path, *BARE, f"{Q1}.high=80") as bench:
        bench.write("lab.Q1.high", 45)
    with started(tmp_path, *BARE) as bench:
        assert bench.restart.loosened == {"lab": "lab.Q1.high was 45 and is 100"}


@pytest.mark.parametrize(
    ("edit", "lapsed"),
    [
        ("controllers.lab.model.T1.Q1.gain=0.7", {"Q1", "T1"}),
        ("controllers.lab.model.T1.Q2.lags=[100]", {"Q2", "T1"}),
        ("controllers.lab.period=2", set()),
    ],
)
def test_a_multiplier_lapses_with_the_responses_that_it_scales(tmp_path, edit, lapsed):
    names = ("Q1", "Q2", "T1", "T2")
    with started(tmp_path) as bench:
        for name in names:
            bench.write(f"lab.{name}.gain_multiplier", 2)
    with started(tmp_path, edit) as bench:
        assert {name for name in names if bench.value(f"lab.{name}.gain_multiplier") == 1} == lapsed
        assert bool(bench.heard("lab: the model has changed")) == bool(lapsed)
        assert bench.heard("The config has changed") == [
            f"The config has changed since the last run: {edit.partition('=')[0]}"
        ]


@pytest.fixture
def site(tmp_path):
    """A real plant, which has been in auto for a while."""
    with Site(tmp_path).entered() as site:
        site.start()
        site.write("c.mode", 2)
        run(site)
        yield site


def run(site, scans=4):
    for _ in range(scans):
        site.run()


def restart(site, **edits):
    site.edition = replace(site.edition, **edits)
    site.start()
    run(site)
    return site["c.state"], site["c.reason"]


def test_a_tighter_limit_resumes_in_auto(site):
    site.stop()
    assert restart(site, high=60) == (Mode.AUTO, Reason.NONE)


@pytest.mark.parametrize("unattended", [False, True])
def test_a_looser_limit_keeps_it_in_manual_until_it_is_asked_however_often_it_restarts(site, unattended):
    site.stop()
    assert restart(site, top=120, unattended=unattended) == (Mode.MANUAL, Reason.LIMITS_LOOSENED)
    assert "c.u.high was 100 and is 120" in site["c.reason_text"]
    site.crash()
    assert restart(site)[0] == Mode.MANUAL
    site.write("c.mode", 2)
    run(site)
    site.stop()
    assert restart(site) == (Mode.AUTO, Reason.NONE)


def test_limits_that_are_lost_with_their_file_count_as_looser(site):
    site.write("c.u.high", 45)
    run(site)
    site.stop()
    (site.folder / "writes.db").unlink()
    assert restart(site) == (Mode.MANUAL, Reason.LIMITS_LOOSENED)


def test_after_a_crash_in_auto_the_reason_and_the_trail_say_so(site):
    site.crash()
    site.safe_state()
    assert restart(site, resume=False) == (Mode.MANUAL, Reason.CRASHED)
    site.write("c.mode", 0)
    run(site)
    assert site["c.reason"] == Reason.NONE
    site.stop()
    restart(site)
    trail = [entry.detail for entry in read_audit(site.folder, -math.inf, math.inf) if entry.kind == "run"]
    words = ("has started", "safe-state has run: p is safe", "did not stop cleanly", "has stopped")
    assert [sum(word in line for line in trail) for word in words] == [3, 1, 1, 1]


def test_a_clean_stop_in_auto_is_no_crash(site):
    site.stop()
    assert restart(site, resume=False) == (Mode.MANUAL, Reason.NONE)


@pytest.mark.parametrize("room", [FULL, FAILING], ids=["full", "failing"])
def test_a_shed_that_no_checkpoint_could_record_is_not_undone_by_a_restart(site, room):
    site.room, site.plant.trouble = room, Trouble.INTERLOCK
    run(site)
    site.crash()
    site.room, site.plant.trouble = None, Trouble.NONE
    assert restart(site)[0] == Mode.MANUAL


@pytest.mark.parametrize("end", ["stop", "safe_state"])
def test_what_could_not_be_confirmed_at_the_end_is_delivered_by_the_next_run(site, end):
    site.plant.trouble = Trouble.OFFLINE
    if end == "safe_state":
        site.crash()
    assert getattr(site, end)()
    site.plant.trouble = Trouble.NONE
    restart(site, resume=False)
    assert site.plant.inputs == {"u": 0, "v": 0, "pump": 1}


@pytest.mark.parametrize("record", [None, b"", b'{"format": 1}', "a changed word", "a later release's"])
def test_without_a_sound_record_safe_state_sends_every_safe_value(site, record):
    site.write("c.mode", 0)
    run(site)
    site.crash()
    site.plant.writes = []
    assert (site.safe_state(), site.plant.writes) == ({}, [])
    path = site.folder / "owned.json"
    edits = {"a changed word": (b"p.pump", b"p.pomp"), "a later release's": (b'"format": 1', b'"format": 2')}
    if record is None:
        path.unlink()
    else:
        path.write_bytes(path.read_bytes().replace(*edits[record]) if record in edits else record)
    assert (site.safe_state(), site.plant.inputs) == ({}, {"u": 0, "v": 0, "pump": 0})


def test_a_daemon_that_starts_after_a_crash_without_its_record_makes_the_plant_safe_when_it_stops(site):
    site.crash()
    (site.folder / "owned.json").write_text("damaged")
    assert restart(site) == (Mode.MANUAL, Reason.RECORD_LOST)
    assert site.plant.inputs["u"] > 30
    assert (site.stop(), site.plant.inputs) == ({}, {"u": 0, "v": 0, "pump": 0})


def test_an_unattended_start_that_waits_in_vain_sheds_what_it_inherited_and_still_starts(site):
    site.crash()
    site.plant.trouble = Trouble.BAD_SENSOR
    restart(site, unattended=True)
    assert site.plant.inputs["u"] > 30
    run(site)
    assert site.plant.inputs == {"u": 0, "v": 0, "pump": 1}
    site.plant.trouble = Trouble.NONE
    run(site)
    assert site["c.state"] == Mode.AUTO


def test_an_output_is_on_record_before_it_is_first_moved(site):
    site.write("c.mode", 0)
    run(site)
    site.write("c.mode", 2)
    site.write("p.pump", 5)
    site.plant.take = lambda values, _: seen.extend(
        OwnedFile(site.folder).read().owners[f"p.{name}"] for name in values
    )
    seen = []
    run(site, 2)
    assert seen == [Owner.CLIENT, Owner.CONTROLLER, Owner.CONTROLLER]


def test_a_renamed_controller_has_lost_its_limits(tmp_path):
    for name, loosened in (("lab", {}), ("kiln", {"kiln": "the limits of lab are gone"})):
        text = (
            STARTER.read_text()
            .replace("controllers.lab", f"controllers.{name}")
            .replace('"lab.', f'"{name}.')
        )
        with started(tmp_path, config=saved(tmp_path, text, f"{name}.toml")) as bench:
            assert bench.restart.loosened == loosened


@pytest.mark.parametrize(
    ("edit", "orphaned"),
    [
        ("points.q.address=11", True),
        ("unit_id=2", True),
        ("framing='rtu'", True),
        ("timeout=0.5", False),
        ("write_function='multiple'", False),
        ("request_pause=0.01", False),
        ("points.q.write_only=true", False),
        ("points.y.address=5", False),
    ],
)
def test_what_is_owed_does_not_follow_an_edited_address(tmp_path, edit, orphaned):
    points = "points={q={address=10,type='uint16',input=true,safe_value=0},y={address=0,type='uint16'}}"
    plc = f"devices.plc={{type='modbus',host='127.0.0.1',writable=['q'],{points}}}"
    with started(tmp_path, plc, opened=False):
        OwnedFile(tmp_path).write(OwnershipRecord({"plc.q": Owner.OWED}))
    with started(tmp_path, plc, f"devices.plc.{edit}", opened=False) as bench:
        assert bench.restart.ownership.owners == ({} if orphaned else {"plc.q": Owner.OWED})
        assert bool(bench.heard("plc.q was never left safe")) == orphaned


def test_a_checkpoint_in_auto_does_not_outlast_a_run_in_manual_that_could_save_none(site):
    site.stop()
    site.room = FULL
    assert restart(site, resume=False)[0] == Mode.MANUAL
    site.crash()
    site.room = None
    assert restart(site, resume=True) == (Mode.MANUAL, Reason.NONE)


def test_a_request_for_manual_that_no_cycle_saw_is_not_undone_by_an_edit_of_start_mode(site):
    site.stop()
    assert restart(site, unattended=True)[0] == Mode.AUTO
    site.write("c.mode", 0)
    site.stop()
    assert restart(site, unattended=False)[0] == Mode.MANUAL
