"""Which columns `identify` is to read, and what the model calls them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from gateway.config.tag_declarations import DEVICE_FIELDS
from gateway.errors import InputError
from gateway.identification.datafiles import Recording
from gateway.identification.study import ModelSignal
from gateway.schema import did_you_mean
from gateway.schema.base import check_name

_ITEM = re.compile(r'(?:"[^"]*"|\([^()]*\)|\[[^\[\]]*\]|[^,])+')  # a comma in quotes or brackets is text
_RENAMING = re.compile(r'([^=("\[]*)=(.*)', re.DOTALL)
_TAG = re.compile(r"[\w-]+\.([\w-]+)\.(?:value|output)")  # as `history` and `simulate` head their columns
_LONGEST_NAME = 64


@dataclass(frozen=True, slots=True)
class Choice:
    """One column that `--inputs` or `--outputs` names, with its new name if it is given one."""

    column: str  # a name or a number, as typed
    name: str | None = None


@dataclass(frozen=True)
class Columns:
    """The columns that `--inputs` and `--outputs` name."""

    inputs: list[Choice]
    outputs: list[Choice]

    @classmethod
    def parse(cls, inputs: Sequence[str], outputs: Sequence[str]) -> Self:
        return cls(_choices("--inputs", inputs), _choices("--outputs", outputs))

    def signals(
        self, recording: Recording, *, for_config: bool
    ) -> tuple[list[ModelSignal], list[ModelSignal]]:
        """The inputs and the outputs. For a config, all names are such as it takes."""
        choices = [*self.inputs, *self.outputs]
        headers = [*recording.input_names, *recording.output_names]
        names = [
            choice.name or _default_name(choice, header)
            for choice, header in zip(choices, headers, strict=True)
        ]
        if for_config:
            names = [_config_name(name, choice) for name, choice in zip(names, choices, strict=True)]
        for name, count in Counter(names).items():
            if count > 1:
                raise InputError(
                    f"--inputs, --outputs: {count} columns would be called {name!r}; "
                    "give each column once, and tell them apart with NAME=COLUMN"
                )
        units = [*recording.input_units, *recording.output_units]
        signals = [ModelSignal(*column) for column in zip(names, units, headers, strict=True)]
        return signals[: len(self.inputs)], signals[len(self.inputs) :]


def items(texts: Sequence[str]) -> list[str]:
    """Of lists with commas."""
    return [item.strip() for text in texts for item in _ITEM.findall(text) if item.strip()]


def position(flag: str, word: str, signals: Sequence[ModelSignal], choices: Sequence[Choice]) -> int:
    """Of the signal that `word` names: as the model does, as it was chosen, or as the file does."""
    word, names = _unquoted(word), [signal.name for signal in signals]
    spellings = (names, [choice.column for choice in choices], [signal.column for signal in signals])
    for fold in (str, str.casefold):
        for spelling in spellings:
            if fold(word) in (folded := [fold(known) for known in spelling]):
                return folded.index(fold(word))
    raise InputError(f"{flag}: {word!r} is not among {', '.join(names)}; {did_you_mean(word, names)}")


def _choices(flag: str, texts: Sequence[str]) -> list[Choice]:
    choices = []
    for item in items(texts):
        match = _RENAMING.fullmatch(item)
        choice = Choice(_unquoted(match[2]), match[1].strip()) if match else Choice(_unquoted(item))
        if not choice.column or choice.name == "":
            raise InputError(f"{flag}: {item!r} is incomplete; write COLUMN or NAME=COLUMN, as in Q1=2")
        choices.append(choice)
    if not choices:
        raise InputError(f"{flag}: it names no column; give names or numbers from 1, such as 2,3")
    return choices


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


def _default_name(choice: Choice, header: str) -> str:
    if tag := _TAG.fullmatch(header):
        return tag[1]
    return header if _is_name(header) or choice.column.isdecimal() else choice.column


def _config_name(name: str, choice: Choice) -> str:
    taken = {field.name for field in DEVICE_FIELDS}
    if _is_name(name) and name not in taken:
        return name
    plain = (
        re.sub(r"[^\w-]+", "_", re.sub(r"\s*[(\[].*[)\]]$", "", name)).strip("_-")[:_LONGEST_NAME] or "column"
    )
    plain += "_" * (plain in taken)
    if choice.name:
        raise InputError(f"--write-config: a config cannot have a variable named {name!r}; call it {plain}")
    return plain


def _is_name(text: str) -> bool:
    try:
        return bool(check_name(text))
    except ValueError:
        return False
