"""The files that `identify` writes."""

import os
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import tomlkit

from gateway.cli.common.output import replacing
from gateway.cli.common.progress import Progress
from gateway.errors import GatewayError, InputError
from gateway.identification.model_file import model_text
from gateway.identification.starter_config import config_text
from gateway.identification.study import Study

_PRECIOUS = {
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".xlsx",
    ".toml",
}  # data and configs, which no fit can make again


@dataclass(frozen=True)
class Destinations:
    """The files that `identify` is to write."""

    model: Path
    report: Path | None
    config: Path | None

    def check(self, data: Sequence[Path]) -> None:
        """Before the fit, so that a bad path does not cost one."""
        for one, other in combinations(data, 2):
            if _same(one, other):
                raise InputError(
                    f"{other}: it is given twice, which would narrow the intervals; give it once"
                )
        for (flag, one), (later, other) in combinations(self._flags(), 2):
            if _same(one, other):
                raise InputError(f"{later}: {flag} writes {other} too; name another file")
        if self.config and os.path.lexists(self.config):
            raise InputError(
                f"--write-config: {self.config} exists already and is left as it is; name another file"
            )
        for flag, path in self._flags():
            _check_path(flag, path, data)

    def write(self, study: Study) -> None:
        """The model first: it is what the fit was for."""
        with replacing(self.model) as file:
            file.write(model_text(study))
        if self.config:
            _create(self.config, config_text(study, self.config, self.model))
        if self.report:
            from gateway.reports.identification.page import identification_report

            with replacing(self.report) as file, Progress("Plotting") as progress:
                file.write(identification_report(study, progress.show))

    def advice(self) -> str:
        wrote = f"Wrote {', '.join(str(path) for _, path in self._flags())}."
        if self.config:
            return f"{wrote} Try it with: dmc-gateway run {shlex.quote(str(self.config))}"
        return (
            f"{wrote} A controller's table takes it as: model = {tomlkit.item(str(self.model)).as_string()}"
        )

    def _flags(self) -> Iterator[tuple[str, Path]]:
        paths = {"--out": self.model, "--report": self.report, "--write-config": self.config}
        return ((flag, path) for flag, path in paths.items() if path)


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _check_path(flag: str, path: Path, data: Sequence[Path]) -> None:
    if any(_same(path, source) for source in data):
        raise InputError(f"{flag}: {path} is the data itself; name another file")
    try:
        if path.is_dir():
            raise InputError(f"{flag}: {path} is a folder; name a file in it")
        if path.is_file() and path.suffix.lower() in _PRECIOUS:
            raise InputError(
                f"{flag}: {path} looks like data or a config, and is left as it is; name another file"
            )
        folder = Path(os.path.realpath(path)).parent
        if not (path.exists() or (folder.is_dir() and os.access(folder, os.W_OK))):
            raise InputError(
                f"{flag}: {path.parent} is no folder that can be written to; choose another path"
            )
    except OSError as error:
        raise InputError(f"{flag}: {path} cannot be written: {error.strerror}; choose another path") from None


def _create(path: Path, text: str) -> None:
    try:
        file = path.open("x", encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(
            f"--write-config: {path} cannot be written: {error.strerror}; name another file"
        ) from None
    try:
        with file:
            file.write(text)
    except OSError as error:
        path.unlink()
        raise GatewayError(f"{path}: writing failed: {error.strerror}") from None
