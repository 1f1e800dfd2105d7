"""The names and the folders of the source, against the rules and the map that the docs give."""

import ast
import re
from collections import Counter

from rigs.configs import ROOT

FILES = [path for package in ("gateway", "plugins") for path in (ROOT / package).rglob("*.py")]
NODES = [(path, node) for path in FILES for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
CLASSES = [node for _, node in NODES if isinstance(node, ast.ClassDef)]


def mapped_paths():
    """Those in the first column of each table that is headed "In `FOLDER`"."""
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for folder, rows in re.findall(r"^\| In `(\S+)` .*\n((?:\|.*\n)+)", page, re.MULTILINE):
        for cell in re.findall(r"^\| (.*?) \|", rows, re.MULTILINE):
            yield from (ROOT / folder / name for name in re.findall(r"`(\S+)`", cell))


def test_no_two_classes_share_a_name():
    counts = Counter(node.name.lstrip("_") for node in CLASSES)
    assert counts["Controller"] == 1
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_class_has_a_docstring():
    assert [node.name for node in CLASSES if not ast.get_docstring(node)] == []


def test_no_variable_is_called_each_or_place():
    vague = [path.name for path, node in NODES if isinstance(node, ast.Name) and node.id in ("each", "place")]
    assert vague == []


def test_all_that_the_architecture_page_maps_exists():
    assert [path for path in mapped_paths() if not path.exists()] == []


def test_it_maps_every_folder_of_the_package_the_controller_and_the_runtime():
    parents = [ROOT / "gateway" / name for name in ("", "control", "runtime", "cli")]
    folders = {path.parent for parent in parents for path in parent.glob("*/__init__.py")}
    assert folders - set(mapped_paths()) == set()
