"""Tables, CSV and files, as the commands write them."""

import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from gateway.errors import GatewayError, InputError
from gateway.safe_text import printable


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], right: Sequence[int] = ()) -> None:
    """One line a row however narrow the terminal, so that grep works. `right` lists numeric columns."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for position, title in enumerate(header):
        table.add_column(title, justify="right" if position in right else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=10_000)
    with console.capture() as captured:
        console.print(table)
    sys.stdout.writelines(f"{line.rstrip()}\n" for line in captured.get().splitlines())


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Writes beside `path` and renames at the end, so that a failure leaves the old file whole."""
    direct = path.exists() and not path.is_file()  # a pipe, or /dev/stdout
    final = path if direct else path.resolve()
    draft = final if direct else final.with_name(f".{final.name}.part")
    try:
        file = draft.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; choose another path") from None
    try:
        with file:
            yield file
        if not direct:
            shutil.move(draft, final)
    except OSError as error:
        raise GatewayError(f"{path}: writing failed: {error.strerror}") from None
    finally:
        if not direct:
            draft.unlink(missing_ok=True)
