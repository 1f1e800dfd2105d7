"""`dmc-gateway cert`."""

import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common.options import DEFAULT_CONFIG, StateDirOption
from gateway.cli.common.output import print_table
from gateway.cli.live.endpoint import OwnConfigOption, own_state_dir
from gateway.errors import InputError
from gateway.safe_text import printable

if TYPE_CHECKING:
    from gateway.protocols.opcua.trust import TrustList
    from gateway.servers.opcua.settings import OpcUaSettings


class CertAction(StrEnum):
    """What `cert` is to do."""

    SHOW = "show"
    RENEW = "renew"
    LIST = "list"
    TRUST = "trust"
    REMOVE = "remove"


def cert(
    action: Annotated[
        CertAction,
        typer.Argument(metavar="ACTION", help="show or renew the server's; list, trust or remove clients'."),
    ],
    which: Annotated[
        str | None,
        typer.Argument(metavar="CERTIFICATE", help="For trust and remove: a file, or a fingerprint."),
    ] = None,
    config: OwnConfigOption = None,
    state_dir: StateDirOption = None,
) -> None:
    """Manage the OPC UA certificates.

    Show or renew the server's, and choose which clients it trusts. Trust counts at once.
    """
    from gateway.protocols.opcua.trust import TrustList
    from gateway.servers.opcua.security.identity import pki_of

    takes_one = action in (CertAction.TRUST, CertAction.REMOVE)
    if takes_one != (which is not None):
        raise InputError(f"write it as `dmc-gateway cert {action}{' FILE|FINGERPRINT' * takes_one}`")
    with own_state_dir(config, state_dir) as folder:
        if which is not None:
            _change(TrustList(pki_of(folder)), action, which)
        elif action is CertAction.LIST:
            _list(TrustList(pki_of(folder)))
        else:
            _show(_settings(config), folder, renew=action is CertAction.RENEW)


def _change(clients: "TrustList", action: CertAction, which: str) -> None:
    from gateway.protocols.opcua.certificates import Certificate

    is_file = os.access(which, os.F_OK) or "." in which or "/" in which
    certificate = Certificate.read(Path(which)) if is_file else clients.find(which)
    if action is CertAction.TRUST:
        clients.trust(certificate)
    else:
        clients.remove(clients.find(certificate.fingerprint))
    done = "trusted" if action is CertAction.TRUST else "removed"
    print(printable(f"{done} {certificate.fingerprint} {certificate.uri}"))
    if action is CertAction.TRUST and not certificate.in_date:
        print("warning: it is out of date, and will be refused; check the clocks", file=sys.stderr)


def _list(clients: "TrustList") -> None:
    rows = [
        (
            state,
            certificate.fingerprint,
            f"{certificate.expiry:%Y-%m-%d}",
            certificate.uri,
            certificate.thumbprint,
        )
        for state, certificates in (("trusted", clients.trusted()), ("rejected", clients.rejected()))
        for certificate in certificates
    ]
    print_table(["state", "fingerprint", "expires", "application", "SHA-1"], rows)


def _show(settings: "OpcUaSettings", folder: Path, renew: bool) -> None:
    from gateway.servers.opcua.security.identity import concerns, server_identity

    if renew and settings.certificate:
        raise InputError("opcua.certificate names a certificate of your own; replace that file instead")
    identity = server_identity(settings, folder, renew=renew)
    certificate = identity.certificate
    facts = {
        "file": identity.certificate_file,
        "fingerprint": certificate.fingerprint,
        "SHA-1": certificate.thumbprint,
        "application": certificate.uri,
        "hosts": ", ".join(certificate.hosts),
        "expires": f"{certificate.expiry:%Y-%m-%d}",
    }
    for name, fact in facts.items():
        print(printable(f"{name:12} {fact}"))
    for concern in concerns(certificate, settings):
        print(f"warning: {concern}", file=sys.stderr)
    if renew:
        print("restart the gateway, and have each client trust the new certificate", file=sys.stderr)


def _settings(config: Path | None) -> "OpcUaSettings":
    """Mistakes in the config's other tables do not matter here."""
    from gateway.config.document import read_document
    from gateway.config.problems import Problems
    from gateway.servers.opcua.settings import OpcUaSettings

    if config is None and not DEFAULT_CONFIG.exists():
        raise InputError("the certificate's host names come from the config; give it with --config")
    path = config or DEFAULT_CONFIG
    problems = Problems(path)
    settings = problems.validate(OpcUaSettings, read_document(path).get("opcua", {}), "opcua")
    problems.raise_errors()
    return settings or OpcUaSettings()
