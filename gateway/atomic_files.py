"""The one way in which a file is written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PRIVATE = 0o600
_ORDINARY = 0o666  # less the umask, like any new file


@contextmanager
def atomic_write(
    path: Path, *, mode: int = _ORDINARY, overwrite: bool = True, or_copy: bool = False
) -> Iterator[BinaryIO]:
    """Yields a draft beside `path`, which takes that name once the block has ended and it is on the disk.

    Any failure leaves `path` as it was and removes the draft. The disk's failures are `OSError`, among them
    `FileExistsError` if `path` exists and may not be overwritten. With `or_copy`, a file that cannot be
    renamed over, such as one mounted into a container, has the finished draft copied into it instead.
    """
    # Writers of one file must not share a draft, and one that a kill leaves behind should say what it was.
    draft = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not overwrite:
            os.link(draft, path)
        elif or_copy:
            shutil.move(draft, path)
        else:
            draft.replace(path)
    finally:
        with suppress(OSError):  # which must not hide the failure that came first
            draft.unlink()


def sync(path: Path) -> None:
    """Makes a file, or the names in a folder, last through a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
