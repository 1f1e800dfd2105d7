"""What `check` says of the state directory: what a restart on this config would do."""

import sys
from collections.abc import Iterator
from pathlib import Path

from gateway.config import Config, ControllerConfig
from gateway.errors import GatewayError
from gateway.runtime.restart import Restart, plan_start
from gateway.runtime.store.offline import review_of
from gateway.runtime.store.review import RestartReview
from gateway.runtime.store.state_dir import require_open, used_state_dir, was_used
from gateway.safe_text import printable
from gateway.tags import Mode

_ADDRESSES_SHOWN = 10


def print_preview(config: Config, state_dir: Path | None) -> None:
    """A state directory that cannot be read makes no config invalid."""
    folder = used_state_dir(config.path, state_dir)
    try:
        require_open(folder)
        if was_used(folder):
            lines = list(_lines(config, review_of(folder, config)))
            print(printable(f"A restart on {folder}:"), *(f"  {printable(line)}" for line in lines), sep="\n")
        elif state_dir:
            print(printable(f"No gateway has run on {folder}, so a start has nothing stored."))
    except GatewayError as error:
        print(printable(f"warning: what a restart would do is not known: {error}"), file=sys.stderr)


def _lines(config: Config, review: RestartReview) -> Iterator[str]:
    yield from review.changes()
    yield f"{len(review.reconciliation.in_effect)} stored write(s) would stand"
    yield from (f"Would lapse: {line}" for line in review.reconciliation.lapses)
    yield from (f"Would be clamped: {line}" for line in review.reconciliation.clamps)
    yield from review.warnings()
    if moved := review.served_map.moved:
        yield f"{len(moved)} Modbus address(es) would move to another tag, and take no writes:"
        yield from (f"  {address}" for address in moved[:_ADDRESSES_SHOWN])
        if len(moved) > _ADDRESSES_SHOWN:
            yield f"  and {len(moved) - _ADDRESSES_SHOWN} more"
        yield f"  To go on, {review.served_map.fix}"
    for controller in config.controllers.values():
        if start := _mode_at_start(controller, review.restart):
            yield f"{controller.name} {start}"


def _mode_at_start(controller: ControllerConfig, restart: Restart) -> str:
    start, checkpoint = plan_start(controller, restart), restart.checkpoint_of(controller.name)
    last = checkpoint.state if checkpoint else restart.mode_written(controller.name) or Mode.MANUAL
    mode = start.mode.name.lower()
    if start.mode < last and start.obstacle:
        return f"would not resume in {last.name.lower()}, but start in {mode}: {start.obstacle}"
    if start.reason:
        return f"would start in {mode}: {start.obstacle}"
    if checkpoint and start.mode > controller.start_mode:
        return f"would resume in {mode}, unless the outage is longer than resume_within"
    return ""
