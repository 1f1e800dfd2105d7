"""Collects every mistake in a config, so that one run of `check` shows them all."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gateway.config.sections import CvSection, MvSection
from gateway.errors import InputError
from gateway.schema.base import check_name, did_you_mean, dotted

S = TypeVar("S", bound=BaseModel)

_SHOWN = 100
_EXPECTED = {
    "bool_type": "give true or false",
    "dict_type": "give a table",
    "finite_number": "give a finite number",
    "float_type": "give a number",
    "greater_than": "give a number above {gt:g}",
    "greater_than_equal": "give a number of at least {ge:g}",
    "int_type": "give a whole number",
    "less_than": "give a number below {lt:g}",
    "less_than_equal": "give a number of at most {le:g}",
    "list_type": "give a list in [brackets]",
    "literal_error": "give {expected}",
    "model_type": "give a table",
    "string_type": "give text in quotes",
}


# What other products call our keys. By spelling alone, `mode` would be taken for `model`.
_SYNONYMS = {
    "min": "low",
    "max": "high",
    "sp": "setpoint",
    "target": "setpoint",
    "mode": "start_mode",
    "sample_time": "period",
    "dt": "period",
    "priority": "rank",
    "move_suppression": "move_weight",
    "tau": "lags",
    "time_constant": "lags",
    "theta": "delay",
    "dead_time": "delay",
    "deadtime": "delay",
}


class ConfigError(InputError):
    """A config has mistakes. One line for each mistake."""


class Problems:
    """The mistakes and the warnings found so far in one config, each under its key."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.errors: list[str] = []
        self.warnings: list[str] = []

    def error(self, key: str, message: str) -> None:
        self.errors += [self._line(key, line) for line in message.split("\n")]

    def warn(self, key: str, message: str) -> None:
        self.warnings.append(self._line(key, message))

    def raise_errors(self) -> None:
        if lines := list(dict.fromkeys(self.errors)):
            more = [f"... and {len(lines) - _SHOWN} more"] if len(lines) > _SHOWN else []
            raise ConfigError("\n".join(lines[:_SHOWN] + more))

    def validate(self, cls: type[S], table: object, key: str) -> S | None:
        """The table as settings, with defaults for keys that are wrong so that the checks can go on.

        None if that is impossible.
        """
        dropped: set[str | int] = set()
        while True:
            try:
                return cls.model_validate(table, context={"folder": self._path.parent})
            except ValidationError as failure:
                errors = [error for error in failure.errors() if not dropped.intersection(error["loc"][:1])]
            for error in errors:
                self.error(
                    dotted([key, *(part for part in error["loc"] if part != "[key]")]), _explain(cls, error)
                )
            wrong = {error["loc"][0] for error in errors if error["loc"]}
            if not isinstance(table, dict) or not wrong.intersection(table):
                return None
            dropped |= wrong
            table = {name: value for name, value in table.items() if name not in wrong}

    def named(self, tables: dict[str, Any], key: str) -> Iterator[tuple[str, str, Any]]:
        """(name, its key, its table) for each entry, having checked the name."""
        for name, table in tables.items():
            try:
                check_name(name)
            except ValueError as error:
                self.error(f"{key}.{name}", str(error))
            yield name, f"{key}.{name}", table

    def _line(self, key: str, message: str) -> str:
        line = ": ".join(part for part in (str(self._path), key[:200], message) if part)
        return "".join(character if character.isprintable() else repr(character)[1:-1] for character in line)


def _explain(cls: type[BaseModel], error: ErrorDetails) -> str:
    kind, context = error["type"], error.get("ctx", {})
    if kind == "missing":
        return "this key is required; add it"
    if kind == "extra_forbidden":
        *parents, last = error["loc"]
        return _unknown_key(str(last), _class_at(cls, parents))
    if kind == "value_error":
        return str(context["error"])
    if kind == "too_short":
        return f"give at least {context['min_length']}"
    if kind == "too_long":
        return f"give at most {context['max_length']}"
    expected = _EXPECTED[kind].format(**context) if kind in _EXPECTED else error["msg"].lower()
    return f"{expected}, not {repr(error['input'])[:60]}"


def _unknown_key(key: str, cls: type[BaseModel]) -> str:
    for ours, other, kind in ((CvSection, MvSection, "an MV"), (MvSection, CvSection, "a CV")):
        if cls is ours and key in other.model_fields and key != "weight":  # an MV has move_weight
            return f"only {kind} has this key; move it there, or remove it"
    synonym = _SYNONYMS.get(key.lower(), key)
    return f"unknown key; {did_you_mean(synonym if synonym in cls.model_fields else key, cls.model_fields)}"


def _class_at(cls: type[BaseModel], location: Sequence[str | int]) -> type[BaseModel]:
    for part in location:
        if isinstance(part, str) and part in cls.model_fields:
            cls = next(_classes_in(cls.model_fields[part].annotation), cls)
    return cls


def _classes_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _classes_in(argument)
