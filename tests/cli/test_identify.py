"""`identify` on data of a known plant: its options, its summary and its files."""

import json
import tomllib

import numpy as np
import pytest

from gateway.cli.identify.columns import Choice, Columns
from gateway.cli.identify.command import MethodName
from gateway.config import load_config
from gateway.config.scenarios import Scenario
from gateway.identification.result import FitMethod
from gateway.schema.models import read_model_file
from gateway.simulation.simulation import Simulation
from tests.cli.identifying import GAINS, LAG, PERIOD, identify, lagged, plant, save, steps


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    folder = tmp_path_factory.mktemp("usual")
    save(folder / "data.csv", plant(), "time,valve (%),feed (t/h),level (m),heat (degC)")
    (folder / "site").mkdir()
    return identify(folder, "--write-config site/config.toml", outputs="level,heat")


def settings_of(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


def assert_holds_setpoints(path):
    config = load_config(path)
    assert config.warnings == []
    simulation = Simulation(config, Scenario(), 1000)
    assert max(simulation.cycles()) == 1000
    for name, cv in settings_of(path)["controllers"]["main"]["cv"].items():
        assert simulation.table.read(f"main.{name}.value").value == pytest.approx(cv["setpoint"], abs=0.01)


def test_the_model_file_loads_and_has_the_plants_responses(usual):
    responses = read_model_file(usual.folder / "model.json").responses
    assert (usual.code, usual.err, len(responses)) == (0, "", 4)
    for (output, input_), response in responses.items():
        time = PERIOD * np.arange(1, len(response.coefficients) + 1)
        assert response.coefficients == pytest.approx(
            GAINS[output][input_] * (1 - np.exp(-time / LAG)), abs=0.04
        )


def test_the_model_file_says_how_it_was_made(usual):
    assert usual.model["units"] == {"valve": "%", "feed": "t/h", "level": "m", "heat": "degC"}
    assert usual.model["made"]["data"] == [
        {"file": "data.csv", "rows": 400, "seconds": 1995, "before": {}, "weights": []}
    ]


def test_the_summary_has_each_gain_with_its_interval_and_each_outputs_fit(usual):
    rows = [line.split() for line in usual.out.splitlines()]
    _, _, gain, bottom, _, top, *rest = next(row for row in rows if row[:2] == ["level", "feed"])
    assert [float(bottom), float(top)] == pytest.approx(
        usual.model["gains"]["level"]["feed"]["interval"], abs=0.005
    )
    assert (float(gain), rest[:3]) == (pytest.approx(4, abs=0.03), ["m", "per", "t/h"])
    assert float(rest[3].rstrip(",")) == pytest.approx(LAG, abs=1)
    assert next(row for row in rows if row[:2] == ["heat", "feed"])[-3:] == ["no", "clear", "effect"]
    fit = next(row for row in rows if row[:2] == ["level", usual.model["fits"]["level"]["method"]])
    assert float(fit[-3]) == pytest.approx(0.05, abs=0.01)  # the noise


def test_the_config_rests_where_the_data_began_and_holds_its_setpoints(usual):
    settings = settings_of(usual.folder / "site/config.toml")
    assert settings["devices"]["plant"]["inputs"] == {"valve": 30, "feed": 10}
    assert settings["devices"]["plant"]["outputs"] == pytest.approx({"level": 50, "heat": 70}, abs=0.05)
    valve = settings["controllers"]["main"]["mv"]["valve"]
    assert valve == {"point": "plant.valve", "unit": "%", "range": [25, 35]}
    assert_holds_setpoints(usual.folder / "site/config.toml")


def test_json_is_the_model_file_without_its_curves(tmp_path):
    save(tmp_path / "data.csv", plant())
    done = identify(
        tmp_path, "--format json --method fir --smoothing 2 --growth 1 --differenced --settling 150"
    )
    assert json.loads(done.out) | {"format": 1, "step": done.model["step"]} == done.model
    assert done.model["made"]["options"] == {
        "method": "fir",
        "settling": 150,
        "smoothing": 2,
        "growth": 1,
        "differenced": True,
        "integrating": None,
    }
    assert (done.model["fits"]["level"]["method"], len(done.model["step"]["level"]["feed"])) == ("fir", 30)


def test_every_method_can_be_asked_for():
    assert [*MethodName] == [*FitMethod]


def test_a_list_of_columns_takes_names_numbers_and_commas_in_brackets_or_quotes():
    assert Columns.parse(['Q1=Heater 1, 3,Q2 = "a, b"', "Flow (t/h, dry=1)"], ["4"]).inputs == [
        Choice("Heater 1", "Q1"),
        Choice("3"),
        Choice("a, b", "Q2"),
        Choice("Flow (t/h, dry=1)"),
    ]


@pytest.mark.parametrize(
    ("header", "inputs", "flags", "names"),
    [
        ("time,Valve A,Feed,level,heat", "valve a,feed", "", ["valve a", "Feed"]),
        ("time,Valve A,Feed,level,heat", "V=Valve A,F=3", "", ["V", "F"]),
        ("time,Valve A (%),Größe,level,heat", "2,3", "", ["Valve A", "Größe"]),
        ("time,Valve A (%),Größe,level,heat", "Valve A (%),3", "--write-config c.toml", ["Valve_A", "Größe"]),
        ("time,connected,mode,level,heat", "2,3", "--write-config c.toml", ["connected_", "mode"]),
        (
            "time,tank.valve.output,tank.feed.value,level,heat",
            "tank.valve.output,feed",
            "",
            ["valve", "feed"],
        ),
    ],
)
def test_the_model_takes_its_names_from_the_user_or_the_header(tmp_path, header, inputs, flags, names):
    save(tmp_path / "data.csv", plant(200), header)
    done = identify(tmp_path, f"--method low-order {flags}", inputs=inputs)
    assert done.model["inputs"] == names
    assert done.gain("level", names[1]) == pytest.approx(4, rel=0.02)
    if flags:
        assert [*settings_of(tmp_path / "c.toml")["controllers"]["main"]["mv"]] == names
        assert_holds_setpoints(tmp_path / "c.toml")


def test_an_input_that_never_moves_is_named_and_left_out(tmp_path):
    save(tmp_path / "data.csv", plant(feed=np.zeros(400)))
    done = identify(tmp_path, "--write-config config.toml")
    assert done.err.startswith("warning: feed never moves")
    assert done.model["inputs"] == [*done.model["step"]["level"]] == ["valve"]
    assert_holds_setpoints(tmp_path / "config.toml")


def test_when_nothing_can_be_identified_nothing_is_written(tmp_path):
    save(tmp_path / "data.csv", plant(valve=steps(400, 1), feed=steps(400, 1)))
    (tmp_path / "model.json").write_text("the old model")
    done = identify(tmp_path, "--write-config config.toml --report report.html")
    assert (done.code, done.out) == (2, "")
    assert "valve and feed moved together" in done.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "model.json"]
    assert (tmp_path / "model.json").read_text() == "the old model"


def test_files_that_each_move_one_input_give_one_model(tmp_path):
    save(tmp_path / "a.csv", plant(200, feed=np.zeros(200)), "time,valve (%),feed,level (m),heat")
    save(tmp_path / "b.csv", plant(200, 1, valve=np.zeros(200)), "time,valve (%),feed,level (ft),heat")
    done = identify(tmp_path, "--exclude b.csv:100..200", data="a.csv b.csv")
    assert {name: done.gain("level", name) for name in GAINS["level"]} == pytest.approx(
        GAINS["level"], rel=0.02
    )
    assert [len(record["weights"]) for record in done.model["made"]["data"]] == [0, 1]
    assert "b.csv: level is in ft here and in m in the first file" in done.err


@pytest.mark.parametrize(
    "flags", ["--exclude 1200..", "--weight 1200..1995=0.0001", "--weight 0..=2 --exclude 1200.."]
)
def test_an_upset_that_is_excluded_or_weighed_down_does_not_bend_the_model(tmp_path, flags):
    columns = plant()
    columns["level"][245:] += lagged(columns["valve"] - 30)[245:]
    save(tmp_path / "data.csv", columns)
    assert identify(tmp_path, flags).gain("level", "valve") == pytest.approx(-1.5, rel=0.02)


def test_an_excluded_upset_does_not_move_the_configs_rest(tmp_path):
    columns = plant()
    columns["level"][240:] += 100
    save(tmp_path / "data.csv", columns)
    assert identify(tmp_path, "--exclude 20min.. --write-config config.toml").code == 0
    rest = settings_of(tmp_path / "config.toml")["devices"]["plant"]["outputs"]
    assert rest == pytest.approx({"level": 50}, abs=0.05)


def test_where_time_restarts_a_range_names_its_test(tmp_path):
    first, second = plant(200), plant(200, 1)
    save(tmp_path / "data.csv", {name: np.append(first[name], second[name]) for name in first})
    assert "as in data.csv#1:FROM..TO" in identify(tmp_path, "--restarts --exclude 100..200").err
    done = identify(tmp_path, "--restarts --exclude data.csv#2:100..200")
    weights = [record["weights"] for record in done.model["made"]["data"]]
    assert weights == [[], [{"from": 100, "to": 200, "weight": 0}]]


def test_the_readers_options_reach_it(tmp_path):
    header = "Čas;valve;feed;hladina_ř;heat"
    rows = (
        f"01/02/2026 00:{time // 60:02.0f}:{time % 60:02.0f};" + ";".join(f"{value:.3f}" for value in values)
        for time, *values in zip(*plant(200).values(), strict=True)
    )
    (tmp_path / "data.csv").write_text("\n".join([header, *rows]).replace(".", ","), encoding="cp1250")
    flags = (
        "--time Čas --day-first --decimal , --encoding cp1250 --exclude '2026-02-01 00:01..2026-02-01 00:02'"
    )
    done = identify(tmp_path, flags, outputs="hladina_ř")
    assert done.gain("hladina_ř", "feed") == pytest.approx(4, rel=0.02)
    assert done.model["made"]["data"][0]["weights"] == [{"from": 60, "to": 120, "weight": 0}]


def test_a_step_before_the_first_row_counts_once_its_earlier_value_is_given(tmp_path):
    save(tmp_path / "data.csv", plant(100, valve=np.full(100, 5.0), feed=np.zeros(100)))
    done = identify(tmp_path, "--before V=30 --write-config config.toml", inputs="V=valve")
    assert done.gain("level", "V") == pytest.approx(-1.5, rel=0.02)
    settings = settings_of(tmp_path / "config.toml")
    assert settings["devices"]["plant"]["inputs"] == {"V": 30}
    assert settings["controllers"]["main"]["mv"]["V"]["range"] == [30, 35]


def test_an_integrating_output_ramps_in_the_model_file_unless_that_is_ruled_out(tmp_path):
    columns = plant()
    columns["level"] = columns["heat"] - lagged(0.8 * (columns["valve"] - 30))
    columns["level"] += 0.01 * PERIOD * np.cumsum(lagged(columns["feed"] - 10))
    save(tmp_path / "data.csv", columns)
    done = identify(tmp_path, "--integrating level --write-config config.toml", inputs="feed")
    assert read_model_file(tmp_path / "model.json").responses["level", "feed"].slope == pytest.approx(
        0.01, rel=0.03
    )
    assert "slope" in done.out
    assert_holds_setpoints(tmp_path / "config.toml")
    assert identify(tmp_path, "--integrating none", inputs="feed").model["integrating"] == []


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--period 0", "--period: give a number from 0.01"),
        ("--period nan", "--period: give a number from 0.01"),
        ("--settling 5", "--settling: give a number from 10 to"),
        ("--smoothing -1", "--smoothing: give a number from 0"),
        ("--growth 50", "--growth: give a number from 0 to 6"),
        ("--smoothing 1 --method low-order", "only an FIR is smoothed"),
        ("--outputs level heat", "heat: there is no such file; if it is a column, join columns with commas"),
        ("--inputs Q=", "'Q=' is incomplete"),
        ("--inputs level=heat", "2 columns would be called 'level'"),
        ("--inputs 'a b=heat' --write-config new.toml", "cannot have a variable named 'a b'; call it a_b"),
        ("--integrating levle", "did you mean 'level'?"),
        ("--before valv=1", "did you mean 'valve'?"),
        ("--before valve", "write it as valve=0"),
        ("--before valve=nan", "write it as valve=0"),
        ("--exclude 100", "write it as 600..900"),
        ("--exclude 200..100", "ends before it starts"),
        ("--exclude 9000..", "lies outside data.csv, which lasts 1995 s"),
        ("--exclude soon..later", "--exclude: "),
        ("--weight 1..2", "has no weight"),
        ("--weight 1..2=-1", "has no weight"),
        ("other.csv --exclude 1..2", "say which, as in data.csv:FROM..TO"),
        ("link.json", "link.json: it is given twice"),
        ("--out data.csv", "is the data itself"),
        ("--out link.json", "is the data itself"),
        ("--report data.csv", "is the data itself"),
        ("--out other.csv", "looks like data or a config"),
        ("--out old.toml", "looks like data or a config"),
        ("--write-config old.toml", "exists already"),
        ("--report model.json", "--out writes model.json too"),
        ("--out .", "is a folder"),
        ("--report missing/report.html", "missing is no folder"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(tmp_path, flags, message):
    for name in ("data.csv", "other.csv"):
        save(tmp_path / name, plant())
    (tmp_path / "link.json").symlink_to("data.csv")
    (tmp_path / "old.toml").write_text("# mine")
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = identify(tmp_path, flags)
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files
