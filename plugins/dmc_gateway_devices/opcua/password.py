"""The login's password. It is fetched at each connect, so that a changed file needs no restart."""

import os
from pathlib import Path

from dmc_gateway_devices.opcua.settings import ClientSettings
from gateway.device import DeviceError

_LONGEST = 4096


def read_password(settings: ClientSettings) -> str:
    """No message repeats either key's value, in case the password itself was put there."""
    if settings.password_file:
        return _from_file(Path(settings.password_file))
    password = os.environ.get(settings.password_env or "", "")
    if not password or not password.isprintable():
        raise DeviceError("the variable that password_env names holds no password; set it for the daemon")
    return password


def _from_file(path: Path) -> str:
    try:
        with path.open("rb") as file:
            password = file.read(_LONGEST).decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise DeviceError(f"password_file cannot be read ({error.strerror}); check its path") from None
    except UnicodeError:
        password = ""
    if not password or not password.isprintable():
        raise DeviceError("password_file holds no password; put it there as one line of UTF-8")
    return password
