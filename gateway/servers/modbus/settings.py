"""The `[modbus]` table of the config."""

import ipaddress
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from gateway.protocols.modbus.registers import ByteOrder, RegisterType
from gateway.protocols.modbus.standard import LAST_UNIT
from gateway.protocols.serial_ports import Parity
from gateway.schema import ConfigPath, NonNegative, Positive, Settings
from gateway.servers.listener import ListenSettings, Port
from gateway.tags import Role


def _network(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    """An address or a network. IPv4 in IPv6 form, as a dual-stack socket reports it, becomes plain IPv4."""
    try:
        interface = ipaddress.ip_interface(text)
    except ValueError:
        raise ValueError(
            f"{text!r} is no IP address or network; give one such as 192.168.1.20 or 192.168.1.0/24"
        ) from None
    network = interface.network
    if int(interface.ip) != int(network.network_address):
        raise ValueError(
            f"{text!r} could mean one client or a whole network; write {interface.ip} or {network}"
        )
    if isinstance(network, ipaddress.IPv6Network) and (mapped := network.network_address.ipv4_mapped):
        return ipaddress.IPv4Network((mapped, network.prefixlen - 96))
    return network


def _check_network(text: str) -> str:
    _network(text)
    return text


class Pin(Settings):
    """One `[[modbus.pins]]` entry: a tag at the address, and in the type, that an existing HMI expects."""

    tag: str
    address: Annotated[int, Field(ge=0)]  # zero-based
    unit_id: int = 1
    type: RegisterType | None = None  # None is the tag's own
    multiplier: Positive = 1.0  # register = value * multiplier

    @field_validator("unit_id")
    @classmethod
    def _a_unit(cls, unit_id: int) -> int:
        if not 1 <= unit_id <= LAST_UNIT:
            raise ValueError(
                f"{unit_id} cannot hold pins; give 1 to {LAST_UNIT} (unit 1 also answers as 0 and 255)"
            )
        return unit_id


class RtuSettings(Settings):
    """The `[modbus.rtu]` table."""

    serial_port: ConfigPath
    baud: int = Field(default=19200, ge=300, le=4_000_000)
    parity: Parity = "even"
    stop_bits: int = Field(default=1, ge=1, le=2)
    unit_ids: list[int] = Field(default=[1], min_length=1)  # the nth serves the map's unit n
    allow_writes: bool = False
    echo: bool | None = None  # None finds out

    @field_validator("unit_ids")
    @classmethod
    def _distinct_units(cls, unit_ids: list[int]) -> list[int]:
        for position, unit_id in enumerate(unit_ids):
            if not 1 <= unit_id <= LAST_UNIT:
                raise ValueError(f"no slave on a serial line has the id {unit_id}; give 1 to {LAST_UNIT}")
            if unit_id in unit_ids[:position]:
                raise ValueError(f"{unit_id} is there twice; give each unit an id of its own")
        return unit_ids


class ModbusSettings(ListenSettings):
    """The `[modbus]` table."""

    port: Port = 5020
    byte_order: ByteOrder = "ABCD"
    allow_writes_from: list[Annotated[str, AfterValidator(_check_network)]] | None = None
    read_only: bool = False
    role: Literal["operator", "engineer"] = "engineer"
    max_connections: int = Field(default=256, ge=1, le=512)  # well within the usual 1024 descriptors
    idle_timeout: NonNegative = 600.0  # 0 is never
    pins: list[Pin] = Field(default_factory=list)
    tcp: bool = True
    rtu: RtuSettings | None = None

    @model_validator(mode="after")
    def _serves_something(self) -> Self:
        if self.enabled and not self.tcp and self.rtu is None:
            raise ValueError("with tcp = false nothing is served; add [modbus.rtu], or set enabled = false")
        return self

    def local_address(self, port: int) -> str:
        """Empty without TCP."""
        return super().local_address(port) if self.tcp else ""

    def role_of(self, peer: str) -> Role:
        return Role[self.role.upper()] if self.may_write(peer) else Role.VIEWER

    @property
    def rtu_role(self) -> Role:
        allowed = self.rtu is not None and self.rtu.allow_writes and not self.read_only
        return Role[self.role.upper()] if allowed else Role.VIEWER

    @property
    def takes_writes(self) -> bool:
        """From any client at all."""
        listed = self.on_loopback if self.allow_writes_from is None else bool(self.allow_writes_from)
        over_tcp = self.tcp and listed and not self.read_only
        return self.enabled and (over_tcp or self.rtu_role is not Role.VIEWER)

    def may_write(self, peer: str) -> bool:
        """Whether the client at the IP address `peer` may write. Modbus has no login to go by."""
        if self.read_only:
            return False
        if self.allow_writes_from is None:
            return self.on_loopback
        address = _network(peer).network_address
        return any(address in _network(allowed) for allowed in self.allow_writes_from)
