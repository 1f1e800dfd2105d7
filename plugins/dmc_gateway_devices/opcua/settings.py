"""The keys of an `opcua` device."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dmc_gateway_devices.opcua.addresses import Address, parse_address
from dmc_gateway_devices.opcua.paths import Index, MemberPath, parse_member
from dmc_gateway_devices.scaling import ScaledPointSettings
from gateway.device import ConfigPath, DeviceSettings, Name, Positive, Settings
from gateway.protocols.opcua.policies import Policy, SecurityMode

DEFAULT_PORT = 4840
_OF_A_SECURE_CHANNEL = (
    "security_mode",
    "certificate",
    "private_key",
    "server_certificate",
    "server_fingerprint",
)


def _check_url(url: str) -> str:
    """No message repeats the URL, which may hold a password."""
    if "@" in url:
        raise ValueError("a URL may not hold a login; use `user` with `password_file` or `password_env`")
    try:
        parts = urlsplit(url)
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        port = 0
    if port == 0 or parts.scheme != "opc.tcp" or not parts.hostname or " " in url or not url.isprintable():
        raise ValueError('give an address such as "opc.tcp://192.0.2.5:4840"')
    return url if port else parts._replace(netloc=f"{parts.netloc.rstrip(':')}:{DEFAULT_PORT}").geturl()


def _check_node(text: str) -> str:
    parse_address(text)
    return text


def _check_member(text: str) -> str:
    parse_member(text)
    return text


def _as_index(value: object) -> Index:
    numbers = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not numbers or not all(type(number) is int and 0 <= number < 2**31 for number in numbers):
        raise ValueError("give a whole number from 0, or for a matrix one for each dimension, such as [1, 2]")
    return numbers


def _as_readback(value: object) -> object:
    if isinstance(value, str):
        return {"node": _check_node(value)}
    if not isinstance(value, dict | ReadbackSettings) or not value:
        raise ValueError("give a NodeId, or a table with `node`, `index` or `member`")
    return value


def _check_fingerprint(text: str) -> str:
    digits = re.sub(r"[: ]", "", text).lower()
    if not re.fullmatch(r"[0-9a-f]{64}", digits):
        raise ValueError("give the 64 hexadecimal digits of the certificate's SHA-256; SHA-1 has only 40")
    return digits


def _raise_any(mistakes: Iterator[str]) -> None:
    if text := "\n".join(mistakes):
        raise ValueError(text)


Node = Annotated[str, AfterValidator(_check_node)]
Text = Annotated[str, Field(min_length=1)]


class PartSettings(Settings):
    """The keys that choose one number in a node's value."""

    index: Annotated[Index, BeforeValidator(_as_index)] | None = None
    member: Annotated[str, AfterValidator(_check_member)] | None = None

    @cached_property
    def path(self) -> MemberPath:
        """Empty for a node that is a single number."""
        return ((self.index,) if self.index else ()) + (parse_member(self.member) if self.member else ())


class ReadbackSettings(PartSettings):
    """Where an input's reading comes from."""

    node: Node | None = None  # the point's own, if it is left out


class OpcUaPointSettings(PartSettings, ScaledPointSettings):
    """One point's table of an `opcua` device."""

    node: Node
    input: bool = False
    read_modify_write: bool = False
    write_by_range: bool = False
    readback: Annotated[ReadbackSettings, BeforeValidator(_as_readback)] | None = None
    unit: str = ""
    safe_value: float | None = None
    stale_after: Positive | None = None

    @property
    def source(self) -> str:
        """The node that the point's reading comes from."""
        return (self.readback and self.readback.node) or self.node

    @property
    def source_path(self) -> MemberPath:
        return (self.readback or self).path

    @model_validator(mode="after")
    def _check(self) -> Self:
        _raise_any(self._mistakes())
        return self

    def _mistakes(self) -> Iterator[str]:
        for key in ("readback", "safe_value"):
            if getattr(self, key) is not None and not self.input:
                yield f"only an input has a {key}; add input = true, or remove it"
        if (
            self.range
            and self.safe_value is not None
            and not self.range[0] <= self.safe_value <= self.range[1]
        ):
            yield f"safe_value ({self.safe_value:g}) is outside the range; change one of them"
        if self.read_modify_write and not (self.input and self.path):
            yield "read_modify_write is for an input with an `index` or a `member`; remove it"
        if self.input and self.member and not self.read_modify_write:
            yield (
                "a member is set by writing its whole structure back, which undoes what the PLC changes in "
                "it meanwhile; name the member's own node if the server has one, "
                "or add read_modify_write = true"
            )
        is_element = self.input and self.index is not None and not self.member
        if self.write_by_range and not is_element:
            yield "write_by_range is for an input with an `index` and no `member`; remove it"
        if is_element and self.write_by_range == self.read_modify_write:
            yield (
                "say in one way how the element is written: write_by_range = true writes it alone, but a "
                "server that ignores an IndexRange may put it in the wrong element; read_modify_write = true "
                "writes the whole array back. Best, name the element's own node if the server has one"
            )


def _overlap(one: PartSettings, other: PartSettings) -> bool:
    """Whether, in one node, the two are the same part or one lies in the other."""
    return all(step == other_step for step, other_step in zip(one.path, other.path, strict=False))


class ClientSettings(DeviceSettings):
    """The table of an `opcua` device."""

    url: Annotated[str, AfterValidator(_check_url)]
    namespace: Text | None = None
    points: dict[Name, OpcUaPointSettings] = Field(min_length=1)
    poll_period: float = Field(default=0.5, ge=0.01, le=600)
    timeout: float = Field(default=2.0, ge=0.01, le=60)
    connect_timeout: float = Field(default=5.0, ge=0.01, le=60)
    security_policy: Literal["None", Policy] = "None"
    security_mode: SecurityMode = "SignAndEncrypt"
    certificate: ConfigPath | None = None
    private_key: ConfigPath | None = None
    server_certificate: ConfigPath | None = None
    server_fingerprint: Annotated[str, AfterValidator(_check_fingerprint)] | None = None
    user: Text | None = None
    password_file: ConfigPath | None = None
    password_env: Text | None = None
    allow_clear_password: bool = False

    @property
    def secured(self) -> bool:
        return self.security_policy != "None"

    def address(self, node: str) -> Address:
        """With the device's namespace, unless the node names its own."""
        address = parse_address(node)
        return replace(address, namespace=self.namespace) if address.namespace is None else address

    @model_validator(mode="after")
    def _check(self) -> Self:
        _raise_any(self._mistakes())
        return self

    def _mistakes(self) -> Iterator[str]:
        if self.poll_period >= self.max_age:
            yield f"readings would pass max_age ({self.max_age:g}) between polls; raise it above poll_period"
        yield from self._node_mistakes()
        yield from self._channel_mistakes()
        yield from self._login_mistakes()

    def _node_mistakes(self) -> Iterator[str]:
        writers: dict[Address, list[str]] = {}
        for name, point in self.points.items():
            if any(self.address(node).namespace is None for node in (point.node, point.source)):
                yield f'points.{name}: no namespace is named; start with "nsu=URI;", or set `namespace`'
            if point.input:
                earlier = writers.setdefault(self.address(point.node), [])
                if first := next((other for other in earlier if _overlap(self.points[other], point)), None):
                    what = "part of a node" if point.path else "node"
                    yield f"the inputs {first} and {name} would write the same {what}; keep one of them"
                earlier.append(name)

    def _channel_mistakes(self) -> Iterator[str]:
        if not self.secured:
            if given := [key for key in _OF_A_SECURE_CHANNEL if key in self.model_fields_set]:
                yield f'{given[0]} secures nothing without a policy; add security_policy = "Basic256Sha256"'
            return
        if not (self.certificate and self.private_key) or self.certificate == self.private_key:
            yield "security needs two paths, certificate and private_key; missing files are made"
        if (self.server_certificate is None) == (self.server_fingerprint is None):
            yield "say which server to trust: give either server_certificate or server_fingerprint"

    def _login_mistakes(self) -> Iterator[str]:
        sources = sum(source is not None for source in (self.password_file, self.password_env))
        if self.user is None:
            if sources:
                yield "a password needs a login name; add `user`"
            return
        if sources != 1:
            yield "a user needs one password; give either password_file or password_env"
        if not (self.secured or self.allow_clear_password):
            yield "the password would travel unprotected; set security_policy, or allow_clear_password = true"
