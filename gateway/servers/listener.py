"""What both servers share: where to listen, and a thread with its own event loop to do it in."""

import asyncio
import errno
import ipaddress
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager
from typing import Annotated

from pydantic import Field, field_validator

from gateway import scan_priority
from gateway.errors import GatewayError
from gateway.schema import Settings

Port = Annotated[int, Field(ge=0, le=65535)]  # 0 takes any free port


class ListenSettings(Settings):
    """The keys that both servers' tables have: whether and where to listen."""

    enabled: bool = True
    host: str = "127.0.0.1"
    port: Port

    @field_validator("host")
    @classmethod
    def _an_address(cls, host: str) -> str:
        # A name could resolve to anything, and whether the address is loopback decides who may write.
        try:
            return str(ipaddress.ip_address("127.0.0.1" if host == "localhost" else host))
        except ValueError:
            raise ValueError(f"{host!r} is no IP address; give one of this machine's, as 127.0.0.1") from None

    @property
    def on_loopback(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback

    def local_address(self, port: int) -> str:
        """`host:port` as a client on this machine would write it."""
        address = ipaddress.ip_address(self.host)
        if address.version == 6:
            return f"[{'::1' if address.is_unspecified else address}]:{port}"
        return f"{'127.0.0.1' if address.is_unspecified else address}:{port}"


class ServerThread:
    """Runs one server. `serve` makes a context that listens while it is entered, and yields the port."""

    def __init__(
        self, section: str, settings: ListenSettings, serve: Callable[[], AbstractAsyncContextManager[int]]
    ) -> None:
        self._section = section
        self._settings = settings
        self._serve = serve
        self._listening: Future[int] = Future()
        self._stop: Future[None] = Future()
        self._thread = threading.Thread(target=self._main, name=section, daemon=True)

    def start(self) -> int:
        """Return the port once clients can connect, or raise `GatewayError`."""
        self._thread.start()
        try:
            return self._listening.result()
        except OSError as error:
            raise GatewayError(self._explain(error)) from error

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def stop(self) -> None:
        self._stop.set_result(None)
        self._thread.join(timeout=5)

    def _main(self) -> None:
        with asyncio.Runner(loop_factory=scan_priority.event_loop) as runner:
            runner.run(self._run())

    async def _run(self) -> None:
        try:
            async with self._serve() as port:
                self._listening.set_result(port)
                await asyncio.wrap_future(self._stop)
        except Exception as error:
            if self._listening.done():
                raise
            self._listening.set_exception(error)

    def _explain(self, error: OSError) -> str:
        section = self._section
        cause = {
            errno.EADDRINUSE: f"the port is in use; stop the program that holds it, or change {section}.port",
            errno.EACCES: f"ports below 1024 need a privilege; set {section}.port to a higher one",
            errno.EADDRNOTAVAIL: f"this machine has no such address; change {section}.host",
        }.get(error.errno or 0, f"{error}; check {section}.host and {section}.port")
        return f"{section}: cannot listen on {self._settings.host}:{self._settings.port}: {cause}"
