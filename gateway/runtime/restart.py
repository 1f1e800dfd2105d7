"""What a daemon knows of the one before it, and the mode in which each controller therefore starts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import cast

from gateway.config import ControllerConfig
from gateway.runtime.checkpoint import Checkpoint, digest
from gateway.runtime.field.ownership import OwnershipRecord
from gateway.runtime.supervision.modes import MOVING, Decision
from gateway.tags import Mode, Reason, Value

_ASK = "Check the plant, and write mode to go on"


@dataclass(frozen=True)
class Restart:
    """What a daemon has found in its state directory about the run before it."""

    values: Mapping[str, Value] = field(default_factory=dict)  # clients' writes that still stand, by tag
    checkpoints: Mapping[str, bytes] = field(default_factory=dict)  # from `Scan.checkpoints`, by controller
    outage: float = math.inf  # seconds since those were taken
    ownership: OwnershipRecord = field(default_factory=OwnershipRecord)
    lost: Mapping[str, str] = field(default_factory=dict)  # by controller: a record that would forbid auto
    unclean: bool = False  # the last daemon did not stop in good order
    loosened: Mapping[str, str] = field(default_factory=dict)  # by controller: which limits are looser now

    def checkpoint_of(self, controller: str) -> Checkpoint | None:
        return Checkpoint.from_bytes(self.checkpoints.get(controller, b""))

    def mode_written(self, controller: str) -> Mode | None:
        """The last that a client asked for."""
        written = self.values.get(f"{controller}.mode")
        return None if written is None else Mode(cast(int, written))


@dataclass(frozen=True)
class Start:
    """The mode in which one controller starts, and why."""

    mode: Mode
    obstacle: str = ""  # why it does not go on in the mode that it had
    reason: Reason = Reason.NONE  # if that is news for the operator
    locked_out: bool = False  # later starts are in manual too, until a client writes the mode

    @property
    def decision(self) -> Decision:
        if self.reason is Reason.NONE:
            return Decision(Mode.MANUAL)
        return Decision(Mode.MANUAL, self.reason, f"Started in manual: {self.obstacle}. {_ASK}")


def plan_start(config: ControllerConfig, restart: Restart) -> Start:
    start = _on_real_plant(config, restart) if config.real_devices else _on_simulator(config, restart)
    looser = restart.loosened.get(config.name)
    # A simulator starts cold, so its `start_mode` resumes nothing.
    as_configured = not config.real_devices and config.start_mode is Mode.AUTO
    if start.mode is Mode.AUTO and looser and not as_configured:
        return Start(Mode.MANUAL, f"a limit is looser: {looser}", Reason.LIMITS_LOOSENED, locked_out=True)
    doubt = looser or config.name in restart.lost
    if doubt and config.real_devices and config.start_mode is Mode.AUTO and start.mode is Mode.MANUAL:
        return replace(start, locked_out=True)  # or the start after this one would be in auto
    return start


def _on_simulator(config: ControllerConfig, restart: Restart) -> Start:
    written = restart.mode_written(config.name)
    if written is Mode.TEST:
        return Start(Mode.MANUAL)
    return Start(config.start_mode if written is None else written)


def _on_real_plant(config: ControllerConfig, restart: Restart) -> Start:
    written, checkpoint = restart.mode_written(config.name), restart.checkpoint_of(config.name)
    record = restart.ownership
    locked_out = config.name in record.locked_out or (checkpoint is not None and checkpoint.shed)
    if written in (Mode.MANUAL, Mode.TEST):
        return Start(Mode.MANUAL, f"a client has asked for {written.name.lower()}", locked_out=locked_out)
    crash = ""
    if restart.unclean and checkpoint and checkpoint.state in MOVING:
        crash = f"the gateway crashed, was killed or lost power in {checkpoint.state.name.lower()}"
    if locked_out and crash:
        return Start(Mode.MANUAL, crash, Reason.CRASHED, locked_out=True)
    if locked_out:
        return Start(Mode.MANUAL, "it was waiting for a fresh request, as after a shed", locked_out=True)

    obstacle = _obstacle_to_resuming(config, checkpoint, restart.outage)
    if checkpoint and checkpoint.state is Mode.AUTO and config.name in record.out_of_auto:
        obstacle, crash = "it had left auto since its last checkpoint", ""
    mode = config.start_mode
    if checkpoint and not obstacle:
        mode = Mode.MANUAL if checkpoint.state is Mode.TEST else checkpoint.state
    if written is not None:
        mode = min(mode, written)

    if mode is Mode.AUTO and config.name in restart.lost:
        return Start(Mode.MANUAL, restart.lost[config.name], Reason.RECORD_LOST, locked_out=True)
    if mode is Mode.MANUAL and crash:
        return Start(Mode.MANUAL, f"{crash}, and {obstacle}" if obstacle else crash, Reason.CRASHED)
    return Start(mode, obstacle)


def _obstacle_to_resuming(config: ControllerConfig, checkpoint: Checkpoint | None, outage: float) -> str:
    within = config.section.resume_within
    if not within:
        return "the config has no resume_within"
    if checkpoint is None:
        return "there is no checkpoint to resume from"
    if checkpoint.design != digest(config):
        return "its period, points or model have changed"
    if outage > within:
        return "the outage is longer than resume_within"
    return ""
