"""What `tune` prints: TOML, with everything else in comments."""

import math
import shlex
import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import tomlkit

from gateway.control.tuning.assessment import WIDEST_ERROR, Assessment
from gateway.control.tuning.figures import JITTER, LEFT, OVERSHOOT, RINGING
from gateway.tuning.advice import Advice
from gateway.tuning.task import Key

_LONG_PERIOD = 0.2  # of the mean error time. Half a period is lost to the hold, so this loses a tenth.


def advice_text(advice: Advice) -> str:
    lines = [*_comment(_verdict(advice)), "#", *_table(advice), "#"]
    for note in _notes(advice):
        lines += _comment(note)
    lines += _comment(
        "Your config has these tables already. Paste each key into its table, in place of any key of that "
        "name, and leave the headers behind."
    )
    lines += ["", _toml(advice.keys).strip()]
    flags = [key.override for key in advice.keys]
    lines += ["", "# Or try it first:", "# " + " ".join(f"--set {shlex.quote(flag)}" for flag in flags)]
    return "".join(f"{line}\n" for line in lines)


def _toml(keys: Iterable[Key]) -> str:
    document: dict[str, Any] = {}
    for key in keys:
        table = document
        for name in key.table:
            table = table.setdefault(name, {})
        table[key.name] = key.item
    return tomlkit.dumps(document)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share < 10 else "over 1000 %"


def _verdict(advice: Advice) -> str:
    name, met = advice.name, advice.expected.well_damped
    percent = 100 * advice.request.model_error
    error = f"over errors of {percent:g} % in gains, time constants and dead times"
    if not advice.request.search:
        return f"{name}: by the Shridhar-Cooper rule. It is {'' if met else 'NOT '}well damped {error}."
    if met:
        return f"{name}: the fastest tuning found that is well damped {error}."
    return f"{name}: NO TUNING WAS FOUND that is well damped {error}. This one comes nearest."


def _table(advice: Advice) -> Iterator[str]:
    def row(
        title: str, cell: Callable[[Assessment], str], limit: float | None = None, exact: bool = False
    ) -> str:
        cells = [
            "unstable" if (figures.exact if exact else figures.worst).unstable else cell(figures)
            for figures in (advice.present, advice.expected)
        ]
        return f"#   {title:<38}{cells[0]:>13}{cells[1]:>13}{_percent(limit) if limit else '':>8}".rstrip()

    yield f"# {'With an exact model':<40}{'present':>13}{'this':>13}{'limit':>8}"
    yield row(
        "90 % of a setpoint step after", lambda figures: _seconds(figures.setpoint_time, figures), exact=True
    )
    yield row("90 % of a load undone after", lambda figures: _seconds(figures.load_time, figures), exact=True)
    yield row("IAE of a unit step", lambda figures: _seconds(figures.mean_error_time, figures), exact=True)
    yield row("overshoot", lambda figures: _percent(figures.exact.overshoot), exact=True)
    yield row("moves from noise, of max_move", lambda figures: _percent(figures.jitter), JITTER, exact=True)
    yield row("stable up to a model error of", _margin, exact=True)
    yield "# At worst within the model error"
    yield row("overshoot", lambda figures: _percent(figures.worst.overshoot), OVERSHOOT)
    yield row("all swings together", lambda figures: _percent(figures.worst.ringing), RINGING)
    yield row(
        f"error left after {advice.expected.window:.0f} s", lambda figures: _percent(figures.worst.left), LEFT
    )


def _seconds(seconds: float, figures: Assessment) -> str:
    if math.isinf(seconds):
        return f"> {_seconds(figures.window, figures)}"
    return f"{seconds:.0f} s" if seconds >= 100 else f"{seconds:.3g} s"


def _margin(figures: Assessment) -> str:
    return ("over " if figures.margin >= WIDEST_ERROR else "") + _percent(figures.margin)


def _notes(advice: Advice) -> Iterator[str]:
    expected, period = advice.expected, advice.period
    if advice.request.search and not expected.well_damped:
        yield (
            "The MVs may be unable to move these CVs independently: see the relative gains in `check`. "
            "Give fewer setpoints, set max_condition, or improve the model and lower --model-error."
        )
    elif advice.request.search and period > _LONG_PERIOD * expected.mean_error_time:
        yield (
            f"The period ({period:g} s) is a large part of the response. A shorter one would help: tune "
            f"again with --set controllers.{advice.name}.period={max(period / 2, 0.01):g}"
        )
    if advice.fatal_error <= advice.request.model_error:
        yield (
            f"WARNING: {'' if expected.reversible else 'while limits hold CVs too, '}an error of "
            f"{100 * advice.fatal_error:.2g} % in a single gain can reverse the plant's weakest direction, "
            "and no tuning survives that. The table takes the gains of each MV to be wrong together."
        )
    if advice.cut_short:
        yield "The controller is large, so the search stopped early. A faster tuning may exist."
    yield (
        f"The figures are for steps too small to reach an MV limit or max_move, and for noise of "
        f"{100 * advice.request.noise:g} % of each CV's range (--noise)."
    )
    yield from advice.caveats
