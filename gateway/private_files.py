"""Files that only the gateway's account may read, and that are never seen half written."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gateway.atomic_files import PRIVATE, atomic_write, sync
from gateway.errors import GatewayError


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        fix = "check the disk, and that this account may use the folder"
        raise GatewayError(f"{error.filename or path}: {error.strerror}; {fix}") from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps two commands from each changing a copy of the same file."""
    with explained(folder):
        _make_folder(folder)
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)


def write_private(path: Path, content: bytes) -> None:
    with explained(path):
        _make_folder(path.parent)
        with atomic_write(path, mode=PRIVATE) as file:
            file.write(content)
            if owner := _owner_for(path):
                os.fchown(file.fileno(), *owner)
        sync(path.parent)


def remove(path: Path) -> None:
    with explained(path):
        path.unlink(missing_ok=True)
        sync(path.parent)  # a power cut must not bring back a user or a certificate


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)
        if owner := _owner_for(folder):
            os.chown(folder, *owner, follow_symlinks=False)


def _owner_for(path: Path) -> tuple[int, int] | None:
    """What root makes in the daemon's folder must stay readable for the daemon. None for other accounts."""
    if os.geteuid() != 0:
        return None
    folder = path.parent.stat()
    return folder.st_uid, folder.st_gid
