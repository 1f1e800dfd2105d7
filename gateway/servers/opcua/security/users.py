"""Who may log in: `users.json`, with a role and a salted scrypt hash for each name."""

import hashlib
import hmac
import json
import re
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from gateway.errors import GatewayError, InputError
from gateway.private_files import explained, locked, write_private
from gateway.schema import did_you_mean
from gateway.tags import Role

_FORMAT = 1
_COST = "16384$8$5"  # scrypt's n, r and p: 16 MB. Each hash carries its own, so that they can be raised.
_HASH = re.compile(r"scrypt(\$[0-9]{1,7}){3}\$[0-9a-f]{32}\$[0-9a-f]{64}")
_LENGTHS = range(8, 129)
_NOBODY = f"scrypt${_COST}${'0' * 32}${'0' * 64}"


@dataclass(frozen=True, slots=True)
class User:
    """One user's role and the hash of their password."""

    role: Role
    password_hash: str = field(repr=False)


def is_password_of(user: User | None, password: str) -> bool:
    """It takes as long for an unknown user, so that the time does not tell which names exist."""
    known = user.password_hash if user else _NOBODY
    return hmac.compare_digest(_hashed(password, known.rpartition("$")[0]), known) and user is not None


class Users:
    """The users in one state directory's `users.json`."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / "users.json"
        self._last: tuple[bytes, dict[str, User]] | None = None

    def all(self) -> dict[str, User]:
        """As the file stands now. Raises `GatewayError` if it cannot be used."""
        with explained(self._path):
            try:
                content = self._path.read_bytes()
            except FileNotFoundError:
                return {}
        if self._last is None or self._last[0] != content:
            self._last = content, self._parse(content)
        return self._last[1]

    def require(self, name: str) -> User:
        if name not in (users := self.all()):
            fix = did_you_mean(name, users) if users else "add one with `dmc-gateway user add`"
            raise InputError(f"{name!r}: there is no such user; {fix}")
        return users[name]

    def require_new(self, name: str) -> None:
        if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
            raise InputError(f"{name!r} is no user name; use up to 64 letters, digits and _ . @ -")
        if name in self.all():
            raise InputError(f"{name}: this user exists; change it with `user password` or `user role`")

    def add(self, name: str, role: Role, password: str) -> None:
        with self._editing() as users:
            self.require_new(name)
            users[name] = User(role, _new_hash(password))

    def set_password(self, name: str, password: str) -> None:
        with self._editing() as users:
            users[name] = replace(self.require(name), password_hash=_new_hash(password))

    def set_role(self, name: str, role: Role) -> None:
        with self._editing() as users:
            users[name] = replace(self.require(name), role=role)

    def remove(self, name: str) -> None:
        with self._editing() as users:
            self.require(name)
            del users[name]

    @contextmanager
    def _editing(self) -> Iterator[dict[str, User]]:
        with locked(self._path.parent):
            users = dict(self.all())
            yield users
            entries = {
                name: {"role": user.role.name.lower(), "password": user.password_hash}
                for name, user in users.items()
            }
            write_private(self._path, json.dumps({"format": _FORMAT, "users": entries}, indent=2).encode())

    def _parse(self, content: bytes) -> dict[str, User]:
        try:
            document = json.loads(content)
            if document["format"] != _FORMAT:
                raise GatewayError(f"{self._path}: another release wrote it; use that one, or a newer")
            return {
                name: _user(entry["role"], entry["password"]) for name, entry in document["users"].items()
            }
        except (ValueError, KeyError, TypeError, AttributeError):
            fix = "restore it, or delete it and add the users again"
            raise GatewayError(f"{self._path}: it is damaged; {fix}") from None


def _user(role: str, password_hash: str) -> User:
    if not _HASH.fullmatch(password_hash):
        raise ValueError
    return User(Role[role.upper()], password_hash)


def _new_hash(password: str) -> str:
    if len(password) not in _LENGTHS or not password.isprintable():
        raise InputError(
            f"a password has {_LENGTHS[0]} to {_LENGTHS[-1]} printable characters; choose another"
        )
    return _hashed(password, f"scrypt${_COST}${secrets.token_hex(16)}")


def _hashed(password: str, recipe: str) -> str:
    _, n, r, p, salt = recipe.split("$")
    # Keyboards differ in how they compose an accented letter.
    text = unicodedata.normalize("NFKC", password).encode()
    key = hashlib.scrypt(
        text, salt=bytes.fromhex(salt), n=int(n), r=int(r), p=int(p), maxmem=1 << 28, dklen=32
    )
    return f"{recipe}${key.hex()}"
