"""The files that `identify` is given, read and fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gateway.cli.common.progress import Progress
from gateway.cli.identify.columns import Columns, items, position
from gateway.cli.identify.marks import Marks
from gateway.identification.datafiles import ReadOptions, Recording, read_recording
from gateway.identification.identify import identify
from gateway.identification.record import Record
from gateway.identification.result import IdentifyOptions
from gateway.identification.study import ModelSignal, Study


@dataclass(frozen=True)
class LoadedData:
    """The data files' records, with the names under which the model will have their columns."""

    columns: Columns
    inputs: list[ModelSignal]
    outputs: list[ModelSignal]
    records: list[Record]
    notes: list[str]

    def integrating(self, texts: Sequence[str] | None) -> frozenset[int] | None:
        if texts is None:
            return None
        words = [] if [text.lower() for text in texts] == ["none"] else items(texts)
        return frozenset(
            position("--integrating", word, self.outputs, self.columns.outputs) for word in words
        )

    def study(self, options: IdentifyOptions) -> Study:
        inputs, outputs = ([signal.name for signal in side] for side in (self.inputs, self.outputs))
        with Progress("Fitting") as progress:
            found = identify(self.records, inputs, outputs, options, progress.show)
        return Study(self.inputs, self.outputs, self.records, options, found, self.notes)


def read_data(
    paths: Sequence[Path],
    columns: Columns,
    period: float,
    options: ReadOptions,
    marks: Marks,
    *,
    for_config: bool,
) -> LoadedData:
    """The first file gives the names and the units."""
    wanted = [[choice.column for choice in side] for side in (columns.inputs, columns.outputs)]
    recordings = {path: read_recording(path, wanted[0], wanted[1], period, options) for path in paths}
    inputs, outputs = columns.signals(recordings[paths[0]], for_config=for_config)
    records = list(marks.records(recordings, lambda name: position("--before", name, inputs, columns.inputs)))
    notes = [
        note
        for path, recording in recordings.items()
        for note in (*recording.notes, *_other_units(path, recording, [*inputs, *outputs]))
    ]
    return LoadedData(columns, inputs, outputs, records, notes)


def _other_units(path: Path, recording: Recording, signals: Sequence[ModelSignal]) -> Iterator[str]:
    for signal, unit in zip(signals, [*recording.input_units, *recording.output_units], strict=True):
        if unit and signal.unit and unit.casefold() != signal.unit.casefold():
            yield (
                f"{path}: {signal.name} is in {unit} here and in {signal.unit} in the first file; "
                "nothing is converted, so make sure that they are the same"
            )
