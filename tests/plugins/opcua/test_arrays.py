"""Elements of arrays, against node-opcua and against servers that mishandle an IndexRange."""

import random
import struct

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError

from dmc_gateway_devices.opcua.binary import BinaryCursor, MalformedValueError
from gateway.device import DeviceError
from tests.plugins.opcua.conftest import values_of
from tests.plugins.opcua.generated import NUMBERS, a_number, as_json


def element(node, index, **keys):
    return {
        "node": node,
        "index": index,
        "input": True,
        "write_by_range": not keys.get("read_modify_write"),
        **keys,
    }


@pytest.mark.parametrize("whole", [False, True])
def test_a_write_changes_its_element_and_no_other_in_every_type_and_shape(node, step, whole):
    chance, arrays, points = random.Random(3), [], {}
    for kind in NUMBERS:
        for dimensions, index, position in (([5], 3, 3), ([1], 0, 0), ([2, 3], [1, 0], 3)):
            numbers = [a_number(chance, kind) for _ in range(6 if dimensions[1:] else dimensions[0])]
            shape = {"dimensions": dimensions} if dimensions[1:] else {"array": True}
            array = node.add(kind, [as_json(kind, number) for number in numbers], **shape)
            points[name := f"{kind}{len(numbers)}"] = element(array, index, read_modify_write=whole)
            arrays.append((name, array, kind, numbers, position))
    device = step(node.url, points)
    assert values_of(device.poll()) == {name: numbers[position] for name, _, _, numbers, position in arrays}
    for _ in range(3):
        move = {name: a_number(chance, kind) for name, _, kind, _, _ in arrays}
        report = device.move(**move)
        assert (report.problem, values_of(report)) == ("", move)
        for name, array, kind, numbers, position in arrays:
            numbers[position] = move[name]
            found = node.get(array)
            assert (found["bytes"] if isinstance(found, dict) else found) == [
                as_json(kind, n) for n in numbers
            ]


def test_after_one_trial_each_element_is_written_by_its_own_range(node, step):
    array = node.add("Double", [1, 2, 3], array=True)
    device = step(node.url, {"a": element(array, 0), "c": element(array, 2)})
    device.move(a=1)
    device.move(a=5, c=7)
    device.move(c=8)
    assert (node.get(array), node.writes(array)) == ([5, 2, 8], ["3:5", "0", "2", "2"])


def test_a_byte_string_is_an_array_of_bytes(node, step):
    array = node.add("ByteString", {"bytes": [1, 200, 3]})
    assert "read_modify_write = true" in step(node.url, {"u": element(array, 1)}).move(u=9).problem
    device = step(node.url, {"u": element(array, 1, read_modify_write=True)})
    assert values_of(device.poll()) == {"u": 200}
    assert "256 does not fit" in device.move(u=256).problem
    device.move(u=9)
    assert node.get(array) == {"bytes": [1, 9, 3]}


def test_a_server_that_heeds_a_range_only_in_reads_keeps_its_array_and_is_not_tried_again(node, step):
    array = node.add("Double", [1, 2, 3], array=True, bound=True)
    device = step(node.url, {"u": element(array, 1), "y": {"node": array, "index": 2}})
    report = device.move(u=50)
    assert (node.get(array), values_of(report)) == ([1, 2, 3], {"y": 3})
    assert "ignores an IndexRange in a write" in report.problem
    assert "read_modify_write = true" in report.problem
    device.disconnect()
    device.connect()
    device.move(u=60)
    assert node.writes(array) == ["3:5", None]
    step(node.url, {"u": element(array, 1, read_modify_write=True)}).move(u=70)
    assert node.get(array) == [1, 70, 3]


def test_an_element_is_bad_and_is_not_written_while_its_array_is_too_short(node, step):
    array = node.add("Int16", [1, 2, 3], array=True)
    points = {
        "first": element(array, 0),
        "u": element(array, 2),
        "v": element(array, 1, read_modify_write=True),
    }
    device = step(node.url, points)
    device.move(u=4)
    node.put(array, [7])
    report = device.move(u=5, v=6)
    assert (values_of(report), node.get(array)) == ({"first": 7}, [7])
    assert "u has no element [2]; it is an array of 1, and indexes count from 0" in report.problem
    node.put(array, [7, 8, 9, 10])
    assert (device.move(u=5, v=6).problem, node.get(array)) == ("", [7, 6, 5, 10])


def test_a_wrong_index_is_named_with_its_fix(node, step):
    array, single = node.add("Double", [1, 2], array=True), node.add("Double", 1)
    matrix = node.add("Double", [1, 2, 3, 4, 5, 6], dimensions=[2, 3])
    for point, words in [
        ({"node": array}, "it is an array of 2, so choose an element, such as by `index` = 0"),
        ({"node": array, "input": True, "readback": single}, "choose an element by `index`"),
        (element(array, 0, readback=array), "`index` = 0 (in `readback`)"),
        (element(array, 2, readback=single), "has no element [2]"),
        (element(matrix, 1), "it is a matrix of 2 × 3, so choose an element, such as by `index` = [0, 0]"),
        (element(matrix, [0, 3]), "has no element [0, 3]; it is a matrix of 2 × 3"),
        (element(single, 0), "it is a single number, so leave out `index`"),
        (element(node.add("String", ["a"], array=True), 0), "[0] is of the type String"),
    ]:
        report = step(node.url, {"x": point, "good": {"node": single}}).poll()
        assert (words in report.problem, values_of(report)) == (True, {"good": 1}), report.problem


def test_a_stop_sets_an_element_and_confirms_it_there_and_not_at_its_read_back(node, start):
    array = node.add("Float", [60, 55, 3], array=True)
    device = start(node.url, {"u": element(array, 0, readback={"index": 1})})
    device.shows("u", 55)
    device.close({"u": 0})
    assert node.get(array) == [0, 55, 3]


def test_many_points_in_one_array_cost_one_read_of_it(plc, step):
    array = plc.add([float(k) for k in range(600)])
    device = step(plc.url, {f"y{k}": {"node": array, "index": k} for k in range(600)})
    plc.reset()
    assert list(values_of(device.poll()).values()) == list(range(600))
    assert [item.NodeId for request in plc.reads for item in request].count(plc.node(array).nodeid) == 1


def test_a_server_that_ignores_ranges_altogether_is_read_and_is_sent_nothing(plc, step):
    array = plc.add([1.0, 2.0, 3.0])
    device = step(plc.url, {"u": element(array, 1), "y": {"node": array, "index": 1}})
    report = device.move(u=9)
    assert (values_of(report), plc.writes) == ({"y": 2}, [])
    assert "u cannot be written alone, because the server has no IndexRange" in report.problem
    with pytest.raises(DeviceError, match="read_modify_write = true"):
        device.leave_safe({"u": 0})


def status(name):
    return ua.StatusCode(getattr(ua.StatusCodes, name))


@pytest.mark.parametrize(
    ("past_the_end", "within", "words"),
    [
        (("taken", "Good"), None, "ignores an IndexRange"),
        (("dropped", "Good"), None, "ignores an IndexRange"),
        (("taken", "BadIndexRangeNoData"), None, "ignores an IndexRange"),
        (("dropped", "BadIndexRangeNoData"), ("taken", "Good"), "ignores an IndexRange"),
        (("dropped", "BadWriteNotSupported"), None, "if the server takes no IndexRange, name the element's"),
        (("dropped", "BadUserAccessDenied"), None, "BadUserAccessDenied; check its rights"),
        (("dropped", "BadIndexRangeNoData"), ("dropped", "BadTypeMismatch"), "read_modify_write = true"),
    ],
)
def test_whatever_a_server_makes_of_a_range_its_array_stays_as_it_was(plc, step, past_the_end, within, words):
    array = plc.add([1.0, 2.0, 3.0])
    device = step(plc.url, {"u": element(array, 1)})

    def read(results):
        return [ua.DataValue([1.0])] if plc.reads[-1][0].IndexRange else results

    def store(variable, attribute, data):
        """asyncua itself takes any value for the whole array."""
        index_range = plc.writes[-1][0].IndexRange
        fate, answer = {None: ("taken", "Good"), "3:5": past_the_end, "1": within}[index_range]
        answers.append(status(answer))
        if fate == "taken":
            variable.attributes[attribute].value = data

    answers = []
    plc.on_read, plc.on_write = read, lambda _: answers[-1:]
    plc.server.set_attribute_value_setter(plc.node(array).nodeid, store)
    for move in (9, 10):
        assert words in device.move(u=move).problem
        assert plc.get(array) == [1, 2, 3]
    assert (
        sum(len(value) == 1 for value in plc.written)
        == {None: 0, "taken": 1, "dropped": 2}[within and within[0]]
    )


def rounding_array(plc, numbers):
    """As on node-opcua, when the application copies what it is handed to the start of its PLC's array."""
    array, kept = plc.add(numbers), list(numbers)

    def store(variable, attribute, data):
        kept[: len(data.Value.Value)] = [float(round(number)) for number in data.Value.Value]
        variable.attributes[attribute].value = ua.DataValue(list(kept))

    plc.on_read = lambda results: [ua.DataValue(kept[:1])] if plc.reads[-1][0].IndexRange else results
    plc.on_write = lambda results: (
        [status("BadIndexRangeNoData")] if plc.writes[-1][0].IndexRange == "3:5" else results
    )
    plc.server.set_attribute_value_setter(plc.node(array).nodeid, store)
    return array


@pytest.mark.parametrize("moves", [[50.4], [-0.0, 50]])
def test_a_move_that_is_rounded_or_is_only_a_sign_does_not_pass_for_a_refused_trial(plc, step, moves):
    array = rounding_array(plc, [1.0, 0.0, 3.0])
    device = step(plc.url, {"u": element(array, 1)})
    problems = [device.move(u=move).problem for move in moves]
    assert (plc.get(array), "ignores an IndexRange" in problems[-1]) == ([1, 0, 3], True)
    assert all(len(value) == 3 for value in plc.written)


@pytest.mark.parametrize("attribute", [ua.AttributeIds.AccessLevelEx, ua.AttributeIds.Value])
def test_a_server_that_refuses_a_whole_request_about_ranges_still_serves_other_points(plc, step, attribute):
    def refuse(results):
        item = plc.reads[-1][0]
        if item.AttributeId == attribute and (item.IndexRange or attribute != ua.AttributeIds.Value):
            raise ServiceError(ua.StatusCodes.BadNotSupported)
        return results

    points = {"u": element(plc.add([1.0, 2.0]), 1), "v": {"node": plc.add(1.0), "input": True}}
    device = step(plc.url, points)
    plc.on_read = refuse
    report = device.move(u=5, v=0)
    assert (values_of(report), "has no IndexRange" in report.problem) == ({"v": 0}, True)


def test_a_matrix_of_a_thousand_dimensions_is_nonsense_and_they_are_not_multiplied():
    empty_matrix_of_doubles = b"\xcb" + struct.pack("<ii", 0, 1000) + struct.pack("<i", 2**31 - 1) * 1000
    with pytest.raises(MalformedValueError):
        BinaryCursor(empty_matrix_of_doubles).built_in(ua.VariantType.Variant)


def test_an_array_that_is_too_large_to_read_costs_only_its_own_points(plc, step):
    def refuse(results):
        if any(result.Value.Value == [4.0, 5.0] for result in results):
            raise ServiceError(ua.StatusCodes.BadResponseTooLarge)
        return results

    points = {"a": {"node": plc.add(1.0)}, "large": {"node": plc.add([4.0, 5.0]), "index": 0}}
    device = step(plc.url, points | {"b": {"node": plc.add(2.0)}})
    plc.on_read = refuse
    report = device.poll()
    assert (values_of(report), "too large to read" in report.problem) == ({"a": 1, "b": 2}, True)
