"""Keys and self-signed certificates for OPC UA applications (Part 6, 6.2.2), servers and clients alike."""

import ipaddress
import socket
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.x509.oid import NameOID

# An expiry locks out every HMI, or stops control, on a day that nobody chose.
LIFETIME = timedelta(days=20 * 365)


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
