"""node-opcua, an OPC UA client that shares no code with the gateway, as a child process."""

import json
import math
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support import require_tool

FOLDER = Path(__file__).parent / "node"


@dataclass(frozen=True)
class Reading:
    value: object  # a structure is a dict, and a LocalizedText its text
    status: str
    type: str
    source_time: float | None
    server_time: float | None


class NodeClient:
    """A `name` is a tag's, or a NodeId such as `i=85`."""

    def __init__(self, child):
        self._child = child

    def read(self, name, attribute="Value"):
        return Reading(**self.call("read", name=name, attribute=attribute))

    def values(self, names):
        """In one request."""
        return [answer["value"] for answer in self.call("read_many", names=names)]

    def value(self, name):
        return self.read(name).value

    def write(self, name, value, data_type="Double"):
        """Return the name of the status code. NaN and infinity go through, and a list goes as an array."""
        return self.write_many([(name, value, data_type)])[0]

    def write_many(self, items):
        """Write (name, value, data type) triples in one request, and return the names of their codes."""
        return self.call("write", items=[_item(*item) for item in items])

    def browse(self, name="i=85"):
        """The NodeId of each child and property by its browse name; by default, of the Objects folder."""
        return self.call("browse", name=name)

    def subscribe(self, name, deadband=0):
        """Return a function that gives every `Reading` received so far."""
        handle = self.call("subscribe", name=name, deadband=deadband)
        return lambda: [Reading(**answer) for answer in self.call("notifications", handle=handle)]

    def events(self, name="i=2253"):
        """Return a function that gives every event received so far; by default, of the Server object."""
        handle = self.call("events", name=name)
        return lambda: self.call("notifications", handle=handle)

    def history(self, name, start, end, page=0):
        return [
            Reading(**answer) for answer in self.call("history", name=name, start=start, end=end, page=page)
        ]

    def call(self, operation, **arguments):
        print(json.dumps({"operation": operation, **arguments}), file=self._child.stdin, flush=True)
        answer = json.loads(self._child.stdout.readline() or '{"error": "the process has ended"}')
        if "error" in answer:
            raise RuntimeError(f"node-opcua: {operation}: {answer['error']}")
        return answer["result"]


def require_node_opcua():
    require_tool(shutil.which("node"), "Node.js is not installed")
    require_tool(
        (FOLDER / "node_modules" / "node-opcua-client").is_dir(),
        "node-opcua-client is not installed: run `npm install --no-package-lock` in tests/outside/node",
    )


@contextmanager
def node_client(url=None):
    """A `NodeClient` with an anonymous session at `url`, if given. Skips the test without node-opcua."""
    require_node_opcua()
    with (
        tempfile.TemporaryDirectory() as pki,
        subprocess.Popen(
            ["node", FOLDER / "client.js", pki],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            env=os.environ | {"XDG_CONFIG_HOME": pki},  # where the library keeps its default certificates
        ) as child,
    ):
        try:
            client = NodeClient(child)
            if url:
                client.call("connect", url=url)
            yield client
            client.call("leave")
        finally:
            # On a busy machine Node can take many seconds to exit by itself.
            child.kill()


def _item(name, value, data_type):
    non_finite = isinstance(value, float) and not math.isfinite(value)
    # JSON has no such numbers, but JavaScript reads Python's spelling of them.
    value = json.dumps(value) if non_finite else value
    return {"name": name, "value": value, "type": data_type, "non_finite": non_finite}
