import threading

import pytest

from dmc_gateway_devices.simulators.linear import LinearSim
from gateway.device import Report
from gateway.runtime.clock import SimulatedClock
from gateway.tags import Quality
from rigs.configs import saved
from tests.runtime.bench import Bench
from tests.support import wait_until

SECOND = (
    "devices.plant.outputs.z=0",
    "devices.plant.inputs.v=0",
    "devices.plant.model.z.v={gain=1,lags=[3]}",
    'controllers.b={period=0.3,start_mode="auto",model.z.v={gain=1,lags=[3]}}',
    'controllers.b.mv.v={point="plant.v",range=[0,100]}',
    'controllers.b.cv.z={point="plant.z",range=[0,100],setpoint=7}',
)


def test_controllers_keep_their_own_periods_on_one_device(make_bench):
    bench = make_bench(*SECOND)
    bench["c.y.setpoint"] = 44
    while bench.scan.next_due <= 90.001:
        bench.run()
    assert (bench["c.heartbeat"], bench["b.heartbeat"]) == (91, 301)
    assert (bench["c.overruns"], bench["b.overruns"]) == (0, 0)
    assert (bench["c.y.value"], bench["b.z.value"]) == pytest.approx((44, 7), abs=1e-3)


def test_missed_cycles_are_counted_and_not_made_up_for(bench):
    bench["c.y.setpoint"] = 60
    bench.run(3)
    bench.clock.wait_until(8.5)
    assert len(bench.run()) == 1
    assert (bench["c.overruns"], bench.scan.next_due) == (4, 9)
    assert bench["c.y.error"] == pytest.approx(0, abs=1e-9)


def test_after_one_scan_every_tag_is_good(bench):
    table = bench.scan.table
    assert [name for name in table.tags if table.read(name).quality is not Quality.GOOD] == []


def test_a_readings_time_stamp_is_when_it_was_measured(bench):
    bench.spoil("y", age=2.0)
    bench.run()
    assert bench.scan.table.read("c.y.value").time == pytest.approx(bench.clock.utc() - 2, abs=1e-3)


@pytest.mark.parametrize("period", [1, 0.05])
def test_arrays_line_up_with_plan_time(make_bench, period):
    bench = make_bench(f"controllers.c.period={period}")
    bench["c.y.setpoint"] = 40
    bench.run()
    times = bench["c.plan_time"]
    assert (
        len(times)
        == len(bench["c.u.plan"])
        == len(bench["c.y.plan"])
        == len(bench["c.y.free_response"])
        <= 240
    )
    assert (times[0], list(times)) == (period, sorted(set(times)))
    assert bench["c.u.plan"][0] == bench["c.u.output"]
    assert bench["c.y.plan"][-1] == pytest.approx(40, abs=0.5)


def test_closing_sends_each_mv_to_on_stop(make_bench):
    bench = make_bench("controllers.c.mv.u.on_stop=3")
    assert bench.scan.close() == {}
    assert bench.writes[-1] == {"u": 3}


def test_a_report_that_has_waited_behind_a_hung_device_is_read_again_before_any_move(make_bench, monkeypatch):
    bench = make_bench("devices.meter.type=tclab-sim")
    meter, seconds = bench.scan._devices["meter"].device, [0.0]
    monkeypatch.setattr(bench.scan._devices["plant"], "_stopwatch", lambda: seconds[0])

    def hang(now):
        seconds[0] += 60
        bench.spoil("y")
        return Report(True)

    meter.read = hang
    assert bench.run() == []


@pytest.mark.parametrize("failure", [OSError("no driver"), SystemExit(1)])
def test_a_plugin_that_fails_to_open_is_offline_until_it_does(tmp_path, monkeypatch, failure):
    def fail(_):
        raise failure

    monkeypatch.setattr(LinearSim, "open", fail)
    bench = Bench(saved(tmp_path))
    assert (bench.run(2), bench["plant.problem"]) == ([], f"opening failed with {failure!r}")
    monkeypatch.undo()
    assert len(bench.run()) == 1


def test_after_one_devices_write_has_hung_the_next_gets_no_stale_move(make_bench, monkeypatch):
    seconds = [0.0]
    monkeypatch.setattr(SimulatedClock, "stopwatch", lambda _: seconds[0])
    second_mv = "mv.q={point='board.Q1',range=[0,100]}", "model.y.q={gain=1,lags=[9]}"
    bench = make_bench("devices.board.type=tclab-sim", *(f"controllers.c.{key}" for key in second_mv))
    assert [[*write] for write in bench.run()] == [["u"], ["Q1"]]
    bench.scan._devices["plant"].device.write = lambda _: seconds.insert(0, seconds[0] + 60)
    assert bench.run() == []


def test_a_scan_that_wakes_after_it_was_abandoned_moves_nothing_and_goes_no_further(bench):
    device = bench.scan._devices["plant"]
    device.device.read = lambda now, usual=device.device.read: bench.scan.abandon() or usual(now)
    bench.writes = []
    (scan := threading.Thread(target=bench.scan.run_next, daemon=True)).start()
    wait_until(lambda: device.read_at == 1, "the read")
    scan.join(0.5)
    device.write({"u": 50})
    assert (scan.is_alive(), bench.writes) == (True, [])
