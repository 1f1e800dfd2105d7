"""node-opcua as a PLC with arrays and structures, in a child process. It encodes every value itself."""

import itertools
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from asyncua.ua import ObjectIds

from tests.outside.node_opcua import FOLDER, NodeClient
from tests.support import free_port, require_tool


@dataclass(frozen=True)
class PlcType:
    """A structure. A member's type is a name, with `[]` after it for an array, or `?` if it is optional."""

    members: dict[str, str] = field(default_factory=dict)
    base: str = "Structure"  # or "Union", "Enumeration", a number type or another structure


class NodePlc:
    """The server's variables, each known by its NodeId as a config has it."""

    def __init__(self, child, port):
        self.url = f"opc.tcp://127.0.0.1:{port}"
        self.call = NodeClient(child).call
        self._names = (f"v{number}" for number in itertools.count())

    def add(self, kind, value, **keys):
        """`keys` are `uri` for a type of ours, `array`, `dimensions`, `declared` and `bound`."""
        return self.call("add", name=next(self._names), type=kind, value=value, **keys)

    def get(self, node):
        return self._about(node, "get")

    def put(self, node, value):
        self._about(node, "put", value=value)

    def writes(self, node):
        """The IndexRange of each write that the node has been sent, or None."""
        return self._about(node, "writes")

    def _about(self, node, operation, **arguments):
        return self.call(operation, name=node.rpartition("=")[2], **arguments)


@contextmanager
def node_plc(namespaces):
    """A `NodePlc` with these types by name, for each namespace URI. Skips the test without node-opcua."""
    require_tool(shutil.which("node"), "Node.js is not installed")
    require_tool(
        (FOLDER / "node_modules" / "node-opcua").is_dir(),
        "node-opcua is not installed: run `npm install --no-package-lock` in tests/outside/node",
    )
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{number}.xml") for number in range(len(namespaces))]
        for file, (uri, types) in zip(files, namespaces.items(), strict=True):
            file.write_text(_node_set(uri, types), encoding="utf-8")
        command = ["node", FOLDER / "plc.js", folder, str(port), *files]
        pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        with subprocess.Popen(
            command, text=True, env=os.environ | {"XDG_CONFIG_HOME": folder}, **pipes
        ) as child:
            try:
                yield NodePlc(child, port)
            finally:
                child.kill()


def _node_set(uri, types):
    def node_id(name):
        return f"ns=1;s={name}" if name in types else f"i={getattr(ObjectIds, name)}"

    def references(**targets):
        lines = [
            f'<Reference ReferenceType="{kind}" IsForward="false">{node_id(name)}</Reference>'
            for kind, name in targets.items()
        ]
        return f"<References>{''.join(lines)}</References>"

    def member(name, kind):
        flags = ' ValueRank="1" ArrayDimensions="0"' if "[]" in kind else ""
        flags += ' IsOptional="true"' if "?" in kind else ""
        return f'<Field Name="{name}" DataType="{node_id(kind.rstrip("[]?"))}"{flags}/>'

    nodes = []
    for name, plc_type in types.items():
        fields = "".join(itertools.starmap(member, plc_type.members.items()))
        if plc_type.base == "Enumeration":
            fields = "".join(f'<Field Name="State{number}" Value="{number}"/>' for number in range(4))
        union = ' IsUnion="true"' if plc_type.base == "Union" else ""
        definition = f'<Definition Name="1:{name}"{union}>{fields}</Definition>' if fields else ""
        nodes.append(
            f'<UADataType NodeId="{node_id(name)}" BrowseName="1:{name}">'
            f"{references(HasSubtype=plc_type.base)}{definition}</UADataType>"
        )
        if plc_type.members:
            nodes.append(
                f'<UAObject NodeId="ns=1;s={name}.Binary" BrowseName="Default Binary">'
                f"{references(HasEncoding=name)}</UAObject>"
            )
    return (
        '<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd">'
        f'<NamespaceUris><Uri>{uri}</Uri></NamespaceUris><Models><Model ModelUri="{uri}"/></Models>'
        f"{''.join(nodes)}</UANodeSet>"
    )
