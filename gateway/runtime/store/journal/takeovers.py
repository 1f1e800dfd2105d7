"""Notes a request for manual, or to switch an MV off, that writes.db could not take.

Each is an empty file, named after the tag. A name needs no room for data, so a full disk takes it.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from gateway.runtime.store.database.files import create_private, sync_path

_PREFIX = "takeover-1-"  # with the format's number


class Takeovers:
    """The requests for manual, or to switch an MV off, that are noted outside writes.db."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def found(self) -> set[str]:
        with suppress(OSError):
            names = [path.name for path in self._folder.iterdir()]
            return {name.removeprefix(_PREFIX) for name in names if name.startswith(_PREFIX)}
        return set()

    def note(self, tags: Iterable[str]) -> None:
        """Raises `OSError`."""
        for tag in tags:
            try:
                create_private(self._path(tag))
            except OSError:
                # Some file systems need room for a new file, but none for another name of an old one.
                os.link(self._folder / "lock", self._path(tag))
        sync_path(self._folder)

    def remove(self, tags: Iterable[str]) -> None:
        """Raises `OSError`."""
        for tag in tags:
            self._path(tag).unlink(missing_ok=True)
        sync_path(self._folder)

    def _path(self, tag: str) -> Path:
        return self._folder / f"{_PREFIX}{tag}"
