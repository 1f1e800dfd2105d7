"""Every place where the server reaches inside asyncua. CONTRIBUTING.md says how to upgrade that library.

Each file imports only those after it: listener, channel, server, session, monitoring, watches.
A test holds the two lists below to the code.

Methods that replace or extend asyncua's, and why:

Listener.start: It serves on a socket that is bound already, so a port in use is known early.
Listener.stop: It does not wait for its clients.
Listener._make_protocol: Each connection is a `_ClientConnection`.
_ClientConnection.connection_made: Connections are capped, and each gets a `SecureChannel`.
_ClientConnection.connection_lost: asyncua would keep a closed connection's buffers for ten seconds.
_ClientConnection.data_received: asyncua would collect up to 4 GB before it checks a message's size.
SecureChannel.process: asyncua adopts a certificate before its signature is checked, and goes on after
    a failure.
SecureChannel._process_message: asyncua takes logins and writes on an unsecured channel of a secured server,
    attaches a session before its credentials are checked, and has no BrowseNext. Read is encoded here,
    for speed.
SecureChannel.send_response: A client that asks and does not read is dropped.
SecureChannel.close: A session that outlives its connection lets go of this channel.
GatewayServer.load_standard_address_space: Nodes are built when first asked for, and not 6,000 at the start.
GatewayServer.register_server: asyncua lets anybody register, without a login.
GatewayServer.stop: It closes the sessions, and does not wait out asyncua's sleep of one second.
Session.__str__: asyncua's shows the secret token.
Session.create_session: A timeout of NaN would never run out, nor would a session that is never activated.
Session.close_session: It frees the channel, and always deletes the subscriptions.
Session.write: Writes go to the tag table, with the user's role, and wait for the disk in a thread.
Session.history_read: The history is the store's, and is read in a thread.
Session.browse: Results come in pages, as the client asks.
Session.browse_next: It gives the later pages.
Session.call: No method may be called.
Session.create_subscription: It is capped, gets an id that no other session has, and our monitored items.
Session.create_monitored_items: They are capped for each session and for the server.
Session.transfer_subscriptions: asyncua would report success and then publish nothing.
MonitoredItems._create_data_change_monitored_item: Values come from the tag table, encoded once for all.
    asyncua's deadband also misses a slow ramp and a change of quality.
MonitoredItems._create_events_monitored_item: Filters are checked and capped, and the queue has a fixed size.
MonitoredItems._modify_monitored_item: asyncua's would lift the cap on the queue.
MonitoredItems._set_monitoring_mode: The items of values are our own.
MonitoredItems._delete_monitored_items: Likewise.
MonitoredItems.delete_all_monitored_items: Likewise.
_WhereClause._eval_el: asyncua's OfType takes no subtype, and it works a shared element out each time.
_WhereClause._eval_op: An event's fields are those of our `Notice`.

Private attributes of asyncua that are used, and what for:

_server, _policies, _setup_server_nodes, _close_task_loop: The parts of a start, for `Listener.start`.
_buffer: The size of a message that is still arriving.
_transport, _connection: A channel's socket and its security, to check requests and send encoded answers.
_publish_requests, _publish_results_subs: Cleared when a session leaves its channel.
_nodes, _add_node_attributes: The address space, which is replaced by one that builds nodes on demand.
_suitable_reftype: Cached, or Browse would walk the tree of reference types for every reference.
_external_sessions: The list of sessions.
_start_timeout_watchdog: Started with the session, and not only with its activation.
_sub_id_counter: Each session has a subscription service of its own, so that none can change another's.
_monitored_items, _monitored_events, _monitored_item_counter: The items of events, beside ours of values.
_triggered_datachanges, _pop_triggered_datachanges: A subscription takes its changes from our `Outbox`.
"""

from gateway.servers.opcua.asyncua_overrides.listener import Listener
from gateway.servers.opcua.asyncua_overrides.server import GatewayServer

__all__ = ["GatewayServer", "Listener"]
