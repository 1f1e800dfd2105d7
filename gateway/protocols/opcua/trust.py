"""Which certificates are trusted. Nothing is kept in memory, so a change counts at once."""

import os
import re
from contextlib import suppress
from pathlib import Path

from gateway.errors import InputError
from gateway.private_files import explained, remove, write_private
from gateway.protocols.opcua.certificates import Certificate

MAX_REJECTED = 100
SHORT_FINGERPRINT = 16  # digits; any fewer, and a certificate could be made to match


class TrustList:
    """The folders `trusted` and `rejected`, with a file for each certificate, named by its fingerprint."""

    def __init__(self, pki: Path) -> None:
        self._trusted = pki / "trusted"
        self._rejected = pki / "rejected"

    def trusts(self, certificate: Certificate) -> bool:
        return os.access(_file(self._trusted, certificate), os.F_OK)

    def trusted(self) -> list[Certificate]:
        return _certificates(self._trusted)

    def rejected(self) -> list[Certificate]:
        return _certificates(self._rejected)

    def trust(self, certificate: Certificate) -> None:
        if certificate.flaw:
            raise InputError(f"this certificate cannot be used: {certificate.flaw}; make one for OPC UA")
        write_private(_file(self._trusted, certificate), certificate.der)
        _discard(_file(self._rejected, certificate))

    def reject(self, certificate: Certificate) -> bool:
        """Keep it for someone to judge, and say whether it is new."""
        path = _file(self._rejected, certificate)
        with explained(path):
            if path.exists():
                return False
            for old in _oldest_first(self._rejected)[: 1 - MAX_REJECTED]:
                old.unlink(missing_ok=True)
        write_private(path, certificate.der)
        return True

    def remove(self, certificate: Certificate) -> None:
        _discard(_file(self._trusted, certificate))
        _discard(_file(self._rejected, certificate))

    def find(self, fingerprint: str) -> Certificate:
        _digits(fingerprint)  # a malformed one is named as such even if the lists are empty
        known = {certificate.fingerprint: certificate for certificate in self.trusted() + self.rejected()}
        found = [certificate for certificate in known.values() if matches(certificate, fingerprint)]
        if len(found) != 1:
            cause = "several certificates match" if found else "no certificate has this fingerprint"
            raise InputError(f"{fingerprint}: {cause}; see `dmc-gateway cert list`")
        return found[0]


def matches(certificate: Certificate, fingerprint: str) -> bool:
    """By the start of its SHA-256 or SHA-1, in either case, with or without colons."""
    digits = _digits(fingerprint)
    return certificate.fingerprint.startswith(digits) or certificate.thumbprint.startswith(digits)


def _digits(fingerprint: str) -> str:
    digits = re.sub(r"[: ]", "", fingerprint).lower()
    if not re.fullmatch(rf"[0-9a-f]{{{SHORT_FINGERPRINT},64}}", digits):
        raise InputError(
            f"{fingerprint!r} is no fingerprint; give {SHORT_FINGERPRINT} or more hexadecimal digits"
        )
    return digits


def _file(folder: Path, certificate: Certificate) -> Path:
    return folder / f"{certificate.fingerprint}.der"


def _discard(path: Path) -> None:
    with explained(path):
        if path.exists():
            remove(path)


def _oldest_first(folder: Path) -> list[Path]:
    times = {}
    for path in folder.iterdir() if folder.exists() else ():
        with suppress(FileNotFoundError):
            times[path] = path.stat().st_mtime_ns
    return sorted((path for path in times if path.suffix == ".der"), key=times.__getitem__)


def _certificates(folder: Path) -> list[Certificate]:
    found = []
    with explained(folder):
        for path in _oldest_first(folder):
            with suppress(ValueError, FileNotFoundError):
                certificate = Certificate.parse(path.read_bytes())
                if path == _file(folder, certificate):  # under any other name it has no effect
                    found.append(certificate)
    return found
