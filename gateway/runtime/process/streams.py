"""Standard output and error for a process that drives a plant: no write to them can fail or wait."""

import atexit
import io
import logging
import os
import queue
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import NoReturn, TextIO

_SYSLOG_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}
_DEBUG_PRIORITY = 7
_BACKLOG = 10_000  # writes
_PATIENCE = 2.0  # seconds, with a reader that has stalled at the exit
_LINGERING = 5.0  # seconds, with a plugin's thread that would keep the process alive


class _Relay(io.RawIOBase):
    """Hands each write to a thread. One that fails or finds no room is dropped, and the next is tried."""

    def __init__(self, descriptor: int) -> None:
        self.lost = 0  # lines
        self._descriptor = descriptor
        self._waiting: queue.Queue[bytes | threading.Event] = queue.Queue(_BACKLOG)
        threading.Thread(target=self._drain, name=f"stream {descriptor}", daemon=True).start()

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def write(self, data: bytes) -> int:  # type: ignore[override]
        try:
            self._waiting.put_nowait(bytes(data))
        except queue.Full:
            self.lost += bytes(data).count(b"\n")
        return len(data)

    def wait_until_written(self) -> None:
        with suppress(queue.Full):
            self._waiting.put_nowait(written := threading.Event())
            written.wait(_PATIENCE)

    def _drain(self) -> None:
        torn = False  # a failure has left half a line behind
        while True:
            data = self._waiting.get()
            if isinstance(data, threading.Event):
                data.set()
                continue
            rest = b"\n" + data if torn else data
            try:
                while rest:
                    rest, torn = rest[os.write(self._descriptor, rest) :], True
                torn = False
            except OSError:
                self.lost += data.count(b"\n")


_relays: dict[int, _Relay] = {}


def detach_streams() -> None:
    """From now on `print` and the log go through a relay, in a plugin's code too."""
    if _relays or (sys.stdout, sys.stderr) != (sys.__stdout__, sys.__stderr__):
        return  # it is done, or the streams are those of a program that has called ours
    # A terminal would stop a job in the background, heaters and all, at its first write.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    sys.stdout, sys.stderr = _relayed(1, sys.stdout), _relayed(2, sys.stderr)
    atexit.register(_finish)


def _relayed(descriptor: int, stream: TextIO | None) -> TextIO:
    if stream is None:  # it was closed, so the next file to be opened would get its number and its text
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    relay = _relays[descriptor] = _Relay(descriptor)
    encoding = stream.encoding if stream else "utf-8"
    return io.TextIOWrapper(relay, encoding, errors="backslashreplace", line_buffering=True)  # type: ignore[type-var]


def take_lost_lines() -> int:
    """How many lines of standard error were dropped since the last call."""
    if (relay := _relays.get(2)) is None:
        return 0
    lost, relay.lost = relay.lost, 0
    return lost


def is_journal(descriptor: int) -> bool:
    """Whether it leads to systemd's journal. The variable alone may be inherited from a parent's."""
    with suppress(OSError):
        status = os.fstat(descriptor)
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False


def with_priority(text: str, level: int) -> str:
    """For the journal, which takes each line's priority from such a prefix."""
    prefix = f"<{_SYSLOG_PRIORITIES.get(level, _DEBUG_PRIORITY)}>"
    return "\n".join(prefix + line for line in text.split("\n"))


def exit_now(code: int) -> NoReturn:
    """End the process whatever its other threads are doing."""
    _finish()
    os._exit(code)


def limit_exit(code: int) -> None:
    """Call before an ordinary exit, which would wait for ever for a thread that a plugin has left hanging."""

    def end_if_lingering() -> None:
        threading.main_thread().join()
        time.sleep(_LINGERING)
        exit_now(code)

    if _relays:  # only a process that has driven a plant has run a plugin's threads
        threading.Thread(target=end_if_lingering, name="exit", daemon=True).start()


def _finish() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    for relay in _relays.values():
        relay.wait_until_written()
