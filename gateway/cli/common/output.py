"""Tables, CSV and files, as the commands write them."""

import codecs
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO, cast

from gateway.atomic_files import atomic_write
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
    """A text file that the user has named. A failure leaves the old file whole."""
    is_stream = path.exists() and not path.is_file()  # a pipe, or /dev/stdout
    final = Path(os.path.realpath(path))  # a link stays, and its file is replaced
    try:
        with ExitStack() as stack:
            try:
                file = stack.enter_context(
                    path.open("wb") if is_stream else atomic_write(final, or_copy=True)
                )
            except OSError as error:
                raise InputError(
                    f"{path}: cannot be written: {error.strerror}; choose another path"
                ) from None
            yield cast(TextIO, codecs.getwriter("utf-8")(file))
    except OSError as error:
        raise GatewayError(f"{path}: writing failed: {error.strerror}") from None
