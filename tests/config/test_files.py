import json

import pytest

from gateway.config import load_config
from gateway.errors import InputError
from rigs.configs import LINEAR, saved

MODEL = {
    "format": 1,
    "period": 2,
    "inputs": ["d", "u", "unused"],
    "outputs": ["y"],
    "step": {"y": {"u": [1, 2], "d": [0, 4]}},
    "note": "further keys are allowed",
}


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "other.toml"
    path.write_bytes(LINEAR.replace("\n", line_end).encode(encoding))
    assert load_config(path).tags == load_config(saved(tmp_path)).tags


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a = 1\nperiod = 2,5", "line 2: .*use a decimal point"),
        ("type = \u201ctclab\u201d".encode(), "use straight quotes"),
        (b"type = tclab", "put text in quotes"),
        (b"PK\x03\x04\x00\x00", "not text"),
        (b"a = " + b"[" * 5000, "TOML"),
        (b"#" * (10 * 2**20 + 1), "larger than the limit of 10 MB"),
    ],
    ids=range(6),
)
def test_a_file_that_is_no_toml_is_explained(tmp_path, content, message):
    (tmp_path / "config.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "config.toml")


def with_model_file(folder, text):
    (folder / "model.json").write_text(text, encoding="utf-16")
    return load_config(saved(folder), ["controllers.c.model=model.json", "devices.plant.model=model.json"])


def test_a_model_file_is_found_beside_the_config_matched_by_name_and_resampled(tmp_path):
    step = with_model_file(tmp_path, json.dumps(MODEL)).controllers["c"].design.step
    assert step[:5, 0].T.tolist() == [[0.5, 1, 1.5, 2, 2], [0, 0, 2, 4, 4]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "its format is 2 and this release reads 1"),
        ({"format": None}, "no model file"),
        ({"period": 0}, "period: input should be greater than 0"),
        ({"inputs": ["u", "d"], "outputs": ["Y"], "step": {}}, "has no output 'y'; did you mean 'Y'"),
        ({"step": {"y": {"u": [1, float("nan")]}}}, r"step.y.u\[1\]: input should be a finite number"),
        ({"step": {"z": {"u": [1]}}}, "step.z.u: list both names"),
    ],
)
def test_a_faulty_model_file_is_explained(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        with_model_file(tmp_path, json.dumps(MODEL | change))


def test_a_model_file_that_is_cut_short_is_explained(tmp_path):
    with pytest.raises(InputError, match=r"model\.json: it is not JSON"):
        with_model_file(tmp_path, json.dumps(MODEL)[:-9])
