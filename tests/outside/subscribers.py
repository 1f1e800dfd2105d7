"""Outside OPC UA clients that hold a subscription as an HMI would, each in a child process."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from tests.outside.node_opcua import FOLDER, require_node_opcua
from tests.support import require_tool

COMMANDS = {
    "node-opcua": ["node", FOLDER / "subscriber.js"],
    "open62541": [sys.executable, Path(__file__).with_name("open62541_subscriber.py")],
}


class Subscriber:
    def __init__(self, folder):
        self._folder = folder

    @property
    def log(self):
        return (self._folder / "log").read_text()

    def values(self, tag):
        """All that it has received of this tag."""
        lines = (self._folder / "values").read_text().split("\n")[:-1]
        pairs = [json.loads(line) for line in lines if line.startswith('["')]
        return [value for name, value in pairs if name == tag]


@contextmanager
def subscriber(make, folder, **settings):
    """`settings` are url, tags, interval, keep_alive, lifetime and secure: see node/subscriber.js."""
    if make == "open62541":
        require_tool(find_spec("o6"), "the package o6 is not installed")
    else:
        require_node_opcua()
    folder.mkdir()
    words = [*COMMANDS[make], json.dumps({**settings, "folder": folder}, default=str)]
    environment = os.environ | {"XDG_CONFIG_HOME": str(folder)}
    with (
        (folder / "values").open("w") as values,
        (folder / "log").open("w") as log,
        subprocess.Popen(words, stdout=values, stderr=log, env=environment) as child,
    ):
        try:
            yield Subscriber(folder)
        finally:
            child.kill()
