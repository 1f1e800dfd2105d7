"""Reads a text file however an editor saved it."""

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path

import structlog

from gateway.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class ZeroByteError(UnicodeError):
    """The bytes hold a NUL, as text in this encoding would not."""

    def __init__(self, line: int) -> None:
        super().__init__(f"line {line} holds a zero byte")
        self.line = line


@dataclass(frozen=True)
class Decoded:
    """A file's text, and the encoding if it had to be assumed."""

    text: str  # with LF line ends
    assumed: bool  # to be Windows-1252, as the bytes name no encoding and are not UTF-8


def read_text(path: Path, megabytes: int) -> str:
    """The file's text with LF line ends. Raises `InputError`, which starts with the path."""
    try:
        decoded = decode(read_bytes(path, megabytes))
    except UnicodeError:
        raise InputError(f"{path}: it is not text in a known encoding; save it as UTF-8") from None
    if decoded.assumed:
        structlog.get_logger().warning("not UTF-8, so read as Windows-1252", file=str(path))
    return decoded.text


def read_bytes(path: Path, megabytes: int, remedy: str = "is this the right file?") -> bytes:
    limit = megabytes * 2**20
    try:
        with path.open("rb") as file:
            # A pipe has no size, so what was read is measured too.
            if os.fstat(file.fileno()).st_size <= limit and len(data := file.read(limit + 1)) <= limit:
                return data
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read: {getattr(error, 'strerror', error)}; check the path"
        ) from None
    raise InputError(f"{path}: it is larger than the limit of {megabytes} MB; {remedy}")


def decode(data: bytes, encoding: str | None = None) -> Decoded:
    """A byte-order mark outranks `encoding`. Raises `UnicodeError`, or `LookupError` for an unknown name."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _wide(data))
    try:
        text, assumed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        if encoding:
            raise
        text, assumed = data.decode("cp1252"), True
    if "\n" in text:
        text = text.rstrip("\0")  # what a power cut leaves at the end of a log
    if "\0" in text:
        raise ZeroByteError(text.count("\n", 0, text.index("\0")) + 1)
    return Decoded(_line_feeds(text).lstrip("\ufeff").removesuffix("\x1a"), assumed)


def _wide(data: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero byte of each digit, blank and line end."""
    even, odd = data[0:1000:2].count(0), data[1:1000:2].count(0)
    if min(even, odd) * 2 >= max(even, odd) or max(even, odd) * 8 < len(data[:1000]):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _line_feeds(text: str) -> str:
    if "\r" not in text:
        return text
    text = re.sub(r"(?<!\r)\r++\n", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
    return text.replace("\r", "\n")
