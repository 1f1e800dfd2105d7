"""`identify` with default options on public recordings of TCLab boards, which the repository lacks."""

import shlex
import tomllib

import numpy as np
import pytest

from gateway.config import load_config
from rigs.configs import ROOT
from tests.cli.identifying import identify

DATA = ROOT.parent / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the recordings in ../shared/data are absent")

# In °C per %: what the recordings' own description gives for six boards.
USUAL = {
    ("T1", "Q1"): (0.46, 0.73),
    ("T1", "Q2"): (0.05, 0.38),
    ("T2", "Q1"): (0.11, 0.40),
    ("T2", "Q2"): (0.24, 0.71),
}
HEATERS = {"inputs": "Q1=Heater 1,Q2=Heater 2", "outputs": "T1=Temperature 1,T2=Temperature 2"}


def fit(folder, name, flags="", inputs="Q1,Q2", outputs="T1,T2"):
    return identify(folder, flags, shlex.quote(str(DATA / name)), inputs, outputs)


def assert_like_a_board(done, inputs=("Q1", "Q2")):
    """Each heater warms its own sensor, and every interval reaches into what other boards have."""
    assert (done.model["inputs"], done.model["outputs"]) == ([*inputs], ["T1", "T2"])
    assert done.model["integrating"] == []
    for (output, input_), (least, most) in USUAL.items():
        if input_ in inputs:
            bottom, top = done.model["gains"][output][input_]["interval"]
            assert done.gain(output, input_) > 0 or output[1] != input_[1], (output, input_)
            assert max(bottom, least) <= min(top, most), (output, input_)


def test_two_hours_with_drift_give_a_whole_model(tmp_path):
    done = fit(tmp_path, "kuntz_2022.csv")
    assert_like_a_board(done)
    assert "extrapolated" not in done.err


def test_a_spike_is_reported_and_left_out(tmp_path):
    done = fit(tmp_path, "kuntz_prbs.csv")
    assert_like_a_board(done)
    assert "T1 has a spike, which is left out: -5.6 at 1789 s" in done.err


def test_ten_minutes_are_extrapolated_and_give_nearly_the_same_model_rounded_and_without_a_header(
    tmp_path_factory,
):
    full = fit(tmp_path_factory.mktemp("full"), "apm_mimo_10min.txt", **HEATERS)
    bare = fit(tmp_path_factory.mktemp("bare"), "apm_no_header.csv", inputs="Q1=2,Q2=3", outputs="T1=4,T2=5")
    assert full.model["units"] == {"Q1": "%", "Q2": "%", "T1": "degC", "T2": "degC"}
    for done in (full, bare):
        assert_like_a_board(done)
        assert "are extrapolated" in done.err
    assert [bare.gain(*pair) for pair in USUAL] == pytest.approx(
        [full.gain(*pair) for pair in USUAL], rel=0.05
    )


def test_uneven_rows_with_a_heater_already_on_give_a_model_that_rests_with_it_off(tmp_path):
    done = fit(tmp_path, "apm_mimo_3s.txt", "--write-config config.toml", **HEATERS)
    assert_like_a_board(done)
    assert "are extrapolated" in done.err
    assert load_config(tmp_path / "config.toml").warnings == []
    plant = tomllib.loads((tmp_path / "config.toml").read_text())["devices"]["plant"]
    assert plant["inputs"] == {"Q1": 0, "Q2": 0}
    assert plant["outputs"] == pytest.approx({"T1": 21.1, "T2": 19.7}, abs=1)  # the first row


def test_time_stamps_with_an_offset_are_read_whole(tmp_path):
    done = fit(tmp_path, "seeq_iso_time.csv")
    (data,) = done.model["made"]["data"]
    assert (data["rows"], data["seconds"], done.model["inputs"]) == (601, 6000, ["Q1", "Q2"])


def test_a_step_before_the_file_gives_a_model_only_once_the_earlier_value_is_told(tmp_path):
    refused = fit(tmp_path, "dowling_step_crcrlf.csv")
    assert (refused.code, list(tmp_path.iterdir())) == (2, [])
    assert "Q1 never moves" in refused.err
    assert "--before Q1=VALUE" in refused.err
    told = fit(tmp_path, "dowling_step_crcrlf.csv", "--before Q1=0")
    assert (told.model["inputs"], told.model["integrating"]) == (["Q1"], [])
    rises = [
        61.84 - 22.84,
        34.76 - 22.84,
    ]  # from the first row to the last, by which both have nearly settled
    assert [50 * told.gain(name, "Q1") for name in ("T1", "T2")] == pytest.approx(rises, rel=0.05)


def test_a_sine_on_one_heater_gives_a_model_of_that_heater(tmp_path):
    done = fit(tmp_path, "dowling_sine.csv")
    assert "Q2 never moves" in done.err
    assert (done.model["inputs"], done.model["integrating"]) == (["Q1"], [])
    rows = np.genfromtxt(DATA / "dowling_sine.csv", delimiter=",", names=True)
    last_wave = rows[-300:]
    for name in ("T1", "T2"):
        rise = last_wave[name].mean() - rows[name][0]
        assert done.gain(name, "Q1") == pytest.approx(
            rise / last_wave["Q1"].mean(), rel=0.1 if name == "T2" else 0.03
        )
