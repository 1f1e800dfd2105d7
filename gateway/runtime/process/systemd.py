"""systemd's notification protocol: datagrams to the socket that NOTIFY_SOCKET names."""

import os
import socket
import time
from collections.abc import Mapping
from contextlib import suppress

_LONGEST_SILENCE = 1.0  # seconds


class Notifier:
    """Tells systemd that the daemon is ready, alive or stopping. It does nothing outside systemd."""

    def __init__(self, environment: Mapping[str, str] = os.environ) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        microseconds = environment.get("WATCHDOG_USEC", "")
        timeout = int(microseconds) / 1e6 if microseconds.isdecimal() else 0.0
        self.interval = min(timeout / 4, _LONGEST_SILENCE) or _LONGEST_SILENCE
        """Seconds within which a scan must complete, to keep well clear of the watchdog."""
        self._fed_at = -float("inf")

    def ready(self, status: str) -> None:
        self._send(f"READY=1\nSTATUS={status}")

    def scan_completed(self) -> None:
        if time.monotonic() - self._fed_at >= self.interval / 2:
            self._fed_at = time.monotonic()
            self._send("WATCHDOG=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        # A listener that is gone or slow must not hold up the scan.
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(message.encode(), self._address)
