"""`dmc-gateway init`."""

import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common.options import DEFAULT_CONFIG
from gateway.cli.setup.shipped import shipped_folder
from gateway.errors import InputError

_FOLDER = shipped_folder("examples")
EXAMPLES = {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}
_MODEL_FILE = re.compile(r'^model = "(.+?)"', re.MULTILINE)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it is missing.")] = Path(),
    example: Annotated[str, typer.Option(metavar="NAME", help=f"One of: {', '.join(EXAMPLES)}.")] = "tclab",
) -> None:
    """Write a starter config.toml.

    Any model file that it names is written too. No file is overwritten.
    """
    from gateway.schema import did_you_mean

    if example not in EXAMPLES:
        raise InputError(f"--example: there is none named {example!r}; {did_you_mean(example, EXAMPLES)}")
    path = folder / DEFAULT_CONFIG
    models = _MODEL_FILE.findall(EXAMPLES[example].read_text(encoding="utf-8"))
    copies = {path: EXAMPLES[example]} | {folder / name: _FOLDER / name for name in models}
    for copy in filter(Path.exists, copies):
        raise InputError(f"{copy}: it exists already and is left as it is; name another folder, or remove it")
    for copy, original in copies.items():
        _write(copy, original.read_bytes())
    argument = "" if path == DEFAULT_CONFIG else f" {shlex.quote(str(path))}"
    print(f"Wrote {' and '.join(map(str, copies))}. Start it with: dmc-gateway run{argument}")


def _write(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; name another folder") from None
