"""The state directory, which one daemon at a time may hold."""

import errno
import fcntl
import json
import os
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gateway.config import Config
from gateway.config.document import Table
from gateway.errors import GatewayError, InputError
from gateway.private_files import write_private

SERVICE_CONFIGS, SERVICE_STATES = Path("/etc/dmc-gateway"), Path("/var/lib/dmc-gateway")  # as in the unit
_KEPT_CONFIG = "running-config.json"
_FORMAT = 1
_DYING_TIME = 1.0  # seconds


def state_dir_of(config: Path, given: Path | None) -> Path:
    """By default beside the config, and named after it: `config.state` for `config.toml`."""
    return given or config.parent / f"{config.stem}.state"


def service_state_dir(config: Path) -> Path | None:
    """Where the systemd unit keeps the state of this config, if it has ever run on it."""
    folder = SERVICE_STATES / config.stem
    is_served = os.path.abspath(config.parent) == str(SERVICE_CONFIGS)  # noqa: PTH100 - links stay as they are
    return folder if is_served and os.path.isdir(folder) else None  # noqa: PTH112 - `Path` raises if it is closed


def used_state_dir(config: Path, given: Path | None) -> Path:
    """For a command that works on a daemon's state: the service's, unless a daemon has used the default."""
    default = state_dir_of(config, given)
    if given or was_used(default):
        return default
    return service_state_dir(config) or default


def was_used(folder: Path) -> bool:
    """Whether a daemon has run on it. False too if this account may not look."""
    return any(os.access(folder / name, os.F_OK) for name in (_KEPT_CONFIG, "writes.db"))


def require_open(folder: Path) -> None:
    if os.access(folder, os.F_OK) and folder.is_dir() and not os.access(folder, os.X_OK | os.R_OK):
        raise GatewayError(f"{folder}: it is closed to this account; run as the gateway's user")


def require_used(folder: Path) -> None:
    require_open(folder)
    if not was_used(folder):
        raise InputError(
            f"{folder}: no gateway has run on it; name the config that it ran on, or its --state-dir"
        )


def running_mark(folder: Path) -> Path:
    """An empty file, which a daemon removes when it stops in good order. A full disk allows that."""
    return folder / "running"


def keep_config(folder: Path, config: Config) -> None:
    """For `safe-state`, which must reach the devices that were driven, whatever becomes of the file."""
    kept = {"format": _FORMAT, "path": str(config.path.absolute()), "document": config.document}
    with suppress(GatewayError):  # a full disk must not keep the plant from being controlled
        write_private(folder / _KEPT_CONFIG, json.dumps(kept).encode())


def kept_config(folder: Path) -> tuple[Path, Table] | None:
    """The path and the content of the config that a daemon last ran on, if known."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        kept = json.loads((folder / _KEPT_CONFIG).read_text(encoding="utf-8"))
        if kept["format"] == _FORMAT:
            return Path(kept["path"]), dict(kept["document"])
    return None


class InUseError(GatewayError):
    """A live daemon holds the state directory."""

    def __init__(self, fact: str) -> None:
        super().__init__(f"{fact}; stop that one, or give another --state-dir")
        self.fact = fact


class Lock:
    """The lock by which one daemon holds a state directory.

    The kernel frees it however the process ends. Its file has a line on the owner, for those refused.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._file: BinaryIO | None = None
        self._owner = f"pid {os.getpid()}"
        self._taking = threading.Lock()

    def take(self) -> None:
        """Again too, in case the file could not be made or is gone. Raises `GatewayError` or `OSError`."""
        path = self.folder / "lock"
        with self._taking:
            if self._file and path.exists() and os.path.samestat(path.stat(), os.fstat(self._file.fileno())):
                return
            self.release()
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+b", buffering=0)
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                with file:
                    raise _in_use(self.folder, file) from None
            self._file = file
            self._sign()

    def note_ports(self, addresses: Mapping[str, str | None]) -> None:
        self._owner += "".join(f", {name} on {address}" for name, address in addresses.items() if address)
        with self._taking:
            self._sign()

    def release(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _sign(self) -> None:
        if self._file:
            with suppress(OSError):  # a full disk
                self._file.truncate(0)
                os.pwrite(self._file.fileno(), self._owner.encode(), 0)


def _in_use(folder: Path, lock_file: BinaryIO) -> InUseError:
    owner = lock_file.read(200).decode(errors="replace")
    known = f" ({owner})" if owner and owner.isprintable() else ""
    return InUseError(f"{folder}: another gateway is using it{known}")


@contextmanager
def keep_daemons_out(folder: Path) -> Iterator[None]:
    """Raises `InUseError` under a live daemon. It writes nothing, so no fault of the disk stops it."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context((folder / "lock").open("rb"))
        except OSError:
            require_open(folder)  # or else there is no lock for a daemon to hold
        else:
            _lock_soon(folder, file)
        yield


def _lock_soon(folder: Path, file: BinaryIO) -> None:
    """A process that has just been killed holds its lock for a moment longer."""
    give_up_at = time.monotonic() + _DYING_TIME
    while True:
        try:
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > give_up_at:
                raise _in_use(folder, file) from None
            time.sleep(0.05)


@contextmanager
def hold_state_dir(folder: Path) -> Iterator[Lock]:
    lock = Lock(folder)
    try:
        lock.take()
    except OSError as error:
        # With no room for a lock nobody holds one, and the store takes it before it writes anything.
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            cause = f"cannot be used: {error.strerror}"
            raise GatewayError(f"{folder}: {cause}; give another --state-dir") from None
    try:
        yield lock
    finally:
        lock.release()
