"""Application instance certificates (Part 6, 6.2.2) and their keys: making, reading and judging them."""

import hashlib
import ipaddress
import socket
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from gateway.errors import InputError
from gateway.private_files import locked, write_private

_CLOCK_ERROR = timedelta(days=2)
_KEY_BITS = range(2048, 4097)  # what all three policies allow
# An expiry locks out every HMI, or stops control, on a day that nobody chose.
LIFETIME = timedelta(days=20 * 365)


@dataclass(frozen=True, slots=True)
class Certificate:
    """An application's certificate, whose parts have been found readable."""

    parsed: x509.Certificate
    uri: str  # of the application; empty if it names none
    hosts: tuple[str, ...]

    @classmethod
    def parse(cls, content: bytes) -> Self:
        """As `load_x509`, but with every part that is used found sound. Raises `ValueError`."""
        parsed = load_x509(content)
        try:
            # The library parses these only when asked, and would fail then.
            parsed.public_key(), parsed.subject
            found = [extension.value for extension in parsed.extensions]
        except (x509.DuplicateExtension, x509.UnsupportedGeneralNameType) as error:
            raise ValueError(error) from None
        except (UnsupportedAlgorithm, TypeError) as error:
            raise ValueError(error) from None
        names = [
            name
            for extension in found
            if isinstance(extension, x509.SubjectAlternativeName)
            for name in extension
        ]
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
        return fingerprint_of(self.parsed)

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
    """An application's own certificate with its private key."""

    certificate: Certificate
    key: rsa.RSAPrivateKey
    certificate_file: Path
    key_file: Path


def load_x509(content: bytes) -> x509.Certificate:
    """From PEM or DER, the first of a chain. Raises `ValueError`.

    Its names and extensions are not looked at, so a PLC's flawed certificate still has a fingerprint.
    """
    try:
        if content.startswith(b"\x30\x82"):
            return x509.load_der_x509_certificate(content[: 4 + int.from_bytes(content[2:4])])
        return x509.load_pem_x509_certificate(content)
    except x509.InvalidVersion as error:
        raise ValueError(error) from None


def fingerprint_of(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()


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


def machine_name() -> str:
    return socket.gethostname().encode("ascii", "ignore").decode() or "localhost"


def application_uri(name: str) -> str:
    return f"urn:{machine_name()}:{name}"


def new_key() -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(public_exponent=65537, key_size=2048)


def key_as_pem(key: rsa.RSAPrivateKey) -> bytes:
    form = serialization.PrivateFormat.PKCS8
    return key.private_bytes(serialization.Encoding.PEM, form, serialization.NoEncryption())


def parse_key(content: bytes) -> PrivateKeyTypes | None:
    """None unless it is a private key, as PEM or DER, without a passphrase."""
    pem = b"-----BEGIN" in content
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    try:
        return load(content, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        return None


def build_certificate(
    key: rsa.RSAPrivateKey,
    *,
    name: str,
    uri: str,
    hosts: Iterable[str],
    purposes: Iterable[x509.ObjectIdentifier],
    clock_error: timedelta,
    lifetime: timedelta = LIFETIME,
) -> x509.Certificate:
    """Signed by its own key. It is valid from `clock_error` ago, for a peer whose clock is behind."""
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"{name}@{machine_name()}"[:64])])
    names = [x509.UniformResourceIdentifier(uri), *map(_host, dict.fromkeys(hosts))]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    now, public = datetime.now(UTC), key.public_key()
    return (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        .not_valid_before(now - clock_error)
        .not_valid_after(now + lifetime)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )


def _host(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)
