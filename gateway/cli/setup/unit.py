"""`dmc-gateway unit`."""

import re
import sys
import sysconfig
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common.output import replacing
from gateway.cli.setup.shipped import shipped_folder
from gateway.errors import InputError

_NAME = "dmc-gateway@.service"
_COMMAND_IN_UNIT = "/opt/dmc-gateway/bin/dmc-gateway"
_HIDDEN = ("/home", "/root", "/tmp", "/var/tmp")  # by ProtectHome and PrivateTmp


def unit(
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="A file, or a folder such as /etc/systemd/system. Default: print it."
        ),
    ] = None,
) -> None:
    """Write the systemd unit, with the path of this installation."""
    command = _own_command()
    text = (
        (shipped_folder("systemd") / _NAME)
        .read_text(encoding="utf-8")
        .replace(_COMMAND_IN_UNIT, _quoted(command))
    )
    for path in (command, Path(sys.executable).resolve()):
        if any(path.is_relative_to(folder) for folder in _HIDDEN):
            fix = "install into /opt/dmc-gateway, with the system's Python"
            print(f"warning: the service cannot see {path}; {fix}", file=sys.stderr)
    if out is None:
        print(text, end="")
        return
    out = out / _NAME if out.is_dir() else out
    with replacing(out) as file:
        file.write(text)
    print(f"Wrote {out}. Next: systemctl daemon-reload")


def _own_command() -> Path:
    called = Path(sys.argv[0])
    if called.name == "dmc-gateway" and called.is_file():
        return called.absolute()
    return Path(sysconfig.get_path("scripts"), "dmc-gateway")


def _quoted(command: Path) -> str:
    if not str(command).isprintable() or re.search(r"""["'\\$]""", str(command)):
        raise InputError(f"systemd takes no such path as {str(command)!r}; install into /opt/dmc-gateway")
    text = str(command).replace("%", "%%")
    return f'"{text}"' if " " in text else text
