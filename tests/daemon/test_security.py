"""A secured daemon, as node-opcua and the commands meet it."""

import json
import re
import time
from itertools import pairwise

import pytest

from gateway.protocols.opcua.certificates import Certificate
from gateway.protocols.opcua.trust import TrustList
from gateway.servers.opcua.security.users import Users
from gateway.tags import Role
from tests.cli.in_process import cli
from tests.daemon.process import running
from tests.outside.node_opcua import node_client
from tests.support import wait_until

__all__ = ["cli"]

PASSWORD, WRONG = "correct-horse-staple", "wrong-horse-staple"
ENCRYPTED = {"policy": "Aes256_Sha256_RsaPss", "mode": "SignAndEncrypt"}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    state = folder / "state"
    for name, role in (("olga", Role.OPERATOR), ("vera", Role.VIEWER)):
        Users(state).add(name, role, PASSWORD)
    flags = ["--state-dir", state, "--speed", "100"]
    with running(folder, "opcua.secure=true", 'log.level="debug"', flags=flags) as started:
        started.state = state
        yield started


def assert_nothing_secret_is_logged(daemon):
    wait_until(lambda: "login refused" in daemon.err, "the log")
    secrets = [PASSWORD, WRONG, (daemon.state / "pki/own/key.pem").read_text().splitlines()[2]]
    secrets += [user.password_hash[-64:] for user in Users(daemon.state).all().values()]
    assert [secret for secret in secrets if secret in daemon.err + daemon.out] == []


def test_node_opcua_is_refused_four_ways_and_then_operates_the_plant_encrypted(daemon):
    clients = TrustList(daemon.state / "pki")
    with node_client() as node:

        def log_in(user, password=PASSWORD):
            node.call("connect", url=daemon.url, user=user, password=password, **ENCRYPTED)

        with pytest.raises(RuntimeError, match=r"End point must exist .* securityMode = None"):
            node.call("connect", url=daemon.url)
        with pytest.raises(RuntimeError, match="BadCertificateUntrusted"):
            log_in("olga")
        clients.trust(clients.rejected()[-1])
        with pytest.raises(RuntimeError, match="BadUserAccessDenied"):
            log_in("olga", WRONG)
        log_in("vera")
        assert node.write("lab.T1.setpoint", 50) == "BadUserAccessDenied"

        log_in("olga")
        # Both the request and the answer take several chunks.
        assert node.values(["lab.T1.high", "lab.Q1.max_move"] * 4000) == [60, 10] * 4000
        events, ramp = node.events(), node.subscribe("lab.T2.setpoint", deadband=1)
        start = node.value("lab.T2.setpoint")
        for step in range(1, 11):
            assert node.write("lab.T2.setpoint", start + step / 4) == "Good"
            beat = node.value("lab.heartbeat")
            wait_until(lambda beat=beat: node.value("lab.heartbeat") != beat, "a cycle")
        wait_until(lambda: len(ramp()) >= 2, "the ramp to pass the deadband")
        assert all(after.value - before.value > 1 for before, after in pairwise(ramp()))

        assert node.write("lab.mode", 0, "Int32") == "Good"
        changes = wait_until(
            lambda: [event for event in events() if "manual" in event["Message"]], "an event"
        )
        assert (changes[0]["EventType"], changes[0]["SourceName"]) == ("ns=1;s=StateEventType", "lab")

        def recorded():
            values = [
                sample.value for sample in node.history("lab.T2.setpoint", 1, time.time() + 1e6, page=25)
            ]
            return values[-1:] == [start + 2.5] and values

        values = wait_until(recorded, "the history")
        assert values[0] == start
        assert values == sorted(values)
    assert_nothing_secret_is_logged(daemon)


def test_the_commands_lead_from_a_first_attempt_to_a_write(daemon, cli):
    state, url = f"--state-dir {daemon.state}", f"--url {daemon.url}"
    login = f"{url} --user emil"
    assert cli(f"user add emil operator {state}", PASSWORD) == (0, "emil: added as operator\n")
    server = re.search(r"unknown; .* --trust-server (\w+)", cli(f"read {login}", PASSWORD)[1])[1]
    assert server in Certificate.read(daemon.state / "pki/own/certificate.der").fingerprint
    _, untrusted = cli(f"read {login} --trust-server {server}", PASSWORD)
    client = re.search(r"`dmc-gateway cert trust (\w+)`", untrusted)[1]
    assert cli(f"cert trust {client} {state}")[1].startswith(f"trusted {client}")

    assert "needs a login; give --user" in cli(f"watch --once {url}")[1]
    assert "T1" in cli(f"watch --once {login}", PASSWORD)[1]
    code, printed = cli(f"write lab.T1.setpoint 47 lab.T1.weight 2 {login}", PASSWORD)
    stored, refused = printed.splitlines()
    assert (code, stored) == (2, "lab.T1.setpoint = 47 degC")
    assert "the role of emil does not allow it" in refused
    assert json.loads(cli(f"read lab.T1.setpoint --format json {login}", PASSWORD)[1])[0]["value"] == 47
    # A password, typed into the wrong field.
    assert "password is wrong" in cli(f"read {url} --user {PASSWORD}", WRONG)[1]
    assert_nothing_secret_is_logged(daemon)
