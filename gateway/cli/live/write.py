"""`dmc-gateway write`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common.options import StateDirOption
from gateway.cli.live.endpoint import ConfigOption, TrustOption, UrlOption, UserOption, find_access, find_url
from gateway.cli.live.tag_text import parse, show
from gateway.errors import InputError
from gateway.safe_text import printable
from gateway.schema import did_you_mean
from gateway.tags import Mode, Refusal, Tag, WriteRefusedError

if TYPE_CHECKING:
    from gateway.client import Access, Connection, Refused

CONTEXT = {"ignore_unknown_options": True}  # so that -5 is a value
_NOT_PERMITTED = (
    "the gateway's config forbids writes without a login; "
    "to allow them, set opcua.allow_anonymous_writes = true and restart it"
)


def write(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="TAG VALUE",
            help="A value is a number, true, false, on, off, or a name such as auto.",
        ),
    ],
    url: UrlOption = None,
    config: ConfigOption = None,
    user: UserOption = None,
    trust_server: TrustOption = None,
    state_dir: StateDirOption = None,
) -> None:
    """Change tags of a running gateway, as in `write lab.mode auto`.

    All pairs go in one request, so both limits of a variable can move at once. Each pair is stored or
    refused on its own; those stored are printed.
    """
    if option := next((word for word in words if word.startswith("--")), None):
        raise InputError(
            f"{option.partition('=')[0]}: there is no such option; see `dmc-gateway write --help`"
        )
    if len(words) % 2:
        raise InputError("give a value after each tag, as in `dmc-gateway write lab.T1.setpoint 45`")

    import asyncio

    address, access = find_url(url, config), find_access(user, trust_server, config, state_dir)
    asyncio.run(_send(address, list(zip(words[::2], words[1::2], strict=True)), access))


async def _send(url: str, pairs: Sequence[tuple[str, str]], access: "Access") -> None:
    """Print what was stored, and raise `InputError` with a line for each refusal."""
    from gateway.client import connect

    async with connect(url, access) as gateway:
        known = {tag.name: tag for tag in await gateway.tags([name for name, _ in pairs])}
        items = [(name, _value(known, name, word)) for name, word in pairs]
        problems = []
        for (name, value), refused in zip(items, await gateway.write(items), strict=True):
            tag = known[name]
            if refused is None:
                print(printable(f"{name} = {show(tag, tag.accept(value))} {tag.unit}").rstrip())
            else:
                cause = await _cause(gateway, tag, value, refused)
                problems.append(printable(f"{name}: refused with {refused.code}: {cause}"))
    if problems:
        raise InputError("\n".join(problems))


def _value(known: dict[str, Tag], name: str, word: str) -> float | bool | str:
    if name not in known:
        fields = [tag.name for tag in known.values() if tag.writable and tag.name.startswith(f"{name}.")]
        fix = did_you_mean("", fields) if fields else "none of them can be written"
        raise InputError(printable(f"{name}: it is a group of tags; {fix}"))
    # A read-only tag is refused for being that, whatever the value.
    return parse(known[name], word) if known[name].writable else word


def _not_permitted(gateway: "Connection") -> str:
    if gateway.user is not None:
        fix = "tuning takes an engineer and the rest an operator; see `dmc-gateway user role`"
        return f"the role of {gateway.user} does not allow it; {fix}"
    return "it cannot be written without a login; give --user NAME" if gateway.secured else _NOT_PERMITTED


async def _being_moved(gateway: "Connection", variable: str) -> bool:
    controller = variable.partition(".")[0]
    mode, reason = await gateway.read([f"{controller}.mode", f"{controller}.reason"])
    return mode.value in (Mode.AUTO, Mode.TEST) and not reason.value


async def _wrong_state(gateway: "Connection", tag: Tag, value: object) -> str:
    owner, _, field = tag.name.rpartition(".")
    if field == "output" and await _being_moved(gateway, owner):
        mode = f"{owner.partition('.')[0]}.mode"
        return f"the controller is moving this MV; first write `{mode} manual` or `{owner}.on off`"
    if field == "output":
        return "its device is offline or interlocked; `dmc-gateway watch` shows which, and why"
    if field == "mode" and tag.accept(value) in (Mode.ADVISORY, Mode.AUTO):
        return "the controller has no model; step-test and identify make one"
    return f"it cannot be written in the present state; `dmc-gateway audit --tags {tag.name}` says why"


async def _cause(gateway: "Connection", tag: Tag, value: object, refused: "Refused") -> str:
    owner, _, field = tag.name.rpartition(".")
    match refused.refusal:
        case Refusal.READ_ONLY:
            return "it is read-only; `dmc-gateway tags` shows which tags can be written"
        case Refusal.NOT_PERMITTED:
            return _not_permitted(gateway)
        case Refusal.NOT_STORED:
            return "the gateway could not store it, so nothing changed; its log says why, such as a full disk"
        case Refusal.WRONG_STATE:
            return await _wrong_state(gateway, tag, value)
    try:
        number = tag.accept(value)
    except WriteRefusedError as error:
        return str(error).removeprefix(f"{tag.name}: ")
    if refused.refusal is Refusal.OUT_OF_RANGE and field in ("low", "high"):
        other, side = (f"{owner}.high", "above") if field == "low" else (f"{owner}.low", "below")
        (limit,) = await gateway.read([other])
        clash = f"{field} ({show(tag, number)}) would be {side} {other} ({show(tag, limit.value)})"
        return f"{clash}; move that first, or both in one command"
    if refused.refusal is Refusal.OUT_OF_RANGE and field in ("max_move", "test_size"):
        return f"it must be above 0; to hold the MV, write `{owner}.on off`"
    return "the gateway does not take this value; its log says why"
