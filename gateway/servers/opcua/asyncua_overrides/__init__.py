"""Every place where the server reaches inside asyncua. CONTRIBUTING.md says how to upgrade that library.

asyncua gives the server its encoding, secure channels, discovery and the standard's nodes. Sessions and all
their services are the gateway's own, since asyncua's depart from Part 4 and do not keep clients apart.

Each file imports only those after it: listener, channel, server.
A test holds the two lists below to the code.

Methods that replace or extend asyncua's, and why:

Listener.start: It serves on a socket that is bound already, so a port in use is known early.
Listener.stop: It does not wait for its clients.
Listener._make_protocol: Each connection is a `_ClientConnection`.
_ClientConnection.connection_made: Connections are capped, and each gets a `SecureChannel`.
_ClientConnection.connection_lost: asyncua would keep a closed connection's buffers for ten seconds.
_ClientConnection.data_received: asyncua would collect up to 4 GB before it checks a message's size.
_ClientConnection._activation_watchdog: asyncua's looks only once, and for a session of its own kind.
SecureChannel.process: asyncua adopts a certificate before its signature is checked, and goes on after
    a failure. Its Acknowledge has the two buffer sizes the wrong way round.
SecureChannel._process_message: All but discovery goes to our own services. asyncua would also take logins
    and writes on an unsecured channel of a secured server, and let anybody register another server.
SecureChannel.send_response: A client that asks and does not read is dropped.
SecureChannel.close: Its sessions wait for their client to come back.
GatewayServer.load_standard_address_space: Nodes are built when first asked for, and not 6,000 at the start.
GatewayServer.stop: It closes the sessions.

Private attributes of asyncua that are used, and what for:

_server, _policies, _setup_server_nodes, _close_task_loop: The parts of a start, for `Listener.start`.
_buffer: The size of a message that is still arriving.
_transport, _connection: A channel's socket and its security, to check requests and send encoded answers.
_limits: A channel's buffer sizes, which its Hello settles.
_nodes, _add_node_attributes: The address space, which is replaced by one that builds nodes on demand.
"""

from gateway.servers.opcua.asyncua_overrides.listener import Listener
from gateway.servers.opcua.asyncua_overrides.server import GatewayServer

__all__ = ["GatewayServer", "Listener"]
