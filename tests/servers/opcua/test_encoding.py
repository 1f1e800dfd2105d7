from datetime import UTC, datetime

import pytest
from asyncua.ua.ua_binary import struct_to_binary

from gateway.servers.opcua.encoding import encoder, ticks
from gateway.servers.opcua.values import NodeSource, choice_of, data_value, value_of
from gateway.tags import Quality, Sample, Tag, TagType

NOW = 1_800_000_000.9999996
VALUES = {
    TagType.FLOAT: -0.1,
    TagType.INT: 65535,
    TagType.BOOL: True,
    TagType.ENUM: 1,
    TagType.TEXT: "45 °C",
    TagType.ARRAY: (1.5, -2.0),
}


@pytest.mark.parametrize("quality", Quality)
@pytest.mark.parametrize(
    ("kind", "convert"), [*((kind, value_of) for kind in TagType), (TagType.ENUM, choice_of)]
)
def test_a_sample_is_encoded_as_asyncua_would(kind, convert, quality):
    tag = Tag("a.b", kind, choices=("off", "on"))
    sample = Sample(None if quality is Quality.BAD else VALUES[kind], quality, 1_700_000_000.123457)
    expected = data_value(convert(tag, sample), sample, datetime.fromtimestamp(NOW, UTC))
    assert encoder(NodeSource(tag, convert))(sample, ticks(NOW)) == struct_to_binary(expected)
