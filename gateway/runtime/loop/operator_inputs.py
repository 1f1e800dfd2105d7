"""A controller's writable tags, taken from the table as arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gateway.config import ControllerConfig
from gateway.control.arrays import Floats
from gateway.control.settings import CvSettings, CycleSettings, MvSettings, ProfileSettings
from gateway.tags import Mode, TagTable, TagType, Value

_GAIN = "gain_multiplier"
_TYPES = {TagType.BOOL: bool, TagType.INT: np.int64, TagType.FLOAT: float}


@dataclass(frozen=True, slots=True)
class OperatorRequest:
    """What the operators want, at one instant."""

    mode: Mode
    mode_is_fresh: bool
    outputs: dict[int, float]  # written since the last cycle, by the MV's position
    settings: CycleSettings
    values: Mapping[str, Value | None]  # by tag
    written: set[str]


class _Arrays:
    """Some fields of a group of variables, each as an array. Those of one type are made in one go."""

    def __init__(self, table: TagTable, prefixes: Sequence[str], wanted: Iterable[str]) -> None:
        by_type: dict[type, list[str]] = {}
        for field in wanted:
            kind = _TYPES[table.tags[f"{prefixes[0]}.{field}"].type] if prefixes else bool
            by_type.setdefault(kind, []).append(field)
        self._blocks = [
            (kind, group, [f"{prefix}.{field}" for field in group for prefix in prefixes])
            for kind, group in by_type.items()
        ]

    def gather(self, values: Mapping[str, Value | None]) -> dict[str, NDArray[Any]]:
        arrays: dict[str, NDArray[Any]] = {}
        for kind, group, names in self._blocks:
            block: NDArray[Any] = np.array([values[name] for name in names], kind).reshape(len(group), -1)
            for row, field in enumerate(group):
                arrays[field] = block[row]
        return arrays


class OperatorInputs:
    """Takes one controller's writable tags from the table, once in each cycle."""

    def __init__(self, config: ControllerConfig, table: TagTable) -> None:
        self._config = config
        self._table = table
        mvs, cvs, dvs = config.prefixes
        self._mvs = _Arrays(table, mvs, [_GAIN, *(field.name for field in fields(MvSettings))])
        self._cvs = _Arrays(table, cvs, [_GAIN, *(field.name for field in fields(CvSettings))])
        self._dvs = _Arrays(table, dvs, [_GAIN, "on"])
        self._outputs = [f"{prefix}.output" for prefix in mvs]
        self._writable = [name for name in table.names_of(config.name) if table.tags[name].writable]
        inputs = [variable.name for variable in (*config.mvs, *config.dvs)]
        self._pairs = {
            f"{cvs[row]}.pair_multiplier.{name}": (row, inputs.index(name))
            for row, cv in enumerate(config.cvs)
            for name in cv.section.pair_multipliers
        }

    def take(self) -> OperatorRequest:
        values, written = self._table.claim(self._writable)
        mv, cv, dv = self._mvs.gather(values), self._cvs.gather(values), self._dvs.gather(values)
        multiplier: Floats = cv.pop(_GAIN)[:, None] * np.concatenate([mv.pop(_GAIN), dv[_GAIN]])
        for name, pair in self._pairs.items():
            multiplier[pair] *= cast(float, values[name])
        outputs = {
            index: cast(float, values[name]) for index, name in enumerate(self._outputs) if name in written
        }
        mode = f"{self._config.name}.mode"
        profiles = tuple(_profile_settings(prefix, values) for prefix in self._config.profile_prefixes)
        settings = CycleSettings(
            MvSettings(**mv), CvSettings(**cv), dv["on"], gain_multiplier=multiplier, profiles=profiles
        )
        return OperatorRequest(
            Mode(cast(int, values[mode])), mode in written, outputs, settings, values, written
        )


def _profile_settings(prefix: str, values: Mapping[str, Any]) -> ProfileSettings:
    names = (field.name for field in fields(ProfileSettings))
    return ProfileSettings(
        **{name: values[f"{prefix}.{name}"] for name in names if f"{prefix}.{name}" in values}
    )
