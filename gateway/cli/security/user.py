"""`dmc-gateway user`."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common.options import StateDirOption
from gateway.cli.common.output import print_table
from gateway.cli.common.passwords import ask_password
from gateway.cli.live.endpoint import OwnConfigOption, own_state_dir
from gateway.errors import InputError

if TYPE_CHECKING:
    from gateway.servers.opcua.security.users import Users
    from gateway.tags import Role


class UserAction(StrEnum):
    """What `user` is to do."""

    LIST = "list"
    ADD = "add"
    PASSWORD = "password"
    ROLE = "role"
    REMOVE = "remove"


_WORDS = {
    UserAction.LIST: [],
    UserAction.ADD: ["NAME", "ROLE"],
    UserAction.PASSWORD: ["NAME"],
    UserAction.ROLE: ["NAME", "ROLE"],
    UserAction.REMOVE: ["NAME"],
}


def user(
    action: Annotated[
        UserAction, typer.Argument(metavar="ACTION", help="list, add, password, role or remove.")
    ],
    words: Annotated[
        list[str] | None, typer.Argument(metavar="NAME ROLE", help="A role is viewer, operator or engineer.")
    ] = None,
    config: OwnConfigOption = None,
    state_dir: StateDirOption = None,
) -> None:
    """Manage who may log in over OPC UA.

    For example: `user add ann operator`. Changes count at once.

    A password is taken from DMC_GATEWAY_PASSWORD, or else from a prompt or standard input.
    """
    from gateway.servers.opcua.security.users import Users

    # The words are never repeated in an error: one of them may be a password.
    if len(words := words or []) != len(_WORDS[action]):
        usage = " ".join(["dmc-gateway user", action, *_WORDS[action]])
        raise InputError(f"write it as `{usage}`; a password is never an argument")
    with own_state_dir(config, state_dir) as folder:
        users = Users(folder)
        if action is UserAction.LIST:
            roles = [(name, account.role.name.lower()) for name, account in users.all().items()]
            print_table(["name", "role"], roles)
        else:
            print(f"{words[0]}: {_change(users, action, *words)}")


def _change(users: "Users", action: UserAction, name: str, role: str = "") -> str:
    if action is UserAction.ADD:
        users.require_new(name)
        users.add(name, _role(role), ask_password(name, confirm=True))
        return f"added as {role}"
    users.require(name)
    if action is UserAction.PASSWORD:
        users.set_password(name, ask_password(name, confirm=True))
        return "password changed"
    if action is UserAction.ROLE:
        users.set_role(name, _role(role))
        return f"now {role}"
    users.remove(name)
    return "removed"


def _role(word: str) -> "Role":
    from gateway.tags import Role

    if word.upper() not in Role.__members__:
        raise InputError("there is no such role; give viewer, operator or engineer")
    return Role[word.upper()]
