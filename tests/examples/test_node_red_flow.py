"""The Node-RED flow against the starter config. Its function nodes run in plain Node.js."""

import json
import re
import shutil
import subprocess

import pytest

from gateway.config import load_config
from gateway.protocols.opcua.naming import tag_id
from gateway.servers.opcua.values import QUALITIES, VARIANT_TYPES
from gateway.tags import Quality, Role
from rigs.configs import EXAMPLES, ROOT, STARTER
from tests.support import PATIENCE, require_tool

NODES = {node["id"]: node for node in json.loads((EXAMPLES / "node-red-flow.json").read_text("utf-8"))}
NAMED = {node["name"]: node for node in NODES.values() if "wires" in node}
WATCHED = [item["nodeId"] for item in json.loads(NAMED["Tags to watch"]["payload"])]
WRITABLE = json.loads(re.search(r"WRITABLE = (\{.*\});", NAMED["Check the write"]["func"])[1])
CONFIG = load_config(STARTER)

# Node-RED gives a function node its message and two stores. The clock is the test's.
# A step without a message runs the node's "On Start" code, as a deploy does.
RUNNER = """
const stores = {};
const store = (name) => ({
    get: (key) => stores[`${name} ${key}`],
    set: (key, value) => { stores[`${name} ${key}`] = value; },
});
let result;
for (const [node, now, msg] of JSON.parse(require("fs").readFileSync(0, "utf8"))) {
    const body = new Function("msg", "context", "flow", "Date", msg ? node.func : node.initialize);
    result = body(msg, store(node.id), store("flow"), { now: () => now });
}
console.log(JSON.stringify(result));
"""


def run(*steps):
    """Each step is a node's name, a time in seconds and a message. Returns what the last one sends."""
    require_tool(shutil.which("node"), "Node.js is not installed (apt install nodejs)")
    script = json.dumps([(NAMED[name], 1000 * time, message) for name, time, message in steps])
    printed = subprocess.check_output(["node", "-e", RUNNER], input=script, text=True, timeout=PATIENCE)
    return json.loads(printed)


def change(time, tag, value, quality=Quality.GOOD):
    payload = {"value": {"value": value}, "statusCode": {"value": QUALITIES[quality].value}}
    return "Latest values", time, {"topic": tag_id(tag).to_string(), "payload": payload}


def tick(time):
    return "Latest values", time, {}


def typed(time, text, seen, tag="lab.T1.setpoint"):
    return "Check the write", time, {"payload": {"id": 1, "tag": tag, "text": text, "seen": 1000 * seen}}


def senders(name):
    return {sender for sender, node in NAMED.items() for wires in node["wires"] if NAMED[name]["id"] in wires}


def test_it_connects_to_the_starters_address():
    endpoint = NODES[NAMED["Gateway"]["endpoint"]]["endpoint"]
    assert endpoint == f"opc.tcp://{CONFIG.opcua.host}:{CONFIG.opcua.port}"


def test_it_watches_only_tags_of_the_starter_and_all_that_it_shows():
    code = "".join(node.get("func", "") + node.get("format", "") for node in NODES.values())
    shown = set(re.findall(r"\blab(?:\.\w+)+", code)) - {"lab.mode"}
    assert shown <= set(CONFIG.tags)
    assert {tag_id(tag).to_string() for tag in shown} == set(WATCHED)


def test_an_operator_may_write_what_it_writes_in_the_type_that_it_sends():
    assert set(re.findall(r"write\('(.+?)'", NAMED["Faceplate"]["format"])) == set(WRITABLE)
    tags = [CONFIG.tags[name] for name in WRITABLE]
    assert {(tag.writable, tag.role) for tag in tags} == {(True, Role.OPERATOR)}
    assert {tag.name: VARIANT_TYPES[tag.type].name for tag in tags} == WRITABLE


def test_it_numbers_the_modes_as_the_gateway_does():
    modes = re.search(r"modes: \[(.*?)\]", NAMED["Faceplate"]["format"])[1]
    assert tuple(re.findall(r"\w+", modes)) == CONFIG.tags["lab.mode"].choices


def test_only_the_operator_can_start_a_write():
    assert NAMED["Gateway"]["action"] == "subscribe"
    assert senders("Gateway") == {"Tags to watch", "Check the write"}
    assert senders("Check the write") == {"Faceplate"}
    assert NAMED["Faceplate"]["passthru"] is False


def test_every_wire_ends_at_a_node_and_the_page_names_only_nodes_that_exist():
    assert {end for node in NAMED.values() for wires in node["wires"] for end in wires} <= set(NODES)
    table = (ROOT / "docs" / "node-red.md").read_text("utf-8").partition("| Node | Job |")[2]
    described = set(re.findall(r"^\| (.+?) \|", table, re.MULTILINE))
    assert {name for name, node in NAMED.items() if node["type"] == "function"} <= described <= set(NAMED)


@pytest.mark.parametrize(("cycles", "expected"), [(2, 21.5), (3, None)])
def test_values_outlast_one_missed_heartbeat_but_not_two(cycles, expected):
    now = cycles * CONFIG.controllers["lab"].design.period
    temperatures, _ = run(
        change(0, "lab.heartbeat", 7), change(0, "lab.T1.value", 21.5), tick(now), ("Trend points", now, {})
    )
    assert temperatures[0]["payload"]["y"] == expected


@pytest.mark.parametrize(
    ("quality", "value"), [(Quality.GOOD, 21.5), (Quality.UNCERTAIN, 21.5), (Quality.BAD, None)]
)
def test_a_value_keeps_its_quality_and_a_bad_one_has_no_number(quality, value):
    sent = run(change(0, "lab.heartbeat", 7), change(0, "lab.T1.value", 21.5, quality))
    sample = sent["payload"]["samples"]["lab.T1.value"]
    assert (sample["quality"], sample["value"]) == (quality.name.lower(), value)


def test_a_typed_number_is_written():
    write, refusal = run(change(0, "lab.heartbeat", 7), typed(1, " 47.5", seen=0))
    assert (write["action"], write["topic"], write["payload"]) == ("write", "ns=2;s=lab.T1.setpoint", 47.5)
    assert refusal is None


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        *(([typed(1, text, seen=0)], "type a number") for text in ("", " ", "4,5", "0x20", "50 C", None)),
        ([typed(1, "50", seen=0, tag="lab.Q1.output")], "does not write"),
        ([tick(60), typed(60, "50", seen=60)], "no data"),
        ([change(1, "lab.heartbeat", None, Quality.BAD), typed(1, "50", seen=1)], "no data"),
        ([("Latest values", 1, None), tick(2), typed(2, "50", seen=2)], "no data"),
        ([change(60, "lab.heartbeat", 19), typed(60, "50", seen=0)], "out of date"),
    ],
)
def test_a_doubtful_write_is_not_sent(steps, cause):
    write, refusal = run(change(0, "lab.heartbeat", 7), *steps)
    assert (write, refusal["payload"]["ok"]) == (None, False)
    assert cause in refusal["payload"]["text"]


@pytest.mark.parametrize(
    ("status", "ok", "text"),
    [
        ({"value": 0, "name": "Good"}, True, "Accepted."),
        ({"value": 0x803C0000, "name": "BadOutOfRange"}, False, "Refused: out of range."),
        ({"value": 0x803B0000, "name": "BadNotWritable"}, False, "Refused: BadNotWritable."),
        ({"name": "Error"}, False, "No answer. Check the value in force."),
    ],
)
def test_only_a_good_status_is_shown_as_accepted(status, ok, text):
    sent = run(("Word the answer", 0, {"id": 1, "payload": status}))
    assert sent["payload"] == {"id": 1, "ok": ok, "text": text}
