"""The client's own certificate, and the decision whether to trust a server's."""

import threading
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

from dmc_gateway_devices.opcua.settings import ClientSettings
from gateway.atomic_files import PRIVATE, atomic_write
from gateway.device import DeviceError
from gateway.protocols.opcua.certificates import (
    Certificate,
    Identity,
    application_uri,
    build_certificate,
    fingerprint_of,
    key_as_pem,
    load_x509,
    machine_name,
    new_key,
    parse_key,
)

T = TypeVar("T")

_making = threading.Lock()  # devices may share their files


def load_identity(certificate_path: Path, key_path: Path) -> Identity:
    """Makes what is missing, and never replaces a file: a server may have been told to trust it."""
    with _making:
        try:
            _make_missing(certificate_path, key_path)
        except OSError as error:
            raise DeviceError(
                f"{certificate_path} and its key cannot be made ({error.strerror}); "
                "choose a folder that the daemon may write"
            ) from error
    certificate, key = _read_certificate(certificate_path, Certificate.parse), _read_key(key_path)
    if certificate.parsed.public_key() != key.public_key():
        raise DeviceError(f"{key_path} is not the key of {certificate_path}; give a matching pair")
    if not certificate.uri:
        raise DeviceError(f"{certificate_path} names no application URI; remove it, and one is made")
    return Identity(certificate, key, certificate_path, key_path)


def require_trust(offered: x509.Certificate, settings: ClientSettings) -> None:
    trusted = settings.server_fingerprint
    if settings.server_certificate:
        trusted = fingerprint_of(_read_certificate(Path(settings.server_certificate), load_x509))
    if fingerprint_of(offered) != trusted:
        key = "server_certificate" if settings.server_certificate else "server_fingerprint"
        raise DeviceError(
            f"the server's certificate (SHA-256 {fingerprint_of(offered)}) is not the trusted one; "
            f"if the server itself shows this fingerprint, update {key}"
        )


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise DeviceError(f"{path} cannot be read ({error.strerror}); check the path and owner") from error


def _read_certificate(path: Path, parse: Callable[[bytes], T]) -> T:
    try:
        return parse(_read(path))
    except ValueError:
        raise DeviceError(f"{path} is no certificate; give one as DER or PEM") from None


def _read_key(path: Path) -> rsa.RSAPrivateKey:
    key = parse_key(_read(path))
    if not isinstance(key, rsa.RSAPrivateKey):
        raise DeviceError(f"{path} is no usable key; give an RSA key without a passphrase, as DER or PEM")
    return key


def _make_missing(certificate_path: Path, key_path: Path) -> None:
    if certificate_path.exists():
        return
    if not key_path.exists():
        _save(key_path, key_as_pem(new_key()))
    pem = certificate_path.suffix.lower() == ".pem"
    encoding = serialization.Encoding.PEM if pem else serialization.Encoding.DER
    _save(certificate_path, _self_signed(_read_key(key_path)).public_bytes(encoding))
    certificate_path.chmod(0o644)


def _save(path: Path, data: bytes) -> None:
    """Whole or not at all, and for the owner alone."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path, mode=PRIVATE, overwrite=False) as file:
        file.write(data)


def _self_signed(key: rsa.RSAPrivateKey) -> x509.Certificate:
    return build_certificate(
        key,
        name="dmc-gateway",
        uri=application_uri("dmc-gateway:client"),
        hosts=[machine_name()],
        purposes=[ExtendedKeyUsageOID.CLIENT_AUTH],
        clock_error=timedelta(days=1),
    )
