"""`modbus-map.json`: what each Modbus address means to clients, until the engineer accepts a change."""

import shlex
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from gateway.config import Config
from gateway.errors import GatewayError
from gateway.private_files import locked, write_private
from gateway.runtime.store import documents
from gateway.servers.modbus.addresses import AddressMap
from gateway.servers.modbus.meanings import Meanings, MovedAddress, ServedSlots
from gateway.servers.modbus.slots import Slot


class ServedMap:
    """The Modbus map as clients know it, beside that of a config.

    `moved` has the addresses of `config` that mean another tag than they did.

    Without the file they are compared with those of `last_config`, the config of the last run.
    """

    def __init__(self, folder: Path, config: Config, last_config: Callable[[], Config | None]) -> None:
        self._path = folder / "modbus-map.json"
        self._config = config
        self._slots = _slots_of(config)
        self._seen = self._stamp()
        known = self._read()
        if known is None:
            last = last_config()
            known = _slots_of(last).added_to({}, accept=True) if last else {}
        self._known: Meanings | None = known  # until it is recorded
        self._refused: dict[tuple[int, int], MovedAddress] = {}
        self.moved: list[MovedAddress] = []
        self._set_moved(self._slots.moved_since(known))

    @property
    def fix(self) -> str:
        words = ["dmc-gateway", "accept-map", str(self._config.path), "--state-dir", str(self._path.parent)]
        words += [word for override in self._config.overrides for word in ("--set", override)]
        keep = "keep the old addresses with map_block or map_unit"
        return f"{keep}, or bind the clients anew and run `{shlex.join(words)}`"

    def refusal(self, slot: Slot) -> str:
        """Why a client may not write there; empty if it may. An acceptance counts at once."""
        if (slot.unit_id, slot.address) in self._refused:
            self._look_again()
        if moved := self._refused.get((slot.unit_id, slot.address)):
            return f"{moved}, so it takes no writes until `dmc-gateway accept-map` is run"
        return ""

    def _look_again(self) -> None:
        """It only ever frees addresses: a map that is accepted for the next start refuses nothing now."""
        if self.moved and (stamp := self._stamp()) != self._seen and (known := self._read()) is not None:
            still = {(moved.unit, moved.slot.address) for moved in self._slots.moved_since(known)}
            self._set_moved([moved for moved in self.moved if (moved.unit, moved.slot.address) in still])
            self._seen = stamp

    def record(self) -> None:
        """Add the addresses that are served for the first time. After a failure, call it again."""
        if self._known is not None:
            with suppress(GatewayError):
                self._save(accept=False)
                self._known = None

    def accept(self) -> None:
        """Raises `GatewayError`."""
        self._save(accept=True)

    def _save(self, *, accept: bool) -> None:
        with locked(self._path.parent):
            saved = self._read()
            meanings = self._slots.added_to(saved or self._known or {}, accept=accept)
            if meanings != saved:
                write_private(self._path, documents.encode(meanings))

    def _set_moved(self, moved: list[MovedAddress]) -> None:
        self.moved = moved
        self._refused = {(change.slot.unit_id, change.slot.address): change for change in moved}

    def _read(self) -> Meanings | None:
        return documents.read(self._path, _parse)

    def _stamp(self) -> tuple[int, int] | None:
        with suppress(OSError):
            status = self._path.stat()
            return status.st_ino, status.st_mtime_ns
        return None


def _slots_of(config: Config) -> ServedSlots:
    return ServedSlots(AddressMap(config.tags.values(), config.modbus), config.modbus)


def _parse(content: Any) -> Meanings:
    return {unit: dict(registers) for unit, registers in content.items()}
