"""Where the files lie that ship beside the code."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[2]


def shipped_folder(name: str) -> Path:
    """A wheel carries it inside the package; a checkout has it beside it."""
    inside = _PACKAGE / f"_{name}"
    return inside if inside.is_dir() else _PACKAGE.parent / name
