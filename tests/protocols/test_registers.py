import math
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.protocols.modbus.registers import RegisterFormat

ORDERS = st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"])
LIMITS = {
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (0, 2**16 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (0, 2**32 - 1),
}


def words(text):
    return tuple(int(word, 16) for word in text.split())


@pytest.mark.parametrize(
    ("kind", "order", "value", "registers"),
    [
        ("float32", "ABCD", 123456.0, "47F1 2000"),
        ("float32", "CDAB", 123456.0, "2000 47F1"),
        ("float32", "BADC", 123456.0, "F147 0020"),
        ("float32", "DCBA", 123456.0, "0020 F147"),
        ("float64", "ABCD", math.pi, "4009 21FB 5444 2D18"),
        ("float64", "CDAB", math.pi, "2D18 5444 21FB 4009"),
        ("float64", "BADC", math.pi, "0940 FB21 4454 182D"),
        ("float64", "DCBA", math.pi, "182D 4454 FB21 0940"),
        ("uint32", "CDAB", 0x01020304, "0304 0102"),
        ("int32", "ABCD", -2, "FFFF FFFE"),
        ("int16", "ABCD", -2, "FFFE"),
        ("uint16", "DCBA", 0x0102, "0102"),
    ],
)
def test_a_number_lies_in_registers_by_type_and_byte_order(kind, order, value, registers):
    assert RegisterFormat(kind, order).encode(value) == words(registers)
    assert RegisterFormat(kind, order).decode(words(registers)) == value


@pytest.mark.parametrize(("scale", "value", "register"), [(10, 45.1, 451), (0.07, 100, 7), (0.1, 30, 3)])
def test_a_scaled_register_decodes_to_the_decimal_meant(scale, value, register):
    assert RegisterFormat("int16", scale=scale).encode(value) == (register,)
    assert RegisterFormat("int16", scale=scale).decode([register]) == value


def test_an_integer_type_rounds_to_the_nearest():
    assert RegisterFormat("int16", scale=10).encode(45.16) == (452,)
    assert RegisterFormat("int16", scale=10).encode(-0.16) == (0xFFFE,)


@pytest.mark.parametrize("kind", LIMITS)
@given(data=st.data(), order=ORDERS)
def test_an_integer_comes_back_whole_or_is_refused_and_never_wraps(kind, data, order):
    low, high = LIMITS[kind]
    number = data.draw(st.sampled_from([low - 1, low, high, high + 1]) | st.integers(-3 * high, 3 * high))
    registers = RegisterFormat(kind, order).encode(number)
    if low <= number <= high:
        assert RegisterFormat(kind, order).decode(registers) == number
    else:
        assert registers is None


@pytest.mark.parametrize("kind", ["float32", "float64", *LIMITS])
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 1e308])
def test_what_is_not_finite_once_scaled_has_no_registers(kind, value):
    assert RegisterFormat(kind, scale=10).encode(value) is None


def test_a_double_beyond_float32_has_no_registers():
    assert RegisterFormat("float32").encode(1e39) is None


@pytest.mark.parametrize(
    ("kind", "marker"),
    [
        ("float32", "7FC0 0000"),
        ("float64", "7FF8 0000 0000 0000"),
        ("int16", "8000"),
        ("uint16", "FFFF"),
        ("int32", "8000 0000"),
        ("uint32", "FFFF FFFF"),
    ],
)
def test_each_type_has_a_marker_for_no_value_whatever_the_scale(kind, marker):
    assert RegisterFormat(kind, scale=10).marker == words(marker)


@given(st.floats(width=32, allow_nan=False, allow_infinity=False), ORDERS)
def test_a_float32_keeps_its_bits_through_decoding(number, order):
    form = RegisterFormat("float32", order)
    assert struct.pack(">f", form.decode(form.encode(number))) == struct.pack(">f", number)


@given(st.integers(-999_999, 999_999), st.integers(-20, 20))
def test_a_decimal_of_six_digits_survives_float32(digits, exponent):
    typed = float(f"{digits}e{exponent}")
    assert RegisterFormat("float32").decode(RegisterFormat("float32").encode(typed)) == typed


def test_a_float32_decodes_to_the_digits_that_numpy_prints():
    for bits in np.random.default_rng(1).integers(0, 0x7F80_0000, 500, dtype=np.uint32):
        assert RegisterFormat("float32").decode(divmod(int(bits), 0x10000)) == float(
            str(bits.view(np.float32))
        )


def test_nan_and_infinity_decode_as_themselves():
    assert math.isnan(RegisterFormat("float32", scale=10).decode(words("FFA0 0001")))
    assert RegisterFormat("float32", scale=10).decode(words("FF80 0000")) == -math.inf
