"""The picture that `watch` draws. All text goes through `_text`, so none is taken for markup or escapes."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from gateway.cli.live.tag_text import choice_name
from gateway.errors import InputError
from gateway.safe_text import printable
from gateway.schema import did_you_mean
from gateway.tags import Quality, Sample, Tag, Value

Samples = Mapping[str, Sample]


@dataclass(frozen=True, slots=True)
class Column:
    """One column of a faceplate's table."""

    title: str
    field: str = ""  # empty for a gap that keeps the kinds' columns in line
    only_if: str = ""  # a flag of the same variable, without which the number means nothing


@dataclass(frozen=True, slots=True)
class RowKind:
    """One kind of variable, and the columns that a faceplate shows of it."""

    title: str
    mark: str  # a variable is of the first kind whose mark is among its fields
    columns: tuple[Column, ...]


_VALUE = Column("value", "value")
_AIMS = (Column("target", "target"), Column("low", "low"), Column("high", "high"))
KINDS = (
    RowKind("MV", "output", (_VALUE, Column("next", "suggestion"), *_AIMS)),
    RowKind("CV", "setpoint", (_VALUE, Column("setpoint", "setpoint", only_if="setpoint_on"), *_AIMS)),
    RowKind("Profile", "peak", (Column("peak", "peak"), Column("trough", "trough"), Column(""), *_AIMS[1:])),
    RowKind("DV", "value", (_VALUE, *[Column("")] * 4)),
)
_FIGURES = {"heartbeat": "heartbeat {}", "solve_ms": "solve {} ms", "overruns": "overruns {}"}
_CONTROLLER_FIELDS = ("mode", "state", "reason", "reason_text", "time_in_auto", "weak_directions", *_FIGURES)
_TEST_FIELDS = ("test_text", "test_progress", "test_time_left")
_NOTE_FIELDS = ("given_up", "explanation", "shadow_price", "model_warning", "recent_error", "safe_value_owed")
_DEVICE_FIELDS = ("connected", "interlock", "problem", "safe_value_owed")

_STATE_STYLES = {"auto": "bold green", "advisory": "bold cyan", "test": "bold magenta"}
_STATUS_STYLES = {"normal": "", "off": "dim"} | dict.fromkeys(("bad", "below_low", "above_high"), "bold red")


class Faceplate:
    """Sorts a gateway's tags once, and then draws any samples of `names`."""

    def __init__(self, tags: Iterable[Tag], only: str | None = None) -> None:
        self._tags = {tag.name: tag for tag in tags}
        groups = dict.fromkeys(name.rpartition(".")[0] for name in self._tags)
        owners = [group for group in groups if "." not in group]
        controllers = [owner for owner in owners if f"{owner}.reason_text" in self._tags]
        self._devices = [o for o in owners if f"{o}.connected" in self._tags and o not in controllers]
        if only is not None and only not in controllers:
            fix = did_you_mean(only, controllers)
            raise InputError(printable(f"{only}: there is no such controller; {fix}"))
        self._variables: dict[str, dict[RowKind, list[str]]] = {
            controller: {kind: [] for kind in KINDS} for controller in ([only] if only else controllers)
        }
        for group in groups:
            kind = next((kind for kind in KINDS if f"{group}.{kind.mark}" in self._tags), None)
            if kind and (controller := group.rpartition(".")[0]) in self._variables:
                self._variables[controller][kind].append(group)
        self.names = [name for name in dict.fromkeys(self._wanted()) if name in self._tags]

    def render(self, samples: Samples) -> RenderableType:
        parts: list[RenderableType] = []
        for controller, kinds in self._variables.items():
            parts += [Text(), *self._heading(controller, samples)]
            if any(kinds.values()):
                parts.append(self._table(kinds, samples))
            parts += [
                note for group in kinds.values() for variable in group for note in _notes(variable, samples)
            ]
        if self._devices:
            parts += [Text(), *(_device(device, samples) for device in self._devices)]
        return Group(*parts)

    def _wanted(self) -> Iterator[str]:
        for controller, kinds in self._variables.items():
            yield from (f"{controller}.{field}" for field in (*_CONTROLLER_FIELDS, *_TEST_FIELDS))
            for kind, variables in kinds.items():
                fields = [
                    "status",
                    *_NOTE_FIELDS,
                    *(f for column in kind.columns for f in (column.field, column.only_if)),
                ]
                yield from (f"{variable}.{field}" for variable in variables for field in fields)
        yield from (f"{device}.{field}" for device in self._devices for field in _DEVICE_FIELDS)

    def _heading(self, controller: str, samples: Samples) -> Iterator[Text]:
        state, mode = (self._choice(f"{controller}.{field}", samples) for field in ("state", "mode"))
        figures = [
            form.format(_number(value))
            for field, form in _FIGURES.items()
            if (value := _value(f"{controller}.{field}", samples)) is not None
        ]
        if isinstance(seconds := _value(f"{controller}.time_in_auto", samples), float):
            figures.insert(0, f"in auto {timedelta(seconds=round(seconds))}")
        yield Text("  ").join(
            [
                _text(controller, "bold"),
                _text(state.upper(), _STATE_STYLES.get(state, "bold yellow")),
                *([_text(f"(asked for {mode})", "yellow")] if mode != state else []),
                _text("  ".join(figures), "dim"),
            ]
        )
        if _value(f"{controller}.reason", samples):
            reason = self._choice(f"{controller}.reason", samples).replace("_", " ")
            yield _text(f"reason: {_value(f'{controller}.reason_text', samples) or reason}", "yellow")
        doing, progress, left = (_value(f"{controller}.{field}", samples) for field in _TEST_FIELDS)
        if doing and isinstance(left, float):
            yield _text(f"test: {doing}, {progress:.0f} % done, {timedelta(seconds=round(left))} left")
        if weak := _value(f"{controller}.weak_directions", samples):
            yield _text(f"ill-conditioned: {weak} weak direction(s) given up", "yellow")

    def _table(self, kinds: Mapping[RowKind, list[str]], samples: Samples) -> Table:
        table = Table(box=None, show_header=False, padding=(0, 1, 0, 0), pad_edge=False)
        # Where the line is too short, words fold and numbers stay whole.
        table.add_column(overflow="fold")
        table.add_column(overflow="fold")
        for _ in range(max(len(kind.columns) for kind in KINDS)):
            table.add_column(justify="right", no_wrap=True, min_width=8)
        table.add_column()  # a gap
        table.add_column(overflow="fold")
        for kind, variables in kinds.items():
            if variables:
                titles = (kind.title, "unit", *(column.title for column in kind.columns), "", "status")
                table.add_row(*(_text(title, "dim") for title in titles))
            for variable in variables:
                table.add_row(*self._row(kind, variable, samples))
        return table

    def _row(self, kind: RowKind, variable: str, samples: Samples) -> list[Text]:
        status = self._choice(f"{variable}.status", samples)
        value = self._tags.get(f"{variable}.{kind.columns[0].field}")
        return [
            _text(variable.rpartition(".")[2], "bold"),
            _text(value.unit if value else ""),
            *(_cell(variable, column, samples) for column in kind.columns),
            Text(),
            _text(status.replace("_", " "), _STATUS_STYLES.get(status, "yellow")),
        ]

    def _choice(self, name: str, samples: Samples) -> str:
        return (name in samples and choice_name(self._tags[name], samples[name].value)) or "unknown"


def _cell(variable: str, column: Column, samples: Samples) -> Text:
    sample = samples.get(f"{variable}.{column.field}")
    if sample is None:
        return Text()
    if column.only_if and not _value(f"{variable}.{column.only_if}", samples):
        return _text("off", "dim")
    if sample.value is None:
        return _text("-", "dim")
    if sample.quality is Quality.UNCERTAIN:
        return _text(f"{_number(sample.value)}?", "yellow")
    return _text(_number(sample.value))


def _notes(variable: str, samples: Samples) -> Iterator[Text]:
    """What the status column has no room for."""
    given_up, explanation, price, warned, error, owed = (
        _value(f"{variable}.{field}", samples) for field in _NOTE_FIELDS
    )
    name = variable.rpartition(".")[2]
    if owed:
        yield _text(f"{name}: NOT YET SAFE; its on_stop is sent until the read-back shows it", "bold red")
    if given_up:
        yield _text(f"{name}: {explanation}", "yellow")
    elif price:
        yield _text(f"{name}: {explanation}; easing it by one unit saves {_number(price)}")
    if warned and error is not None:
        yield _text(f"{name}: model error is growing ({_number(error)})", "yellow")


def _device(device: str, samples: Samples) -> Text:
    connected, interlock, problem, owed = (_value(f"{device}.{field}", samples) for field in _DEVICE_FIELDS)
    return Text("  ").join(
        [
            _text(f"device {device}", "bold"),
            _text("connected", "green") if connected else _text("NOT CONNECTED", "bold red"),
            *([_text("INTERLOCK", "bold red")] if interlock else []),
            *([_text("SAFE VALUE OWED", "bold red")] if owed else []),
            _text(str(problem or ""), "yellow"),
        ]
    )


def _value(name: str, samples: Samples) -> Value | None:
    return samples[name].value if name in samples else None


def _number(value: Value) -> str:
    """About eight characters, with the decimal point in one place for everyday sizes."""
    if not isinstance(value, float):
        return str(value)
    if value == 0 or 0.1 <= abs(value) < 1e4:
        return f"{value:z.2f}"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.3g}"


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)
