"""Nodes as a config names them. Parsed here, so that `check` need not import an OPC UA library."""

import base64
import re
import uuid
from dataclasses import dataclass
from urllib.parse import unquote

_FORM = re.compile(r"(?:nsu=(?P<uri>[^;]+);|ns=(?P<index>[0-9]{1,5});)?(?P<kind>[isgb])=(?P<text>.+)")

Identifier = int | str | uuid.UUID | bytes


@dataclass(frozen=True, slots=True)
class Address:
    """One node, by its namespace and its identifier."""

    namespace: str | int | None  # a URI, an index, or None for the device's own
    identifier: Identifier


def parse_address(text: str) -> Address:
    """Read the notation of OPC UA part 6, in which a URI has `%3B` for a semicolon and `%25` for `%`."""
    match = _FORM.fullmatch(text)
    if not match or not text.isprintable():
        raise ValueError('this is no NodeId; give one such as "nsu=urn:plc;s=Valve" or "ns=2;i=5"')
    identifier = _identifier(match["kind"], match["text"])
    if match["index"] is None:
        return Address(match["uri"] and unquote(match["uri"]), identifier)
    if int(match["index"]) > 0xFFFF:
        raise ValueError("a namespace index is at most 65535; check the number after ns=")
    return Address(int(match["index"]), identifier)


def _identifier(kind: str, text: str) -> Identifier:
    if kind == "s":
        return text
    if kind == "i":
        if not re.fullmatch(r"[0-9]{1,10}", text) or int(text) > 0xFFFFFFFF:
            raise ValueError("i= takes a whole number below 2^32; use s= for a name")
        return int(text)
    try:
        return uuid.UUID(text) if kind == "g" else base64.b64decode(text, validate=True)
    except ValueError:
        raise ValueError("g= takes a GUID and b= takes base64; copy the NodeId from a browser") from None
