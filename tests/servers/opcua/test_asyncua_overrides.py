"""The lists in the docstring of `asyncua_overrides`, against our code and against asyncua's."""

import ast
import re
import tomllib
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import asyncua

from gateway.servers.opcua import asyncua_overrides
from rigs.configs import ROOT

FILES = sorted(Path(asyncua_overrides.__file__).parent.glob("[!_]*.py"))
NODES = [node for path in FILES for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
ENTRIES = re.findall(r"^([\w.]+(?:, \w+)*): \S", asyncua_overrides.__doc__, re.MULTILINE)
LISTED_METHODS = {entry for entry in ENTRIES if "." in entry}
LISTED_ATTRIBUTES = {name for entry in ENTRIES if "." not in entry for name in entry.split(", ")}


def overriding_methods():
    for path in FILES:
        module = import_module(f"{asyncua_overrides.__name__}.{path.stem}")
        for cls in vars(module).values():
            if isinstance(cls, type) and cls.__module__ == module.__name__:
                theirs = [base for base in cls.__mro__ if base.__module__.startswith("asyncua")]
                for name, member in vars(cls).items():
                    if callable(member) and name != "__init__" and any(name in vars(base) for base in theirs):
                        yield f"{cls.__name__}.{name}"


def is_self(node):
    return isinstance(node, ast.Name) and node.id == "self"


def test_the_methods_listed_are_those_that_override_one_of_asyncuas():
    assert set(overriding_methods()) == LISTED_METHODS


def test_the_attributes_listed_are_the_private_ones_that_are_not_our_own():
    used = [node for node in NODES if isinstance(node, ast.Attribute) and re.match(r"_[a-z]", node.attr)]
    own = {node.attr for node in used if is_self(node.value) and isinstance(node.ctx, ast.Store)}
    own |= {node.name for node in NODES if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)}
    assert {node.attr for node in used} - own <= LISTED_ATTRIBUTES <= {node.attr for node in used}


def test_asyncua_still_has_each_attribute_listed():
    """Setting one that it has renamed would raise nothing, and have no effect."""
    source = "".join(
        path.read_text("utf-8") for path in Path(asyncua.__file__).with_name("server").glob("*.py")
    )
    assert {name for name in LISTED_ATTRIBUTES if not re.search(rf"self\.{name}\b", source)} == set()


def test_users_get_the_very_version_that_the_tests_run_on():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert f"asyncua=={version('asyncua')}" in project["dependencies"]
