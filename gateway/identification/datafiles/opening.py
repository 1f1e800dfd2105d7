"""A path to the one table in it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gateway.identification.datafiles.options import ReadOptions
from gateway.identification.datafiles.tabular.delimited import text_source
from gateway.identification.datafiles.tabular.layout import TableLayout, find_layout
from gateway.identification.datafiles.tabular.names import matches
from gateway.identification.datafiles.tabular.source import MEGABYTES, SMALLER, CellSource, Remarks
from gateway.identification.datafiles.tabular.workbook import sheet_sources
from gateway.schema.text import ZeroByteError, decode, read_bytes

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password; save it as plain .xlsx or as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"MATLAB ": "a MATLAB file; export it as CSV",
    b"PAR1": "a Parquet file; export it as CSV",
    b"%PDF": "a PDF; export the data as CSV",
    b"SQLite format": "a database; `dmc-gateway history --out FILE` exports the gateway's own",
}


@contextmanager
def opened(
    path: Path, asked: Sequence[str], options: ReadOptions
) -> Iterator[tuple[CellSource, TableLayout]]:
    remarks, data = Remarks(str(path)), read_bytes(path, MEGABYTES, SMALLER)
    if data.startswith(b"PK\x03\x04"):
        with sheet_sources(data, options.sheet, remarks) as sources:
            yield _the_table(sources, asked, remarks)
        return
    text = _text(data, options.encoding, remarks)
    del data  # as large as the text
    yield _the_table([text_source(text, remarks)], asked, remarks)


def _text(data: bytes, encoding: str | None, remarks: Remarks) -> str:
    if kind := next((kind for start, kind in _FOREIGN.items() if data.startswith(start)), None):
        raise remarks.error(f"it is {kind}")
    try:
        decoded = decode(data, encoding)
    except LookupError:
        raise remarks.error(f"--encoding {encoding!r} is unknown; give one such as utf-8 or cp1251") from None
    except ZeroByteError as error:
        cause = "it holds a zero byte, so the file is damaged or is not text"
        raise remarks.error(f"{cause}; delete that line, or export the data again", error.line) from None
    except ValueError as error:
        line = data.count(b"\n", 0, error.start) + 1 if isinstance(error, UnicodeDecodeError) else None
        cause = f"it is not text in {encoding or 'a known encoding'}"
        raise remarks.error(
            f"{cause}; save it as UTF-8, or name its encoding with --encoding", line
        ) from None
    if not decoded.text or decoded.text.isspace():
        raise remarks.error("it is empty; is this the right file?")
    if decoded.assumed:
        remarks.note("it is not UTF-8, so it was read as Windows-1252; --encoding names another code page")
    return decoded.text


def _the_table(
    sources: list[CellSource], asked: Sequence[str], remarks: Remarks
) -> tuple[CellSource, TableLayout]:
    tables = [(source, layout) for source in sources if (layout := find_layout(source, asked))]
    if not tables:
        raise remarks.error("no rows of numbers were found at its start; is this the right file?")
    scores = [sum(bool(matches(layout.headings, word)) for word in asked) for _, layout in tables]
    best = [table for table, score in zip(tables, scores, strict=True) if score == max(scores)]
    if len(best) > 1:
        sheets = " and ".join(
            source.remarks.location.removeprefix(f"{remarks.location}, ") for source, _ in best[:5]
        )
        raise remarks.error(f"there is data in {sheets}; choose one with --sheet")
    return best[0]
