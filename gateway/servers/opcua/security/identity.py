"""The server's own certificate, and the names by which clients reach the server."""

import fcntl
import ipaddress
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from gateway.protocols.opcua.certificates import (
    Certificate,
    Identity,
    machine_name,
    own_identity,
    read_identity,
)
from gateway.servers.opcua.settings import OpcUaSettings

PRODUCT = "dmc-gateway"
_NOTICE = timedelta(days=90)
_SIOCGIFADDR = 0x8915


def pki_of(state_dir: Path) -> Path:
    return state_dir / "pki"


def served_file(state_dir: Path) -> Path:
    """A copy of the certificate last served, by which the commands on this machine know the server."""
    return pki_of(state_dir) / "server.der"


def server_identity(settings: OpcUaSettings, state_dir: Path, *, renew: bool = False) -> Identity:
    if settings.certificate and settings.private_key:
        return read_identity(Path(settings.certificate), Path(settings.private_key))
    hosts = [machine_name(), "localhost", "127.0.0.1", "::1", *_configured_hosts(settings)]
    if ipaddress.ip_address(settings.host).is_unspecified:
        hosts += _interface_addresses()
    return own_identity(pki_of(state_dir) / "own", PRODUCT, hosts, renew=renew)


def concerns(certificate: Certificate, settings: OpcUaSettings) -> Iterator[str]:
    """It is never replaced unasked, because every client would have to trust the new one."""
    fix = "replace opcua.certificate" if settings.certificate else "run `dmc-gateway cert renew`"
    fix += ", restart, and have the clients trust the new one"
    if certificate.expiry - datetime.now(UTC) < _NOTICE:
        yield f"the server's certificate is valid only until {certificate.expiry:%Y-%m-%d}; {fix}"
    named = {host.lower() for host in certificate.hosts}
    if missing := [host for host in _configured_hosts(settings) if host.lower() not in named]:
        yield f"the server's certificate does not name {', '.join(missing)}; {fix}"


def _configured_hosts(settings: OpcUaSettings) -> list[str]:
    everywhere = ipaddress.ip_address(settings.host).is_unspecified
    return [*(() if everywhere else [settings.host]), *settings.host_names]


def _interface_addresses() -> list[str]:
    """Asked of the kernel: a plant's network may have no name server to ask."""
    addresses = []
    with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        for name in _interface_names():
            with suppress(OSError):  # it has no IPv4 address
                answer = fcntl.ioctl(probe, _SIOCGIFADDR, struct.pack("256s", name.encode()))
                addresses.append(socket.inet_ntoa(answer[20:24]))
    return addresses


def _interface_names() -> list[str]:
    try:
        return [name for _, name in socket.if_nameindex()]
    except OSError:  # it needs a netlink socket, which a service's sandbox may forbid
        lines = Path("/proc/net/dev").read_text(errors="replace").splitlines()
        return [line.partition(":")[0].strip() for line in lines if ":" in line]
