import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from gateway.config import load_config
from gateway.errors import InputError
from rigs.configs import ROOT, saved
from tests.plugins.modbus.support import make, word

HOST = 'host = "127.0.0.1"'
SOUND = 'address = 0, type = "int16"'
WRITE_ONLY = f"{SOUND}, input = true, write_only = true"
APART = 'points.b = { address = 9, type = "int16" }'


@pytest.mark.parametrize(
    ("device", "point", "message"),
    [
        (HOST, 'type = "int16"', "give either `address`"),
        (HOST, f"{SOUND}, reference = 40001", "give either `address`"),
        (HOST, 'address = 40001, type = "int16"', "looks like a reference; write reference = 40001"),
        (HOST, 'address = 400001, type = "int16"', "outside 0 to 65535"),
        (HOST, 'address = 65535, type = "int32"', "outside 0 to 65534"),
        (HOST, 'reference = 40000, type = "int16"', "40000 is no reference"),
        (HOST, "reference = 1", '"00001" in quotes'),
        (HOST, 'reference = 30001, table = "holding"', "is in the table 'input'"),
        (HOST, "address = 0", "a register needs a `type`"),
        (HOST, f"{SOUND}, bit = 1", "a single bit cannot hold"),
        (HOST, 'reference = "00001", bit = 1', "leave `bit` out"),
        (HOST, 'reference = "00001", scale = 2', "has no `scale`"),
        (HOST, f"{SOUND}, scale = 0", "cannot be 0"),
        (HOST, f"{SOUND}, raw_range = [0, 1]", "needs the `range`"),
        (HOST, f"{SOUND}, raw_range = [0, 1], range = [0, 1], offset = 1", "keep one"),
        (HOST, f"{SOUND}, safe_value = 0", "add input = true"),
        (HOST, f'{SOUND}, table = "input", input = true', "cannot be written"),
        (HOST, f"{SOUND}, input = true, range = [0, 100], scale = 0.001", "100 does not fit int16"),
        (HOST, f"{SOUND}, input = true, range = [0, 1], safe_value = 2", "outside `range`"),
        (HOST, f"{SOUND}, input = true, readback = {{ reference = 10001 }}", "make them alike"),
        (HOST, f"{SOUND}, scael = 1", "did you mean 'scale'"),
        ("", SOUND, "give either `host`"),
        (f"{HOST}\nbaud = 9600", SOUND, "`baud` is not used over TCP"),
        (f'{HOST}\nframing = "rtu"\nunit_id = 255', SOUND, "give 1 to 247"),
        (f'{HOST}\nframing = "rtu"\nown_connection = true', SOUND, "leave `own_connection` out"),
        (f"{HOST}\necho = true", SOUND, 'without framing = "rtu"'),
        ('serial_port = "tty"\nframing = "tcp"', SOUND, "`framing` is not used on a serial port"),
        (f'{HOST}\nwide_write = "split"\nwrite_function = "multiple"', SOUND, "keep one"),
        (HOST, f"{SOUND}, write_only = true", "only an input can be `write_only`"),
        (f"{HOST}\npoints.b = {{ address = 0, bit = 1 }}", WRITE_ONLY, "but b is read at holding 0"),
        (HOST, f"{WRITE_ONLY}, readback = {{ address = 0 }}", "but a is read at holding 0"),
        (
            f'{HOST}\nbit_write = "read-modify-write"',
            "address = 0, bit = 1, input = true, write_only = true",
            "cannot read its register first",
        ),
        (f"{HOST}\nrequest_pause = 1\n{APART}", SOUND, "2 reads in a poll, readings get 3 s old; raise"),
        (
            f"{HOST}\nrequest_pause = 20\nmax_age = 99\n{APART}",
            f"{SOUND}, input = true",
            "move can take 60 s",
        ),
        ('serial_port = "tty"\nunit_id = 0', SOUND, "give 1 to 247"),
        (f"{HOST}\npoll_period = 5", SOUND, "older than `max_age`"),
        (f"{HOST}\nmax_registers = 1", 'address = 0, type = "int32"', "raise `max_registers`"),
        (f"{HOST}\npoints.b = {{ address = 0, bit = 1, input = true }}", f"{SOUND}, input = true", "overlap"),
    ],
)
def test_a_mistake_gets_one_line_with_the_fix(tmp_path, device, point, message):
    with pytest.raises(InputError) as caught:
        load_config(saved(tmp_path, f'[devices.plc]\ntype = "modbus"\n{device}\npoints.a = {{ {point} }}'))
    (line,) = str(caught.value).splitlines()
    assert message in line


def test_a_high_address_is_taken_once_its_table_is_named():
    assert list(make({"a": word(40001, table="holding")}, host="127.0.0.1").points) == ["a"]


def test_the_samples_in_the_manual_load(tmp_path):
    text = (ROOT / "docs" / "modbus-devices.md").read_text(encoding="utf-8")
    config = load_config(saved(tmp_path, "".join(re.findall(r"```toml\n(.*?)```", text, re.DOTALL))))
    assert (list(config.devices), config.warnings) == (["plc", "meter", "drive"], [])


NUMBERS = st.integers(-2, 70000) | st.floats() | st.sampled_from([5e-324, 1e308, 40001, 10**400])


@given(
    st.fixed_dictionaries(
        {"address": st.integers(-1, 65536), "type": st.sampled_from(["int16", "uint64", "float32", "bool"])},
        optional=dict.fromkeys(("scale", "offset", "safe_value", "bit"), NUMBERS)
        | {key: st.lists(NUMBERS, min_size=2, max_size=2) for key in ("range", "raw_range")}
        | {"reference": NUMBERS | st.text(max_size=7)},
    )
)
def test_any_input_is_refused_or_has_a_safe_value_within_its_range(keys):
    try:
        point = make({"a": keys | {"input": True}}, host="127.0.0.1").points["a"]
    except ValidationError:
        return
    assert None in (point.range, point.safe_value) or point.range[0] <= point.safe_value <= point.range[1]
