import pytest

from gateway.config import ConfigError, load_config
from gateway.errors import InputError
from rigs.configs import STARTER, saved

LAB, T1, Q1 = "controllers.lab", "controllers.lab.cv.T1", "controllers.lab.mv.Q1"
EVENT = "scenarios.warm-up.events"


def mistakes(*overrides, path=STARTER):
    with pytest.raises(ConfigError) as caught:
        load_config(path, overrides)
    return [line.removeprefix(f"{path}: ") for line in str(caught.value).splitlines()]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("opcau.port=1", "opcau: unknown key; did you mean 'opcua'?"),
        (f"{T1}.setpiont=1", f"{T1}.setpiont: unknown key; did you mean 'setpoint'?"),
        (f"{LAB}.model.T1.Q1.lag=[1]", f"{LAB}.model.T1.Q1.lag: unknown key; did you mean 'lags'?"),
        ("devices.board.sed=1", "devices.board.sed: unknown key; did you mean 'seed'?"),
        ("devices.board.type=tclab_sim", "did you mean 'tclab-sim'?"),
        ("devices.board=3", "devices.board.type: a device is a table with a type"),
        ('devices.board.writable=["T1"]', "the device has no input 'T1'"),
        ('devices.board.writable=["Q1"]', f"devices.board.writable: {Q1} moves Q1"),
        ("devices.lab.type=tclab-sim", f"{LAB}: a device has this name too"),
        ("devices.a b.type=tclab-sim", "devices.a b: a name has up to 64 letters"),
        ("opcua.port=70000", "opcua.port: give a number of at most 65535, not 70000"),
        ("opcua.port=5020", "modbus.port: opcua.port is 5020 too"),
        ("opcua.host=plant", "opcua.host: 'plant' is no IP address"),
        ('modbus.pins=[{tag="lab.mod",address=0}]', "did you mean 'lab.mode'?"),
        (f'{LAB}.period="5"', f"{LAB}.period: give a number, not '5'"),
        (f"{LAB}.period=true", f"{LAB}.period: give a number, not True"),
        (f"{LAB}.period=nan", f"{LAB}.period: give a finite number"),
        (f"{LAB}.period=0.01", "and the limit is 100,000; lengthen the period"),
        (f"{LAB}.start_mode=on", "give 'manual', 'advisory' or 'auto', not 'on'"),
        (f"{LAB}.move_times=[0, 7]", "give rising multiples of the period (5), from 0"),
        (f"{LAB}.move_times=[5]", "give rising multiples of the period (5), from 0"),
        (f"{T1}.low=70", f"{T1}: low (70) is above high (60)"),
        (f"{T1}.setpoint=120", f"{T1}.setpoint: 120 is outside the range [0, 100]"),
        (f"{T1}.range=[100, 0]", "the first number (100) must be below the second (0)"),
        (f"{T1}.range=[0]", f"{T1}.range: give two numbers"),
        (f"{T1}.point=board.T3", f"{T1}.point: there is no point 'board.T3'; did you mean 'board.T"),
        (f"{Q1}.point=board.T1", "board.T1 cannot be set; choose from board.Q1, board.Q2"),
        (f"{Q1}.point=board.Q2", f"{Q1} moves board.Q2 already"),
        (f"{Q1}.range=[0, 150]", "board.Q1 takes only 0 to 100"),
        (f"{Q1}.max_move=0", "give a number above 0"),
        (f"{Q1}.on_stop=off", 'give a number or "hold"'),
        (f"{LAB}.model.T3.Q1.gain=1", f"{LAB}.model.T3: there is no output of this name"),
        (f"{LAB}.model.T1.Q1.num=[1]", "give either gain"),
        (f"{LAB}.model.T1.Q1={{num=[1,1],den=[1]}}", "num is of higher order than den"),
        (f"{LAB}.model.T1.Q1={{num=[1],den=[1,-1]}}", "unstable"),
        (f"{LAB}.model.T1.Q1.lags=[-1]", "lags[0]: give a number of at least 0"),
        (f"{LAB}.model.T1.Q1.lags=[1e-200,1e-200]", "too extreme"),
        (f"{T1}.coincidence=[9000]", "it lies beyond the horizon"),
        (f"{T1}.limit_window=[50,20]", "give its start, or [start, end]"),
        (f"{T1}.pair_multipliers.Q3=1", "there is no such MV or DV"),
        (f'{T1}.estimator.terms=[{{point="board.T2",gain=1}}]', "give a point, or else an estimator"),
        (f"{LAB}.schedule.by=T1", "give a model, or else a schedule"),
        (f"{LAB}.model=none.json", "none.json: cannot be read"),
        (f"{LAB}.model=none.json", "check the path, or make it with step-test and identify"),
        (f"{LAB}.model.Q1.T1.gain=1", f"{LAB}.model.Q1.T1: the output comes first; write it as T1.Q1"),
        (f"{LAB}.model.T1.Q1.tau=140", "did you mean 'lags'?"),
        (f"{LAB}.mode=auto", "did you mean 'start_mode'?"),
        (f"{T1}.max=70", "did you mean 'high'?"),
        (f"{T1}.max_move=1", "only an MV has this key"),
        (f"{Q1}.setpoint=1", "only a CV has this key"),
        (f"{Q1}.weight=1", "did you mean 'move_weight'?"),
        (f'{EVENT}=[{{at=1,tag="lab.T1.setpiont",value=1}}]', "did you mean 'lab.T1.setpoint'?"),
        (f'{EVENT}=[{{at=1,tag="lab.T1.value",value=1}}]', "events[0]: lab.T1.value: it is read-only"),
        (f'{EVENT}=[{{at=1,tag="lab.mode",value=4}}]', "it takes one of 0 (manual), 1 (advisory), 2 (auto)"),
    ],
)
def test_a_mistake_gets_one_line_with_its_key_and_fix(override, message):
    (line,) = mistakes(override)
    assert message in line


def test_all_mistakes_show_at_once_even_within_one_table():
    overrides = [f"{T1}.wieght=1", f"{T1}.low=70", f"{T1}.point=x.y", f"{LAB}.period=-1", "log.format=xml"]
    keys = [line.split(": ")[0] for line in mistakes(*overrides, f"{LAB}.model.T2.Q3.gain=1")]
    assert keys == ["log.format", f"{LAB}.period", f"{T1}.wieght", T1, f"{T1}.point", f"{LAB}.model.T2.Q3"]


def test_a_horizon_inside_the_dead_time_is_refused(tmp_path):
    (line,) = mistakes("controllers.c.model.y.u.delay=50", "controllers.c.horizon=30", path=saved(tmp_path))
    assert "ends within the dead time of y" in line


def test_an_empty_file_says_what_to_add(tmp_path):
    assert "add a table such as [devices.board]" in mistakes(path=saved(tmp_path, ""))[0]


def test_a_key_cannot_drive_the_terminal(tmp_path):
    assert "\\x1b[2J: unknown key" in mistakes(path=saved(tmp_path, '"\\u001b[2J" = 1'))[0]


@pytest.mark.parametrize("override", ["period", "a..b=1", "opcua.port.x=1"])
def test_a_malformed_override_is_named(override):
    with pytest.raises(InputError, match="--set"):
        load_config(STARTER, [override])


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ([f"{LAB}.model.T2={{Q1.gain=0.6,Q2.gain=0.051}}"], "ill-conditioned"),
        ([f"{LAB}.model.T2={{}}"], "cv.T2: no MV moves it"),
        (["opcua.host=192.0.2.1"], "writes are refused unless allow_anonymous_writes"),
        (["modbus.host=192.0.2.1"], "writes are refused unless allow_writes_from"),
    ],
)
def test_what_is_only_doubtful_gets_a_warning(overrides, warning):
    assert any(warning in line for line in load_config(STARTER, overrides).warnings)


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ([], True),
        (["host=192.0.2.1", "allow_writes_from=['192.0.2.2']"], True),
        (["tcp=false", "rtu={serial_port='none',allow_writes=true}"], True),
        (["read_only=true"], False),
        (["allow_writes_from=[]"], False),
        (["enabled=false"], False),
        (["tcp=false", "rtu={serial_port='none'}"], False),
    ],
)
def test_a_secured_opc_ua_server_beside_a_modbus_server_that_takes_writes_is_warned_of(keys, warned):
    config = load_config(STARTER, ["opcua.secure=true", *(f"modbus.{key}" for key in keys)])
    assert any("still takes writes" in warning for warning in config.warnings) == warned
