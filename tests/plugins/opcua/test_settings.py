"""The device's config, and the conversions that need no server."""

import re
import subprocess
import sys
import uuid
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmc_gateway_devices.opcua.addresses import Address, parse_address
from dmc_gateway_devices.opcua.numbers import NUMBER_TYPES
from dmc_gateway_devices.opcua.paths import parse_member, path_text
from gateway.config import load_config
from gateway.errors import InputError
from rigs.configs import ROOT, saved

DEVICE = """
[devices.plc]
type = "opcua"
url = "opc.tcp://127.0.0.1"
points.u = { node = "nsu=urn:x;s=Valve", input = true, range = [0, 100] }
"""
Y = 'points.y = { node = "ns=2;i=1"'


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ('nsu=http://x/a%3Bb;s="DB1"."x";y', Address("http://x/a;b", '"DB1"."x";y')),
        ("ns=0;i=2259", Address(0, 2259)),
        ("b=AQI=", Address(None, b"\1\2")),
        (f"ns=3;g={uuid.UUID(int=9)}", Address(3, uuid.UUID(int=9))),
    ],
)
def test_every_kind_of_node_id_is_understood(text, address):
    assert parse_address(text) == address


def test_a_member_is_a_path_of_names_and_indexes():
    path = parse_member('"DB.1".Zone 2[1, 0][3].Power')
    assert path == ("DB.1", "Zone 2", (1, 0), (3,), "Power")
    assert parse_member(path_text(path)) == path


PARTS = st.text("0123456789;=%-aQ٣\n\0", max_size=12) | st.integers(-1, 2**33).map(str)


@given(st.sampled_from(["ns", "nsu"]), PARTS | st.just("2"), st.sampled_from("isgbx"), PARTS)
def test_any_text_is_an_address_that_can_be_sent_or_a_value_error(prefix, namespace, kind, identifier):
    with suppress(ValueError):
        address = parse_address(f"{prefix}={namespace};{kind}={identifier}")
        assert not isinstance(address.namespace, int) or 0 <= address.namespace < 2**16
        assert not isinstance(address.identifier, int) or 0 <= address.identifier < 2**32


@given(st.sampled_from([kind for kind in NUMBER_TYPES.values() if kind.whole]), st.floats())
def test_a_whole_number_is_the_nearest_or_is_refused_and_never_wraps(kind, value):
    if kind.low <= value <= kind.high:
        assert abs(kind.convert(value) - value) <= 0.5
    elif not kind.low - 1 < value < kind.high + 1:
        with pytest.raises(ValueError, match=r"does not fit|outside"):
            kind.convert(value)


def test_rounding_never_leaves_the_points_range():
    assert [NUMBER_TYPES[4].convert(value, (0.4, 9.6)) for value in (0.4, 9.6)] == [1, 9]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('points.y = { node = "Valve" }', "points.y.node: this is no NodeId"),
        ('points.y = { node = "s=Valve" }', "points.y: no namespace is named"),
        ('points.y = { node = "ns=2;i=x" }', "use s= for a name"),
        ('points.y = { node = "ns=2;i=1", safe_value = 0 }', "only an input has a safe_value"),
        ('points.y = { node = "nsu=urn:x;s=Valve", input = true }', "would write the same node"),
        (
            'points.y = { node = "nsu=urn:x;s=Valve", index = 1, input = true, write_by_range = true }',
            "would write the same part",
        ),
        (f"{Y}, index = 1, input = true }}", "say in one way how the element is written"),
        (f"{Y}, index = 1, input = true, write_by_range = true, read_modify_write = true }}", "in one way"),
        (f"{Y}, index = 1, write_by_range = true }}", "is for an input with an `index` and no `member`"),
        (f"{Y}, index = -1 }}", "points.y.index: give a whole number from 0"),
        (f"{Y}, index = [1, true] }}", "one for each dimension"),
        (f'{Y}, member = "a..b" }}', "points.y.member: this is no member"),
        (
            f'{Y}, member = "a", input = true }}',
            "the member's own node if the server has one, or add read_mod",
        ),
        (f"{Y}, input = true, read_modify_write = true }}", "is for an input with an `index` or a `member`"),
        (f'{Y}, input = true, readback = "Valve" }}', "points.y.readback: this is no NodeId"),
        (f"{Y}, input = true, readback = {{}} }}", "give a NodeId, or a table"),
        (f'{Y}, input = true, readback = {{ membre = "a" }} }}', "did you mean 'member'"),
        (f"{Y}, scale = 0 }}", "`scale` cannot be 0"),
        (f"{Y}, raw_range = [0, 1] }}", "needs the `range`"),
        (f"{Y}, raw_range = [0, 1], range = [0, 1], offset = 1 }}", "`raw_range` and `offset` both"),
        ("poll_period = 5", "raise it above poll_period"),
        ('server_certificate = "plc.der"', "secures nothing without a policy"),
        ('security_policy = "Basic256Sha256"', "say which server to trust"),
        ('user = "apc"\npassword_env = "P"', "the password would travel unprotected"),
        ('user = "apc"\nallow_clear_password = true', "a user needs one password"),
        ('password = "tr0ub4dor"', "unknown key; did you mean 'password_"),
    ],
)
def test_a_mistake_is_named_with_its_fix(tmp_path, line, words):
    with pytest.raises(InputError, match=re.escape(words)) as caught:
        load_config(saved(tmp_path, DEVICE + line))
    assert "tr0ub4dor" not in str(caught.value)


@pytest.mark.parametrize(
    "url", ["opc.tcp://a:tr0ub4dor@plc", "opc.tcp://a:tr0ub4dor", "plc:4840", "opc.tcp://["]
)
def test_a_bad_url_is_refused_without_being_repeated(tmp_path, url):
    with pytest.raises(InputError, match=r"devices\.plc\.url") as caught:
        load_config(saved(tmp_path, DEVICE.replace("opc.tcp://127.0.0.1", url)))
    assert "tr0ub4dor" not in str(caught.value)


def test_the_port_defaults_to_the_standard_one(tmp_path):
    assert load_config(saved(tmp_path, DEVICE)).devices["plc"].settings.url == "opc.tcp://127.0.0.1:4840"


def test_loading_the_plugin_does_not_import_asyncua():
    script = "import sys, dmc_gateway_devices.opcua.device; sys.exit('asyncua' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, timeout=100).returncode == 0


def test_the_manuals_samples_load_and_make_no_files(tmp_path):
    page = (ROOT / "docs" / "opcua-devices.md").read_text(encoding="utf-8")
    path = saved(tmp_path, "".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)))
    assert load_config(path).devices["plc"].settings.secured
    assert list(tmp_path.iterdir()) == [path]
