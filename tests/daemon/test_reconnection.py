"""Outside clients hold a subscription through cuts of the network and restarts of the real daemon."""

import signal
import struct
import time
from contextlib import ExitStack
from itertools import count
from urllib.parse import urlsplit

import pytest
from cryptography.hazmat.primitives.serialization import Encoding
from pymodbus.client import ModbusTcpClient

from gateway.protocols.opcua.certificates import key_as_pem
from gateway.tags import Role
from tests.daemon.link import Link
from tests.daemon.process import running, unhurried
from tests.outside.subscribers import COMMANDS, subscriber
from tests.servers.opcua.secured import PASSWORD, Site, key
from tests.support import PATIENCE, free_port, wait_until

SETPOINT, HEARTBEAT = "lab.T1.setpoint", "lab.heartbeat"
INTERVAL, LIFETIME = 0.5, 6  # seconds
BACK_WITHIN = 10  # seconds, from the link's return to a fresh value
MOST_REQUESTS = 100  # to connect and subscribe anew; a client that is in a storm sends 200 a second


class Plant:
    """A daemon behind a link, and an outside client on the link's other side."""

    def __init__(self, stack, folder, make, secure):
        self._stack, self._folder, self._setpoints = stack, folder, count(30)
        self._overrides = [
            f"opcua.port={free_port()}",
            f"opcua.secure={str(secure).lower()}",
            *unhurried("lab"),
        ]
        credentials = self._credentials() if secure else None
        self.start()
        self.link = stack.enter_context(Link(urlsplit(self.daemon.url).port))
        timing = {"interval": 1000 * INTERVAL, "keep_alive": 2, "lifetime": int(LIFETIME / INTERVAL)}
        settings = {"url": self.link.url, "tags": [SETPOINT, HEARTBEAT], "secure": credentials, **timing}
        self.client = stack.enter_context(subscriber(make, folder / "client", **settings))
        wait_until(lambda: self.client.values(SETPOINT), "the first value")

    def start(self):
        self.daemon = self._stack.enter_context(
            running(self._folder, *self._overrides, flags=["--speed", "10"])
        )

    def move_setpoint(self):
        """Over Modbus, which the link does not carry. The tag then stands still, so a lost change shows."""
        self.setpoint = next(self._setpoints)
        write_float(self.daemon.modbus_port, 3008, self.setpoint)

    def expect_recovery(self, after, within=BACK_WITHIN):
        began, traffic, beats = time.monotonic(), self.link.traffic, len(self.client.values(HEARTBEAT))
        wait_until(
            lambda: (
                self.client.values(SETPOINT)[-1] == self.setpoint
                and len(self.client.values(HEARTBEAT)) > beats
            ),
            f"fresh values after {after}",
            within,
        )
        seconds = time.monotonic() - began
        self.move_setpoint()
        wait_until(
            lambda: self.client.values(SETPOINT)[-1] == self.setpoint, f"the next change after {after}"
        )
        requests = self.link.traffic - traffic
        assert requests <= MOST_REQUESTS + (time.monotonic() - began) / INTERVAL, after
        print(f"after {after}: {seconds:.1f} s, {requests} requests")

    def _credentials(self):
        state = self._folder / "state"
        site = Site("", state)
        site.users.add("olga", Role.VIEWER, PASSWORD)
        certificate = site.certificate()
        (self._folder / "hmi.pem").write_bytes(certificate.parsed.public_bytes(Encoding.PEM))
        (self._folder / "hmi.key").write_bytes(key_as_pem(key()))
        files = {"certificate": self._folder / "hmi.pem", "key": self._folder / "hmi.key"}
        login = {"user": "olga", "password": PASSWORD}
        return {"uri": certificate.uri, "server_certificate": state / "pki" / "server.der", **files, **login}


def write_float(port, address, value):
    with ModbusTcpClient("127.0.0.1", port=port, timeout=PATIENCE) as master:
        assert not master.write_registers(address, struct.unpack(">HH", struct.pack(">f", value))).isError()


@pytest.mark.parametrize("secure", [False, True], ids=["open", "secured"])
@pytest.mark.parametrize("make", COMMANDS)
def test_a_subscriber_gets_fresh_values_after_each_kind_of_outage(tmp_path, make, secure):
    with ExitStack() as stack:
        plant = Plant(stack, tmp_path, make, secure)
        stack.callback(lambda: print(plant.client.log))
        for outage, seconds in [
            (plant.link.cut, 1),
            (plant.link.black_hole, 1.5),
            (plant.link.cut, LIFETIME + 1),
        ]:
            with outage():
                plant.move_setpoint()
                time.sleep(seconds)
            plant.expect_recovery(f"a {outage.__name__} of {seconds} s")
        with plant.link.stall():
            plant.move_setpoint()
            time.sleep(LIFETIME + 6)  # the lifetime begins when ten waiting requests have been used up
        plant.expect_recovery("a stall", within=PATIENCE)  # TCP decides when it tries again
        for how in (signal.SIGTERM, signal.SIGKILL):
            plant.daemon.stop(how)
            plant.start()
            plant.move_setpoint()
            plant.expect_recovery(f"a restart by {how.name}")
