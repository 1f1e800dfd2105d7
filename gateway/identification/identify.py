"""From records to step responses."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from gateway.control.arrays import Floats
from gateway.errors import InputError
from gateway.identification.diagnostics.data_quality import about_feedback, about_sensor
from gateway.identification.diagnostics.excitation import independent, moved_together, movements
from gateway.identification.diagnostics.fit_warnings import about_fits, about_spikes
from gateway.identification.fit.equations import runs_of
from gateway.identification.fit.initial_fit import InitialFitter
from gateway.identification.fit.output_fit import Scale, fit_output
from gateway.identification.fit.simulator import Simulator
from gateway.identification.grid import Spike, Stretch, on_grid, row_interval
from gateway.identification.record import Record
from gateway.identification.result import Identification, IdentifyOptions, OutputFit

LEAST_ROWS = 30
_SHORT = 2000  # periods; in a longer record the start hardly matters
MOST_ROWS = 2_000_000  # on the grid


def identify(
    records: Sequence[Record],
    inputs: Sequence[str],
    outputs: Sequence[str],
    options: IdentifyOptions,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Identification:
    """`inputs` and `outputs` name the records' columns. Raises `InputError` if nothing can be identified."""
    found = _identify(records, inputs, outputs, options, on_progress)
    # Loggers are often started together with the test, so that the first step lies just before the first row.
    from_zero = [replace(record, earlier=record.earlier or _zeros_before(record)) for record in records]
    changed = {
        column
        for old, new in zip(records, from_zero, strict=True)
        if not old.earlier
        for column in new.earlier
    }
    if not changed or sum(len(stretch.time) for stretch in found.stretches) >= _SHORT:
        return found
    unexplained = _unexplained(found)
    if unexplained > 0.1 or any(fit.transient for fit in found.outputs.values()):
        other = _identify(from_zero, inputs, outputs, options, lambda share: None)
        if _unexplained(other) < min(0.1, 0.5 * unexplained):
            names = " and ".join(inputs[column] for column in sorted(changed))
            note = f"{names} seems to have been 0 until the first row, which is assumed; else use --before"
            return replace(other, warnings=[note, *other.warnings])
    return found


def _zeros_before(record: Record) -> dict[int, float]:
    """For the inputs that start off zero, and move: one that never does has nothing to confirm the guess."""
    return {
        column: 0.0
        for column, values in enumerate(record.inputs.T)
        if abs(values[0]) > 0 and np.nanmax(values) > np.nanmin(values)
    }


def _unexplained(found: Identification) -> float:
    """The simulations' error as a share of the outputs' spread."""
    errors = [
        np.nanstd(
            np.concatenate([stretch.counted(output) for stretch in found.stretches])
            - np.concatenate(fit.predictions)
        )
        / fit.spread
        for output, fit in found.outputs.items()
    ]
    return float(np.mean(errors))


def _identify(
    records: Sequence[Record],
    inputs: Sequence[str],
    outputs: Sequence[str],
    options: IdentifyOptions,
    on_progress: Callable[[float], None],
) -> Identification:
    period, stretches, spikes = _gridded(records, options.period)
    moves = movements(stretches)
    fitted, wanted, warnings = _usable_inputs(moves, inputs)
    scale = Scale(period, np.sqrt(np.mean(moves[:, fitted] ** 2, axis=0)))
    scaled = [replace(stretch, inputs=stretch.inputs[:, fitted] / scale.inputs) for stretch in stretches]
    simulator = Simulator(scaled)

    def fit(output: int) -> OutputFit:
        fitter = InitialFitter(scaled, output, simulator, differenced=options.differenced)
        found = fit_output(
            fitter, options, scale, None if options.integrating is None else output in options.integrating
        )
        return replace(
            found, pairs={fitted[n]: pair for n, pair in found.pairs.items() if fitted[n] in wanted}
        )

    lacks = {output: _lack(stretches, output, period) for output in range(len(outputs))}
    warnings += [f"{outputs[output]} {lack}" for output, lack in lacks.items() if lack]
    usable = [output for output, lack in lacks.items() if not lack]
    if not (wanted and usable):
        raise InputError("\n".join(warnings))
    fits: dict[int, OutputFit] = {}
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        try:
            for output, found in zip(usable, pool.map(fit, usable), strict=True):
                fits[output] = found
                on_progress(len(fits) / len(usable))
        finally:
            pool.shutdown(cancel_futures=True)
    warnings += about_spikes(spikes, records, outputs)
    for output, found in fits.items():
        warnings += about_sensor(outputs[output], output, found, stretches, records)
        warnings += about_feedback(outputs[output], output, found, stretches, inputs)
    warnings += about_fits(fits, inputs, outputs, options)
    return Identification(options.period, fits, stretches, spikes, warnings)


def _gridded(records: Sequence[Record], wanted: float) -> tuple[float, list[Stretch], list[Spike]]:
    """Rows that are further apart than the wanted period are fitted as they are."""
    for record in records:
        if len(record.time) < 2:
            raise InputError(f"{record.name}: it has fewer than two rows of data; is this the right file?")
    coarsest = max(map(row_interval, records))
    period = coarsest if coarsest > 1.2 * wanted else wanted
    if sum(min(record.time[-1] / period, 20 * len(record.time)) for record in records) > MOST_ROWS:
        raise InputError(f"the data are longer than the limit of {MOST_ROWS:,} periods; lengthen --period")
    gridded = [on_grid(record, position, period) for position, record in enumerate(records)]
    stretches = [stretch for own, _ in gridded for stretch in own if len(stretch.time) > 5]
    if not stretches:
        raise InputError(
            f"no stretch of the data has every input for six periods of {period:g} s; check --period"
        )
    return period, stretches, [spike for _, own in gridded for spike in own]


def _usable_inputs(moves: Floats, names: Sequence[str]) -> tuple[list[int], set[int], list[str]]:
    """Those to fit, those of them to keep, and why the others are left out.

    Inputs that moved together stay in the fit as far as they differ, so that their effect upsets no other.
    """
    moving = np.flatnonzero(moves.any(axis=0)).tolist()
    warnings = [
        f"{name} never moves, so it gets no model; if it was stepped just before the first row, give its "
        f"earlier value with --before {name}=VALUE"
        for column, name in enumerate(names)
        if column not in moving
    ]
    groups = [[moving[n] for n in group] for group in moved_together(moves[:, moving])] if moving else []
    warnings += [
        f"{' and '.join(names[n] for n in group)} moved together, so their effects cannot be told apart "
        "and they get no model; add a test that moves them separately"
        for group in groups
    ]
    wanted = set(moving).difference(*groups)
    if not wanted:
        raise InputError("\n".join(warnings))
    return sorted({*wanted, *independent(moves, moving)}), wanted, warnings


def _lack(stretches: Sequence[Stretch], output: int, period: float) -> str:
    runs = [stretch.outputs[run, output] for stretch in stretches for run in runs_of(stretch, output)]
    if (rows := sum(map(len, runs))) < LEAST_ROWS:
        return f"has only {rows} of the {LEAST_ROWS} periods that a model takes; record for longer"
    return "" if any(np.ptp(run) for run in runs) else "never changes, so it gets no model; check its sensor"
