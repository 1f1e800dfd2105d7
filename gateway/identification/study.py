"""An identification together with what it was made from, under the user's names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gateway.identification.grid import Stretch
from gateway.identification.record import Record
from gateway.identification.result import Identification, IdentifyOptions, OutputFit, PairFit


@dataclass(frozen=True, slots=True)
class ModelSignal:
    """One input or output of an identified model."""

    name: str  # in the model
    unit: str
    column: str  # as the first file calls it


@dataclass(frozen=True)
class Study:
    """An identification, with the records, the options and the names that it was made from."""

    inputs: Sequence[ModelSignal]
    outputs: Sequence[ModelSignal]
    records: Sequence[Record]
    options: IdentifyOptions
    found: Identification
    notes: Sequence[str] = ()  # on how the files were read

    @property
    def modelled(self) -> dict[int, ModelSignal]:
        """The inputs that got a model, by position."""
        columns = {column for fit in self.found.outputs.values() for column in fit.pairs}
        return {column: self.inputs[column] for column in sorted(columns)}

    def fits(self) -> Iterator[tuple[ModelSignal, OutputFit]]:
        for position, fit in self.found.outputs.items():
            yield self.outputs[position], fit

    def pairs(self, fit: OutputFit) -> Iterator[tuple[ModelSignal, PairFit]]:
        for column, pair in fit.pairs.items():
            yield self.inputs[column], pair

    def input_before(self, stretch: Stretch, column: int) -> float:
        """The value from which the stretch counts this input: recorded, given, or inferred by the fit."""
        record = self.records[stretch.record]
        known = ~np.isnan(record.inputs[:, column])
        time, values = record.time[known], record.inputs[known, column]
        shares = np.diff(np.clip(np.r_[-np.inf, time[1:], np.inf], *stretch.time[:2]))
        return float(np.average(values, weights=shares) - stretch.inputs[0, column])


def gain_unit(output: ModelSignal, input_: ModelSignal, *, integrating: bool) -> str:
    """Such as `degC per %`. An integrating output's gain is a slope."""
    per = [*filter(None, [input_.unit]), *["s"] * integrating]
    return " per ".join([output.unit, *per]).strip()
