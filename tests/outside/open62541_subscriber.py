"""Holds a subscription with open62541, through the package `o6`, as node/subscriber.js does with node-opcua.

It is a program and never imported: without a licence, `o6` ends its process after ten minutes.
open62541 leaves two things to its application: to connect again after a failed try, and to subscribe anew
once it reports that the subscription has gone.
"""

import json
import sys
import threading
import time
from pathlib import Path

import o6


def subscribe(client, tags, timing):
    """Returns an event that is set when the subscription has gone."""
    gone = threading.Event()

    def teller(tag):
        return lambda value: print(json.dumps([tag, float(value)]), flush=True)

    subscription = client.createSubscription(
        *timing, onStatusChange=lambda *_: gone.set(), onDeleted=lambda _: gone.set()
    )
    for tag in tags:
        node = f"nsu=urn:dmc-gateway:tags;s={tag}"
        client.monitor(node, teller(tag), 0, subscription=subscription, queueSize=100)
    return gone


def main(url, tags, interval, keep_alive, lifetime, folder, secure):
    security = secure and {
        "certificate": Path(secure["certificate"]),
        "privateKey": Path(secure["key"]),
        "trustList": [Path(secure["server_certificate"])],
        "applicationUri": secure["uri"],
        "securityMode": 3,
        "securityPolicy": "http://opcfoundation.org/UA/SecurityPolicy#Basic256Sha256",
        "username": secure["user"],
        "password": secure["password"],
    }
    client = o6.Client(url, **(security or {}))
    gone = threading.Event()
    gone.set()
    while True:
        try:
            if client.state[2] != o6.StatusCode.GOOD or client.state[0] == o6.SecureChannelState.CLOSED:
                client.connect(createDefaultSubscription=False)
            if gone.is_set() and client.connected:
                gone = subscribe(client, tags, (interval, lifetime, keep_alive))
        except Exception as error:
            print(repr(error), file=sys.stderr)
        time.sleep(0.5)


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
