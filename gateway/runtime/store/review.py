"""What a start on a config does with a state directory. It only reads, so `check` can show it too."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from gateway.config import Config, ControllerConfig, salvage_config
from gateway.runtime.checkpoint import Checkpoint, digest
from gateway.runtime.restart import Restart
from gateway.runtime.store.inheritance import orphans, presumed_record
from gateway.runtime.store.journal.takeovers import Takeovers
from gateway.runtime.store.last_run import RunRecord
from gateway.runtime.store.owned import OwnedFile
from gateway.runtime.store.reconcile import StoredWrite, configured_values, listed, reconcile
from gateway.runtime.store.served_map import ServedMap
from gateway.runtime.store.state_dir import kept_config, running_mark
from gateway.tags import Mode

_ORDER_MATTERS = ("devices", "controllers", ".mv", ".cv", ".dv", ".points")


class RestartReview:
    """What a start on a config makes of a state directory.

    `stored` are the rows of writes.db, and `checkpoints` and `outage` come from memories.db.
    """

    def __init__(
        self,
        folder: Path,
        config: Config,
        stored: Mapping[str, StoredWrite | None],
        checkpoints: Mapping[str, bytes],
        outage: float,
    ) -> None:
        self._config = config
        self._kept = kept_config(folder)
        self._checkpoints = checkpoints
        self.run = RunRecord.of(config)
        self._last = RunRecord.read(folder) or self._derived_run()
        self.takeovers = Takeovers(folder).found()
        stored = {**stored, **self._taken_over()}
        self.reconciliation = reconcile(stored, config, self.run, self._last)
        self.served_map = ServedMap(folder, config, lambda: self._last_config)
        recorded, unclean = OwnedFile(folder).read(), running_mark(folder).exists()
        ownership = recorded or presumed_record(config, checkpoints, unclean=unclean)
        self._orphans = orphans(ownership, config, self._kept[1] if self._kept else None)
        owners = {
            address: owner for address, owner in ownership.owners.items() if address not in self._orphans
        }
        self.restart = Restart(
            self.reconciliation.values,
            checkpoints,
            outage,
            replace(ownership, owners=owners, out_of_auto=ownership.out_of_auto | _asked_out_of_auto(stored)),
            lost=self._losses(stored, ownership_lost=recorded is None and RunRecord.was_kept(folder)),
            unclean=unclean,
            loosened=self.reconciliation.loosened,
        )

    def changes(self) -> Iterator[str]:
        """What has been edited since the last run."""
        if self._kept and (keys := list(_differences(self._kept[1], self._config.document))):
            yield f"The config has changed since the last run: {listed(keys, 6)}"
        last = self._last.models if self._last else {}
        changed = [tag for tag, model in self.run.models.items() if last.get(tag, model) != model]
        for name in dict.fromkeys(tag.partition(".")[0] for tag in changed):
            yield f"{name}: the model has changed since the last run"

    def warnings(self) -> Iterator[str]:
        """What those edits loosen or leave behind. Stored writes and addresses are apart."""
        for name, limits in self.reconciliation.loosened.items():
            yield f"{name}: a limit is looser than in the last run: {limits}"
        for address in self._orphans:
            yield f"{address} was never left safe, and the config has moved or removed it; check it by hand"

    @cached_property
    def _last_config(self) -> Config | None:
        if self._kept is None:
            return None
        if not any(_differences(self._kept[1], self._config.document)):  # `==` is blind to their order
            return self._config
        with suppress(Exception):  # of a plugin that is no longer in use
            return salvage_config(*self._kept)[0]
        return None

    def _derived_run(self) -> RunRecord | None:
        """From the last config. Its model files may have been replaced since, which a checkpoint shows."""
        if (last := self._last_config) is None:
            return None
        run, replaced = RunRecord.of(last), set()
        for name, controller in last.controllers.items():
            checkpoint = Checkpoint.from_bytes(self._checkpoints.get(name, b""))
            # The digest also changes with the numerical libraries, so it is not held against typed responses.
            if checkpoint and _reads_model_file(controller) and checkpoint.design != digest(controller):
                replaced.add(name)
        models = {
            tag: "" if tag.partition(".")[0] in replaced else model for tag, model in run.models.items()
        }
        return replace(run, models=models)

    def _losses(self, stored: Mapping[str, StoredWrite | None], *, ownership_lost: bool) -> dict[str, str]:
        losses = {}
        if ownership_lost:
            cause = "the record of the last run's outputs is lost, so it may have shed"
            losses = dict.fromkeys(self._config.controllers, cause)
        for tag in sorted(self._last.taken_over) if self._last else ():
            if tag in self._config.tags and stored.get(tag) is None:
                losses[tag.partition(".")[0]] = (
                    f"the stored write by which an operator took over, {tag}, is lost"
                )
        return losses

    def _taken_over(self) -> dict[str, StoredWrite]:
        configured = configured_values(self._config) if self.takeovers else {}
        tags = [self._config.tags[name] for name in self.takeovers if name in self._config.tags]
        return {
            tag.name: StoredWrite(tag.takeover, configured[tag.name])
            for tag in tags
            if tag.takeover is not None
        }


def _reads_model_file(controller: ControllerConfig) -> bool:
    points = controller.section.schedule["points"] if controller.section.schedule else []
    return any(
        isinstance(model, str) for model in (controller.section.model, *(point["model"] for point in points))
    )


def _asked_out_of_auto(stored: Mapping[str, StoredWrite | None]) -> set[str]:
    """Such a request counts even if no cycle saw it, and an edit of `start_mode` has made it lapse."""
    modes = {tag: write for tag, write in stored.items() if tag.partition(".")[2] == "mode"}
    return {tag.partition(".")[0] for tag, write in modes.items() if not write or write.value != Mode.AUTO}


def _differences(before: object, after: object, key: str = "") -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before | after:
            yield from _differences(before.get(name), after.get(name), f"{key}.{name}" if key else name)
        reordered = [name for name in before if name in after] != [name for name in after if name in before]
        if reordered and key.endswith(_ORDER_MATTERS):
            yield f"the order of {key}"
    elif before != after:
        yield key
