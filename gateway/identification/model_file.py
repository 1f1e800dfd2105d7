"""The model file that `identify` writes, and the same figures as JSON. `schema/models.py` reads the file."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gateway.identification.result import OutputFit, PairFit
from gateway.identification.study import Study
from gateway.schema.models import MODEL_FORMAT


def model_text(study: Study) -> str:
    """A line to a key: short enough to read, with the long curves last."""
    step = {
        output.name: {
            input_.name: [float(f"{coefficient + 0.0:.10g}") for coefficient in pair.step]
            for input_, pair in study.pairs(fit)
        }
        for output, fit in study.fits()
    }
    document = {"format": MODEL_FORMAT, **model_figures(study), "step": step}
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def model_figures(study: Study) -> dict[str, Any]:
    """All but the curves."""
    signals = [*study.modelled.values(), *(output for output, _ in study.fits())]
    return {
        "period": study.found.period,
        "inputs": [signal.name for signal in study.modelled.values()],
        "outputs": [output.name for output, _ in study.fits()],
        "integrating": [output.name for output, fit in study.fits() if fit.integrating],
        "units": {signal.name: signal.unit for signal in signals},
        "columns": {signal.name: signal.column for signal in signals},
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
