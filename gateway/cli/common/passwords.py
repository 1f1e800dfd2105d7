"""Where a password comes from. Never from an argument, which every account can see in the process list."""

import getpass
import os
import sys

from gateway.errors import InputError

VARIABLE = "DMC_GATEWAY_PASSWORD"


def ask_password(user: str, *, confirm: bool = False) -> str:
    try:
        password = os.environ.get(VARIABLE) or _typed_or_piped(user, confirm)
        password.encode()
    except EOFError:
        password = ""
    except UnicodeError:
        raise InputError("the password is not valid UTF-8; check the terminal's encoding") from None
    if not password:
        raise InputError(f"no password was given; type it, pipe it in, or set {VARIABLE}")
    return password


def _typed_or_piped(user: str, confirm: bool) -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline(1024).rstrip("\r\n")
    password = getpass.getpass(f"Password for {user}: ")
    if confirm and getpass.getpass("Once more: ") != password:
        raise InputError("the two passwords differ; try again")
    return password
