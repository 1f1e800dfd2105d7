"""`--before`, `--exclude` and `--weight`: what the command line says about a file's rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from gateway.errors import InputError
from gateway.identification.datafiles import Recording
from gateway.identification.record import Record

_HEAVIEST = 1e6


@dataclass(frozen=True)
class _Part:
    """A record, and the prefixes that name it in an option: `FILE:`, or `FILE#N:` where time restarts."""

    record: Record
    recording: Recording
    prefixes: tuple[str, ...]

    def prefix(self, text: str) -> str:
        return next((prefix for prefix in self.prefixes if text.startswith(prefix)), "")

    def span(self, flag: str, text: str) -> tuple[float, float]:
        """In seconds from the first row. An end that is left out is the record's own."""
        first, dots, last = (part.strip() for part in text.partition(".."))
        if not (dots and (first or last)):
            raise InputError(f"{flag}: {text!r} is no range of time; write it as 600..900, ..900 or 600..")
        try:
            start = self.recording.seconds(first) if first else -math.inf
            end = self.recording.seconds(last) if last else math.inf
        except InputError as error:
            raise InputError(f"{flag}: {error}") from None
        if start > end:
            raise InputError(f"{flag}: {text!r} ends before it starts; give the earlier time first")
        name, length = self.record.name, float(self.record.time[-1])
        if start > length or end < 0:
            raise InputError(
                f"{flag}: {text!r} lies outside {name}, which lasts {length:g} s; check the times"
            )
        return max(start, 0.0), min(end, length)

    def weighted(self, text: str) -> tuple[float, float, float]:
        span, _, value = text.rpartition("=")
        if not (span and 0 <= (weight := _number(value)) <= _HEAVIEST):
            raise InputError(
                f"--weight: {text!r} has no weight from 0 to {_HEAVIEST:g}; write it as 600..900=0.5"
            )
        return *self.span("--weight", span), weight


@dataclass(frozen=True)
class Marks:
    """The options of these names, as typed."""

    before: Sequence[str]
    exclude: Sequence[str]
    weight: Sequence[str]

    def records(self, recordings: dict[Path, Recording], input_at: Callable[[str], int]) -> Iterator[Record]:
        """The files' records, marked. `input_at` gives an input's position by its name."""
        parts = [part for path, recording in recordings.items() for part in _parts(path, recording)]
        for flag, texts in (("--exclude", self.exclude), ("--weight", self.weight)):
            for text in texts if len(parts) > 1 else ():
                if sum(bool(part.prefix(text)) for part in parts) != 1:
                    raise InputError(
                        f"{flag}: {text!r} does not name one of the tests; say which, "
                        f"as in {parts[0].prefixes[0]}FROM..TO"
                    )
        for part in parts:
            earlier = dict(_earlier(text, input_at) for text in _about(part, parts, self.before))
            # Exclusions come last, so that they win where a weighted range overlaps.
            weighted = (
                *map(part.weighted, _about(part, parts, self.weight)),
                *((*part.span("--exclude", text), 0.0) for text in _about(part, parts, self.exclude)),
            )
            yield replace(part.record, earlier=earlier, weighted=weighted)


def _parts(path: Path, recording: Recording) -> Iterator[_Part]:
    for number, record in enumerate(recording.records, start=1):
        ending = f"#{number}:" if len(recording.records) > 1 else ":"
        yield _Part(record, recording, tuple(f"{name}{ending}" for name in (path, f"./{path}", path.name)))


def _about(part: _Part, parts: Sequence[_Part], texts: Sequence[str]) -> Iterator[str]:
    """Those that name this part, less its name, and those that name none."""
    for text in texts:
        if part.prefix(text) or not any(other.prefix(text) for other in parts):
            yield text.removeprefix(part.prefix(text))


def _earlier(text: str, input_at: Callable[[str], int]) -> tuple[int, float]:
    name, _, value = text.rpartition("=")
    if not (name and abs(number := _number(value)) <= 1e30):
        raise InputError(
            f"--before: {text!r} is no input with a value; write it as {name or value or 'INPUT'}=0"
        )
    return input_at(name), number


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
