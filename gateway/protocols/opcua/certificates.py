"""Application instance certificates (Part 6, 6.2.2): making, reading and judging them."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

from gateway.errors import InputError
from gateway.private_files import locked, write_private
from gateway.protocols.opcua.keys import (
    LIFETIME,
    application_uri,
    build_certificate,
    key_as_pem,
    new_key,
    parse_key,
)

_CLOCK_ERROR = timedelta(days=2)
_KEY_BITS = range(2048, 4097)  # what all three policies allow


@dataclass(frozen=True, slots=True)
class Certificate:
    parsed: x509.Certificate
    uri: str  # of the application; empty if it names none
    hosts: tuple[str, ...]

    @classmethod
    def parse(cls, content: bytes) -> Self:
        """From PEM or DER, the first of a chain. Raises `ValueError`."""
        try:
            if content.startswith(b"\x30\x82"):
                parsed = x509.load_der_x509_certificate(content[: 4 + int.from_bytes(content[2:4])])
            else:
                parsed = x509.load_pem_x509_certificate(content)
            # The library parses these only when asked, and would fail then.
            parsed.public_key(), parsed.subject
            found = [each.value for each in parsed.extensions]
        except (x509.InvalidVersion, x509.DuplicateExtension, x509.UnsupportedGeneralNameType) as error:
            raise ValueError(error) from None
        except (UnsupportedAlgorithm, TypeError) as error:
            raise ValueError(error) from None
        names = [name for each in found if isinstance(each, x509.SubjectAlternativeName) for name in each]
        uris = [name.value for name in names if isinstance(name, x509.UniformResourceIdentifier)]
        hosts = [str(name.value) for name in names if isinstance(name, x509.DNSName | x509.IPAddress)]
        return cls(parsed, uris[0] if uris else "", tuple(hosts))

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.parse(_content(path))
        except ValueError:
            raise InputError(f"{path}: it is no certificate; give an X.509 one, as DER or PEM") from None

    @property
    def der(self) -> bytes:
        return self.parsed.public_bytes(serialization.Encoding.DER)

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.der).hexdigest()

    @property
    def thumbprint(self) -> str:
        """SHA-1, which is what most OPC UA clients display."""
        return hashlib.sha1(self.der, usedforsecurity=False).hexdigest()

    @property
    def expiry(self) -> datetime:
        return self.parsed.not_valid_after_utc

    @property
    def in_date(self) -> bool:
        return self.parsed.not_valid_before_utc <= datetime.now(UTC) <= self.expiry

    @property
    def flaw(self) -> str | None:
        """Why it can never be used."""
        key = self.parsed.public_key()
        if not isinstance(key, rsa.RSAPublicKey) or key.key_size not in _KEY_BITS:
            return "its key is not RSA of 2048 to 4096 bits"
        return None if self.uri else "it has no application URI among its alternative names"


@dataclass(frozen=True, slots=True)
class Identity:
    certificate: Certificate
    key: rsa.RSAPrivateKey
    certificate_file: Path
    key_file: Path


def read_identity(certificate_file: Path, key_file: Path) -> Identity:
    certificate, content = Certificate.read(certificate_file), _content(key_file)
    if certificate.flaw:
        raise InputError(f"{certificate_file}: {certificate.flaw}; use one made for OPC UA")
    if (key := parse_key(content)) is None:
        raise InputError(f"{key_file}: it is no private key; give PEM or DER without a passphrase")
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.parsed.public_key():
        raise InputError(f"{key_file}: it is not the key of {certificate_file}; give the matching pair")
    return Identity(certificate, key, certificate_file, key_file)


def own_identity(folder: Path, name: str, hosts: Iterable[str], *, renew: bool = False) -> Identity:
    """The pair that is kept in `folder`, made at first use."""
    certificate_file, key_file = folder / "certificate.der", folder / "key.pem"
    with locked(folder):
        if renew or not certificate_file.exists():
            # The certificate goes first and comes last, so a crash cannot leave it with another key.
            certificate_file.unlink(missing_ok=True)
            key = new_key()
            write_private(key_file, key_as_pem(key))
            write_private(certificate_file, self_signed(key, name, hosts).der)
        return read_identity(certificate_file, key_file)


def self_signed(
    key: rsa.RSAPrivateKey, name: str, hosts: Iterable[str], lifetime: timedelta = LIFETIME
) -> Certificate:
    made = build_certificate(
        key,
        name=name,
        uri=application_uri(name),
        hosts=hosts,
        purposes=[ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH],
        clock_error=_CLOCK_ERROR,
        lifetime=lifetime,
    )
    return Certificate.parse(made.public_bytes(serialization.Encoding.DER))


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(1 << 20)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}; check the path and its owner") from None
