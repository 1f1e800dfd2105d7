"""Every place where the server reaches inside asyncua. Read this package first when upgrading it."""

from gateway.servers.opcua.asyncua_overrides.listener import Listener
from gateway.servers.opcua.asyncua_overrides.server import Core

__all__ = ["Core", "Listener"]
