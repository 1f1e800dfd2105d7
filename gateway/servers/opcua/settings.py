"""The config's `[opcua]` table."""

import ipaddress
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from gateway.protocols.opcua.policies import POLICIES, Policy, SecurityMode
from gateway.schema import ConfigPath
from gateway.servers.listener import ListenSettings, Port
from gateway.tags import Role


def _a_host(name: str) -> str:
    try:
        return str(ipaddress.ip_address(name))
    except ValueError:
        if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}", name):
            raise ValueError(f"{name!r} is no host name or IP address; give it without a port") from None
    return name


class OpcUaSettings(ListenSettings):
    """The `[opcua]` table."""

    port: Port = 4840
    secure: bool = False
    allow_anonymous_writes: bool | None = None  # unset: on loopback only
    anonymous_role: Literal["none", "viewer", "operator", "engineer"] = "none"
    policies: list[Policy] = Field(default=list(POLICIES), min_length=1)
    security_modes: list[SecurityMode] = Field(default=["SignAndEncrypt"], min_length=1)
    host_names: list[Annotated[str, AfterValidator(_a_host)]] = Field(default=[])
    certificate: ConfigPath | None = None
    private_key: ConfigPath | None = None

    @field_validator(
        "anonymous_role", "policies", "security_modes", "host_names", "certificate", "private_key"
    )
    @classmethod
    def _only_if_secure(cls, value: object, info: ValidationInfo) -> object:
        # Ignored in silence, such a key would make an open server look secured.
        if info.data.get("secure") is False:
            raise ValueError("it applies only to a secured server; add secure = true, or remove it")
        return value

    @field_validator("allow_anonymous_writes")
    @classmethod
    def _only_if_open(cls, value: bool | None, info: ValidationInfo) -> bool | None:
        if value and info.data.get("secure"):
            raise ValueError("it does not apply with secure = true; remove it, and see anonymous_role")
        return value

    @model_validator(mode="after")
    def _a_pair(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("give both certificate and private_key, or neither to have them made")
        return self

    @property
    def writes_allowed(self) -> bool:
        """To everyone, on a server that is not secured."""
        return self.on_loopback if self.allow_anonymous_writes is None else self.allow_anonymous_writes

    @property
    def role_without_login(self) -> Role | None:
        if self.secure:
            return Role.__members__.get(self.anonymous_role.upper())
        return Role.ENGINEER if self.writes_allowed else Role.VIEWER
