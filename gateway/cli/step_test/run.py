"""`step-test` from the lock to the last word."""

import sys
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import BinaryIO

from gateway.cli.common.interrupts import between_steps, interruptible
from gateway.cli.common.progress import Progress
from gateway.cli.step_test.setup import StepTestOptions, Subject, chosen_settings
from gateway.cli.step_test.text import next_lines, plan_lines
from gateway.errors import GatewayError, InputError
from gateway.runtime.loop.step_test_csv import StepTestRecorder, new_file
from gateway.runtime.process.logs import configure_logging
from gateway.runtime.process.signals import stop_event
from gateway.runtime.standalone_step_test import Pace, StandaloneStepTest, StepTestStatus
from gateway.runtime.store.state_dir import InUseError, hold_state_dir
from gateway.safe_text import printable


def run_test(subject: Subject, options: StepTestOptions) -> None:
    config, controller = subject.config, subject.controller
    if options.out and options.out.exists():
        raise InputError(f"--out: {options.out} exists, and a record is never overwritten; name another file")
    with ExitStack() as stack:
        try:
            lock = stack.enter_context(hold_state_dir(options.state_dir))
        except InUseError as error:
            fix = f"to test under it, run `dmc-gateway write {controller.name}.mode test`"
            raise GatewayError(f"{error.fact}; {fix}") from None
        test = stack.enter_context(StandaloneStepTest(config, controller, lock))
        test.settings |= chosen_settings(controller, options, test.settings)
        print(*map(printable, plan_lines(subject, test.settings)), sep="\n", flush=True)
        if config.real_devices and not options.yes:
            _confirm(config.real_devices[0])
        pace = Pace(stop_event(), options.speed or 1.0) if config.real_devices or options.speed else None
        file = stack.enter_context(_create(options.out, controller.name))
        stack.callback(_remove_if_empty, path := Path(file.name))
        print(printable(f"Recording to {path}"), flush=True)
        status = _carry_out(test, file, pace)
        if path.stat().st_size:
            print(
                "The test is complete. Next:" if status.complete else "The rows so far are kept. To use them:"
            )
            print(*next_lines(subject, test.settings, path), sep="\n")
    failures = [] if status.complete else [status.failure or "Test stopped: interrupted"]
    if failures := [*failures, *test.unsafe.values()]:
        raise GatewayError("\n".join(map(printable, failures)))


def _confirm(device: str) -> None:
    print(f"{device} is a real device. Start? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError("nothing was moved; to start the test, answer y or give --yes")


def _create(out: Path | None, controller: str) -> BinaryIO:
    try:
        return out.open("xb", buffering=0) if out else new_file(Path(), controller)
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be written: {error.strerror}; give another --out"
        ) from None


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        if not path.stat().st_size:
            path.unlink()


def _carry_out(test: StandaloneStepTest, file: BinaryIO, pace: Pace | None) -> StepTestStatus:
    with StepTestRecorder(lambda _: file) as recorder, closing(test.run(recorder, pace)) as scans:
        if pace:
            configure_logging("warning", background=True)
            status = _follow(scans, narrate=True)
        else:
            with interruptible():
                status = _follow(between_steps(scans), narrate=False)
    if recorder.latest and recorder.latest.failure:
        return StepTestStatus(
            failure=f"{file.name}: writing failed: {recorder.latest.failure}; make room for it"
        )
    return status


def _follow(scans: Iterable[StepTestStatus], *, narrate: bool) -> StepTestStatus:
    status, doing = StepTestStatus(), ""
    with Progress("Testing") as progress:
        for status in scans:
            if status.doing not in ("", doing) and (
                narrate or status.doing.startswith(("backing", "waiting for a"))
            ):
                print(printable(f"{status.progress:.0%}: {status.doing}"), file=sys.stderr, flush=True)
            doing = status.doing
            progress.show(status.progress)
    return status
