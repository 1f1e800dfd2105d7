"""An identification's figures, as tables and as JSON."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

from gateway.identification.result import OutputFit, PairFit
from gateway.identification.study import Study, gain_unit
from gateway.reports.tables import Table, number
from gateway.schema.models import MODEL_FORMAT


def gains_table(study: Study) -> Table:
    rows = [
        [
            output.name,
            input_.name,
            *_gain_and_interval(pair),
            gain_unit(output, input_, integrating=fit.integrating),
            ", ".join(map(_seconds, pair.lags)) if pair.significant else "-",
            _seconds(pair.delay) if pair.significant else "-",
            remark(fit, pair),
        ]
        for output, fit in study.fits()
        for input_, pair in study.pairs(fit)
    ]
    header = ("Output", "Input", "Gain", "95 % interval", "Unit", "Lags (s)", "Dead time (s)", "Remark")
    return _without_blank_columns(Table(header, rows, (2, 3, 5, 6)))


def outputs_table(study: Study) -> Table:
    rows = [
        [
            output.name,
            fit.method.value,
            "" if fit.smoothing is None else rounded(fit.smoothing),
            number(fit.settling),
            rounded(fit.validation_error),
            rounded(fit.spread),
            output.unit,
            ", ".join(["integrating"] * fit.integrating + ["starts in a transient"] * fit.transient),
        ]
        for output, fit in study.fits()
    ]
    header = ("Output", "Method", "Smoothing", "Settling (s)", "Validation error", "Spread", "Unit", "Remark")
    return _without_blank_columns(Table(header, rows, (2, 3, 4, 5)))


def remark(fit: OutputFit, pair: PairFit) -> str:
    if not pair.significant:
        return "no clear effect"
    return ", ".join(["slope"] * fit.integrating + ["extrapolated"] * pair.extrapolated)


def rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}') + 0.0:.9g}"


def _gain_and_interval(pair: PairFit) -> tuple[str, str]:
    """Three digits, or as many more as it takes to tell the interval's ends apart."""
    bottom, top = pair.interval
    digits = next((each for each in (3, 4) if top - bottom > abs(pair.gain) * 10.0 ** (1 - each)), 5)
    return rounded(pair.gain, digits), f"{rounded(bottom, digits)} to {rounded(top, digits)}"


def _seconds(value: float) -> str:
    """A lag that the fit has shrunk to nothing reads as 0."""
    return rounded(round(value, 3))


def _without_blank_columns(table: Table) -> Table:
    kept = [column for column in range(len(table.header)) if any(row[column] for row in table.rows)]
    return Table(
        [table.header[column] for column in kept],
        [[row[column] for column in kept] for row in table.rows],
        [position for position, column in enumerate(kept) if column in table.numeric],
    )


def as_json(study: Study) -> dict[str, Any]:
    """All but the curves."""
    signals = [*study.modelled.values(), *(output for output, _ in study.fits())]
    return {
        "period": study.found.period,
        "inputs": [each.name for each in study.modelled.values()],
        "outputs": [output.name for output, _ in study.fits()],
        "integrating": [output.name for output, fit in study.fits() if fit.integrating],
        "units": {each.name: each.unit for each in signals},
        "columns": {each.name: each.column for each in signals},
        "gains": {
            output.name: {input_.name: _pair(pair) for input_, pair in study.pairs(fit)}
            for output, fit in study.fits()
        },
        "fits": {output.name: _fit(fit) for output, fit in study.fits()},
        "spikes": [
            {
                "file": Path(study.records[spike.record].name).name,
                "output": study.outputs[spike.output].name,
                "time": float(spike.time),
                "size": float(spike.size),
            }
            for spike in study.found.spikes
        ],
        "warnings": list(study.found.warnings),
        "notes": list(study.notes),
        "made": _made(study),
    }


def model_document(study: Study) -> dict[str, Any]:
    step = {
        output.name: {
            input_.name: [float(f"{each + 0.0:.10g}") for each in pair.step]
            for input_, pair in study.pairs(fit)
        }
        for output, fit in study.fits()
    }
    return {"format": MODEL_FORMAT, **as_json(study), "step": step}


def _pair(pair: PairFit) -> dict[str, Any]:
    return {
        "gain": pair.gain + 0.0,
        "interval": list(pair.interval),
        "lags": list(pair.lags) if pair.significant else [],
        "delay": pair.delay if pair.significant else None,
        "significant": pair.significant,
        "extrapolated": pair.extrapolated,
    }


def _fit(fit: OutputFit) -> dict[str, Any]:
    return {
        "method": fit.method.value,
        "smoothing": fit.smoothing,
        "settling_time": fit.settling,
        "validation_error": fit.validation_error,
        "spread": fit.spread,
        "transient": fit.transient,
    }


def _made(study: Study) -> dict[str, Any]:
    options = study.options
    return {
        "by": f"dmc-gateway {version('dmc-gateway')}",
        "data": [
            {
                "file": Path(record.name).name,
                "rows": len(record.time),
                "seconds": float(record.time[-1]),
                "before": {study.inputs[column].name: value for column, value in record.earlier.items()},
                "weights": [{"from": start, "to": end, "weight": by} for start, end, by in record.weighted],
            }
            for record in study.records
        ],
        "options": {
            "method": options.method.value,
            "settling": options.settling,
            "smoothing": options.smoothing,
            "growth": options.growth,
            "differenced": options.differenced,
            "integrating": None
            if options.integrating is None
            else [study.outputs[position].name for position in sorted(options.integrating)],
        },
    }
