"""Matches replies to commands on a line where replies carry no labels.

The firmware answers in order, and only its answer to VER can be recognised. So commands go out in frames
that end in VER, and a frame counts only if exactly one line per command comes before that marker.
"""

import re
import termios
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import serial

from gateway.device import DeviceError

GREETING = re.compile(r"TCLab Firmware (?:Version )?(\d+(?:\.\d+)+)(?: [ -~]*)?", re.IGNORECASE)
ALARM = re.compile(r"High Temp [12] \(>100C\): ?")  # APMonitor's firmware; the temperature follows, unasked

BOOT_TIME = 2.0  # seconds that an Uno may be deaf after its port opens
SHORT_SILENCE = 0.05  # seconds
LONGEST_LINE = 200  # bytes


class FrameError(Exception):
    """A reply was late, missing, extra or garbled. The link recovers by itself."""


class BoardLink:
    """The serial line to a board, over which each command gets its own reply."""

    def __init__(
        self, port: serial.Serial, timeout: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._port = port
        self._timeout = timeout
        self._clock = clock
        self._marker = ""
        self._owed = 0  # markers asked for and not seen
        self._in_step = False
        self._proven = True  # a frame has succeeded since the last resynchronisation
        self._partial = b""
        self._lines: deque[str] = deque()
        self._in_alarm = False
        self.alarm = False  # the firmware has said that it cut the heaters; the reader resets this

    def greet(self, bauds: Sequence[int]) -> str:
        """Send nothing but VER, at each speed in turn, until a TCLab answers. Returns its version."""
        booted = self._clock() + BOOT_TIME
        while True:
            last_round = self._clock() >= booted
            for baud in bauds:
                with self._io():
                    self._port.baudrate = baud
                # Twice, because what was sent at a wrong speed spoils the next command.
                if greeting := self._ask_version() or self._ask_version():
                    self._marker = greeting[0]
                    self._owed -= 1
                    self._in_step = self._owed == 0
                    return greeting[1]
            if last_round:
                raise DeviceError(
                    f"no TCLab answers VER on {self._port.port} at {' or '.join(map(str, bauds))} baud; "
                    "check `port` and `baud`, and that the TCLab firmware is loaded"
                )

    def exchange(self, commands: Sequence[str]) -> list[str]:
        """One reply for each command, or `FrameError`."""
        self.synchronise()
        self._in_step = False
        self._send([*commands, "VER"])
        replies = self._read_to_marker(self._timeout)
        if replies is None or len(replies) != len(commands):
            raise FrameError
        self._in_step = self._proven = True
        return replies

    def shout(self, commands: Sequence[str]) -> None:
        """Send commands that are right at any time, without waiting to hear whether they arrive."""
        self._in_step = self._proven = False
        self._send(["", *commands])  # the empty line ends any half command that the firmware holds

    def distrust(self) -> None:
        """Resynchronise before the next frame, because the last one made no sense."""
        self._in_step = False

    def synchronise(self) -> None:
        """Unless the line is known to be clear, discard replies until none can be outstanding."""
        if self._in_step:
            return
        self._send(["VER"])
        if self._read_to_marker(self._timeout) is None:
            raise FrameError
        # That marker may be a late one, with ours still to come, and the count cannot tell late from lost.
        give_up = self._clock() + 2 * self._timeout
        while self._read_to_marker(self._silence_needed()) is not None:
            if self._clock() > give_up:
                raise FrameError
        self._owed, self._in_step, self._proven = 0, True, False

    def _silence_needed(self) -> float:
        return min(SHORT_SILENCE, self._timeout) if self._proven and self._owed == 0 else self._timeout

    def _ask_version(self) -> re.Match[str] | None:
        self._send(["VER"])
        greetings = map(GREETING.fullmatch, self._read_lines(self._timeout / 2))
        return next(filter(None, greetings), None)

    def _read_to_marker(self, seconds: float) -> list[str] | None:
        replies: list[str] = []
        for line in self._read_lines(seconds):
            if line == self._marker:
                self._owed -= 1
                return replies
            if not self._is_alarm(line):
                replies.append(line)
        return None

    def _is_alarm(self, line: str) -> bool:
        was_in_alarm, self._in_alarm = self._in_alarm, bool(ALARM.fullmatch(line))
        self.alarm |= self._in_alarm
        return was_in_alarm or self._in_alarm

    def _read_lines(self, seconds: float) -> Iterator[str]:
        deadline = self._clock() + seconds
        expired = False
        while self._lines or not expired:
            if self._lines:
                yield self._lines.popleft()
            else:
                # The clock comes first, so that what arrived while this thread was held up still counts.
                expired = self._clock() >= deadline
                self._receive()

    def _receive(self) -> None:
        with self._io():
            data = self._port.read(self._port.in_waiting or 1)
        *lines, rest = (self._partial + data).split(b"\n")
        self._partial = rest[:LONGEST_LINE]
        self._lines.extend(line.removesuffix(b"\r").decode("ascii", "replace") for line in lines)

    def _send(self, commands: Sequence[str]) -> None:
        self._owed += commands.count("VER")
        with self._io():
            self._port.write("".join(f"{command}\n" for command in commands).encode())

    @contextmanager
    def _io(self) -> Iterator[None]:
        try:
            yield
        except (OSError, termios.error) as error:
            raise DeviceError(f"the connection on {self._port.port} broke; check the USB cable") from error
