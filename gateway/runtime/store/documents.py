"""The small JSON files of the state directory. Each has its format's number and a checksum."""

import json
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from gateway.runtime.store.database.formats import newer_format

T = TypeVar("T")

_FORMAT = 1


def encode(content: object) -> bytes:
    return json.dumps({"format": _FORMAT, "checksum": _checksum(content), "content": content}).encode()


def read(path: Path, parse: Callable[[Any], T]) -> T | None:
    """None if it is missing or damaged. Raises `NewerFormatError` for one of a later release."""
    try:
        document = json.loads(path.read_bytes())
        if document["checksum"] != _checksum(document["content"]):
            return None
        if document["format"] > _FORMAT:
            raise newer_format(path, document["format"], _FORMAT)
        return parse(document["content"])
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def _checksum(content: object) -> int:
    return zlib.crc32(json.dumps(content).encode())
