import os
import resource
import shutil
import stat
import subprocess

import pytest

from gateway.atomic_files import PRIVATE, atomic_write
from gateway.cli.common.output import replacing
from gateway.errors import GatewayError, InputError


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "model.json").write_bytes(b"old")
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_reader_sees_the_old_file_until_the_new_one_is_whole(old):
    with atomic_write(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_bytes() == b"old"
    assert contents(old.parent) == {old.name: b"new"}


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt, SystemExit])
def test_a_failure_leaves_the_old_file_and_no_draft(old, failure):
    with pytest.raises(failure), atomic_write(old):
        raise failure
    assert contents(old.parent) == {old.name: b"old"}


def test_a_file_that_must_be_new_never_replaces_one_that_came_meanwhile(tmp_path):
    with pytest.raises(FileExistsError), atomic_write(tmp_path / "key", overwrite=False):
        (tmp_path / "key").write_bytes(b"theirs")
    assert contents(tmp_path) == {"key": b"theirs"}


def test_two_writers_of_one_file_do_not_mix(old):
    with atomic_write(old) as last, atomic_write(old) as first:
        last.write(b"last")
        first.write(b"the first")
    assert contents(old.parent) == {old.name: b"last"}


@pytest.mark.parametrize(("options", "mode"), [({}, 0o640), ({"mode": PRIVATE}, 0o600)])
def test_even_the_draft_has_the_mode_asked_for_less_the_umask(tmp_path, options, mode):
    usual = os.umask(0o027)
    try:
        with atomic_write(tmp_path / "file", **options) as file:
            assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == mode
    finally:
        os.umask(usual)


def test_a_command_writes_through_a_link_and_keeps_its_line_ends(old):
    (link := old.with_name("link")).symlink_to(old)
    with replacing(link) as file:
        file.write("°C\r\n")
    assert (link.is_symlink(), old.read_bytes()) == (True, b"\xc2\xb0C\r\n")


def test_a_command_writes_a_file_that_is_mounted_by_itself(old):
    (mounted := old.with_name("mounted")).touch()
    if (
        not shutil.which("mount")
        or subprocess.run(["mount", "--bind", old, mounted], capture_output=True).returncode
    ):
        pytest.skip("mounting a file takes root")
    try:
        with replacing(mounted) as file:
            file.write("new")
    finally:
        subprocess.run(["umount", mounted], check=True)
    assert contents(old.parent) == {old.name: b"new", "mounted": b""}


def test_a_link_that_leads_only_to_itself_gives_way_to_the_file(tmp_path):
    (link := tmp_path / "link").symlink_to("link")
    with replacing(link) as file:
        file.write("new")
    assert contents(tmp_path) == {"link": b"new"}


def test_a_command_tells_a_bad_path_from_a_disk_that_fills(old):
    with pytest.raises(InputError, match="choose another path"), replacing(old.parent / "missing" / "file"):
        pytest.fail("the work began")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2, limits[1]))
    try:
        with pytest.raises(GatewayError, match="writing failed: File too large"), replacing(old) as file:
            file.write("too long")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(old.parent) == {old.name: b"old"}
