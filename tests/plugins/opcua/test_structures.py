"""Members of structures, against node-opcua, which describes and encodes them itself."""

import itertools
import random
import signal
from contextlib import closing, suppress

import pytest
from asyncua import ua

from gateway.device import DeviceError
from rigs.configs import saved
from tests.daemon.process import running
from tests.plugins.opcua.conftest import DEFINED, IN_DICTIONARY, TYPES, values_of
from tests.plugins.opcua.generated import a_number, as_json, member_text, random_value, with_number
from tests.plugins.opcua.server import Cable
from tests.support import patient_client, wait_until

__all__ = ["patient_client"]

ZONE = {"name": "top", "power": 10, "actual": 20, "duty": 30}
OVEN = {"zones": [ZONE, ZONE | {"power": 11}], "span": {"low": -5, "high": 95}, "choice": {"level": 2.5}}
BOTH_WAYS = pytest.mark.parametrize("uri", [DEFINED, IN_DICTIONARY])


def member(node, text, **keys):
    return {"node": node, "member": text, "input": True, "read_modify_write": True, **keys}


@BOTH_WAYS
def test_every_number_in_a_random_structure_is_read_and_a_move_is_one_write_that_changes_no_other(
    node, step, uri
):
    chance = random.Random(5)
    for kind in [name for name in TYPES[uri] if name.startswith("T")] * 2:
        leaves = {}
        structure = node.add(kind, random_value(chance, TYPES[uri], kind, leaves), uri=uri)
        paths = {f"p{k}": path for k, path in enumerate(leaves)}
        device = step(node.url, {name: member(structure, member_text(path)) for name, path in paths.items()})
        report = device.poll()
        assert (report.problem, values_of(report)) == ("", {name: leaves[paths[name]][1] for name in paths})
        expected, move = node.get(structure), {}
        for name in chance.sample(list(paths), min(3, len(paths))):
            number_type = leaves[paths[name]][0]
            move[name] = a_number(chance, number_type)
            expected = with_number(expected, paths[name], as_json(number_type, move[name]))
        assert (device.move(**move).problem, node.get(structure), node.writes(structure)) == (
            "",
            expected,
            [None],
        )
        device.disconnect()


def test_types_of_one_name_keep_their_own_members_and_none_reaches_asyncua(node, step):
    registered = dict(ua.extension_objects_by_typeid), set(vars(ua))
    zones = [node.add("Zone", ZONE, uri=uri) for uri in (DEFINED, IN_DICTIONARY)]
    devices = [step(node.url, {"u": member(zone, "power")}) for zone in zones]
    assert [values_of(device.move(u=44)) for device in devices] == [{"u": 44}] * 2
    assert [node.get(zone) for zone in zones] == [ZONE | {"power": 44}] * 2
    assert (ua.extension_objects_by_typeid, set(vars(ua))) == registered


@BOTH_WAYS
def test_an_array_of_a_subtype_has_inherited_members_whatever_its_node_declares(node, step, uri):
    values = [ZONE | {"limit": 90}, ZONE | {"limit": 80}]
    zones = node.add("HotZone", values, uri=uri, array=True, declared="i=22")
    device = step(node.url, {name: member(zones, name, index=1) for name in ("limit", "duty")})
    assert values_of(device.poll()) == {"limit": 80, "duty": 30}
    device.move(limit=70, duty=-3)
    assert node.get(zones) == [values[0], values[1] | {"limit": 70, "duty": -3}]


def test_a_write_keeps_what_the_plc_has_changed_since_the_last_poll(node, step):
    zone = node.add("Zone", ZONE, uri=DEFINED)
    device = step(node.url, {"u": member(zone, "power", readback={"member": "actual"})})
    assert values_of(device.poll()) == {"u": 20}
    node.put(zone, changed := ZONE | {"name": "a longer name", "actual": 21})
    assert values_of(device.move(u=50)) == {"u": 21}
    assert node.get(zone) == changed | {"power": 50}


def test_a_member_that_is_left_out_is_bad_and_is_never_made_by_a_write(node, step):
    oven = node.add("Oven", OVEN, uri=DEFINED)
    texts = {"level": "choice.level", "count": "choice.count", "spare": "spare", "high": "span.High"}
    device = step(node.url, {name: member(oven, text) for name, text in texts.items()})
    before = node.get(oven)
    report = device.move(level=3.5, count=1, spare=2, high=96)
    assert values_of(report) == {"level": 3.5, "high": 96}
    assert node.get(oven) == with_number(with_number(before, ("choice", "level"), 3.5), ("span", "high"), 96)
    assert "count has no choice.count at present; it is optional or in a union" in report.problem
    node.put(oven, OVEN | {"choice": {"count": 4}, "spare": 6})
    assert values_of(device.poll()) == {"count": 4, "spare": 6, "high": 95}


def test_a_wrong_member_is_named_with_those_that_exist(node, step):
    oven = node.add("Oven", OVEN, uri=DEFINED)
    for text, words in [
        (None, "it is a structure, so choose a `member` from zones, span, choice, spare"),
        ("zones[1].Power", "zones[1] is a structure, so choose a `member` from name, power, actual, duty"),
        ("zones.power", "zones is an array of 2, so add an index to `member`, such as [0]"),
        ("zones[2].power", "has no element zones[2]; zones is an array of 2"),
        ("zones[0].name", "zones[0].name is of the type String, so choose a numeric or Boolean member"),
        ("span.Low.x", "has no member span.Low.x; span.Low is a single number"),
    ]:
        points = {"x": {"node": oven, "member": text}, "good": {"node": oven, "member": "zones[1].power"}}
        report = step(node.url, points).poll()
        assert (words in report.problem, values_of(report)) == (True, {"good": 11}), report.problem


def test_a_connection_that_is_cut_at_any_step_of_a_move_leaves_each_value_whole(node, step):
    def cut_at(reply):
        replies = itertools.count()

        def pass_on(data):
            if next(replies) == reply:
                raise OSError
            return data

        return pass_on

    with closing(Cable(int(node.url.rpartition(":")[2]))) as cable:
        for reply in itertools.count():
            zone, array = node.add("Zone", ZONE, uri=DEFINED), node.add("Int16", [1, 2, 3], array=True)
            points = {name: member(zone, name) for name in ("power", "duty")}
            device = step(
                cable.url, points | {"u": {"node": array, "index": 1, "input": True, "write_by_range": True}}
            )
            device.poll()
            cable.on_reply, is_through = cut_at(reply), False
            with suppress(DeviceError):
                is_through = device.move(power=50, duty=60, u=70).connected
            cable.on_reply = lambda data: data
            device.disconnect()
            assert node.get(zone) in (ZONE, ZONE | {"power": 50, "duty": 60})
            assert node.get(array) in ([1, 2, 3], [1, 70, 3])
            if is_through:
                break
    assert (node.get(zone)["power"], node.get(array), reply > 5) == (50, [1, 70, 3], True)


CONFIG = """
[devices.plc]
type = "opcua"
url = "{url}"
poll_period = 0.05
timeout = 20
max_age = 60
points.y = {{ node = "{counts}", index = 0, scale = 0.1 }}
points.valve.node = "{counts}"
points.valve.index = 2
points.valve.input = true
points.valve.write_by_range = true
points.valve.range = [0, 100]
points.valve.raw_range = [5530, 27648]

[devices.plc.points.power]
node = "{oven}"
member = "zones[1].power"
input = true
read_modify_write = true
range = [0, 100]

[controllers.oven]
period = 0.1
max_failures = 1000
solve_deadline = 60
cv.y = {{ point = "plc.y", range = [0, 1000], setpoint = 900 }}
model.y.valve = {{ gain = 1, lags = [0.2] }}
model.y.power = {{ gain = 1, lags = [0.2] }}

[controllers.oven.mv]
valve = {{ point = "plc.valve", range = [0, 100], high = 75, max_move = 25, follow_time = 60, on_stop = 0 }}
power = {{ point = "plc.power", range = [0, 100], high = 40, max_move = 25, follow_time = 60, on_stop = 1 }}
"""


def test_the_daemon_moves_an_element_and_a_member_and_leaves_both_safe(node, tmp_path):
    counts, oven = node.add("Int16", [215, -1, 16589, 7], array=True), node.add("Oven", OVEN, uri=DEFINED)
    before = node.get(oven)
    config = saved(tmp_path, CONFIG.format(url=node.url, counts=counts, oven=oven))
    with running(tmp_path / "daemon", config=config) as daemon:
        wait_until(lambda: daemon.read("oven.y.value") == 21.5, "the scaled element")
        daemon.write("oven.mode", "auto")
        wait_until(lambda: node.get(counts) == [215, -1, 22118, 7], "the valve at its limit")
        wait_until(lambda: node.get(oven)["zones"][1]["power"] == pytest.approx(40), "the power at its limit")
        assert daemon.stop(signal.SIGTERM) == 0
    assert node.get(counts) == [215, -1, 5530, 7]
    assert node.get(oven) == with_number(before, ("zones", 1, "power"), 1)
