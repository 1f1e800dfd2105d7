"""How `watch` gets its frames, and where it puts them."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from gateway.cli.live.faceplate import Faceplate
from gateway.client import Access, connect
from gateway.errors import GatewayError, InputError
from gateway.safe_text import printable

_PERIOD = 0.5  # seconds between frames, and between attempts to connect


async def show_once(url: str, controller: str | None, access: Access) -> None:
    async with aclosing(_connected_frames(url, controller, access)) as frames:
        print(_plain(_headed(url, await anext(frames))))


async def show_plain(url: str, controller: str | None, access: Access) -> None:
    """For a pipe or a file: a frame whenever something has changed."""
    last = None
    async with aclosing(_frames(url, controller, access)) as frames:
        async for frame in frames:
            if (text := _plain(frame)) != last:
                print(_plain(_headed(url, frame)), end="\n\n", flush=True)
            last = text


async def show_live(url: str, controller: str | None, access: Access) -> None:
    # Transient, so that no values stay on the screen once they are no longer renewed.
    with Live(Text(f"connecting to {url}"), auto_refresh=False, transient=True) as live:
        live.refresh()
        async with aclosing(_frames(url, controller, access)) as frames:
            async for frame in frames:
                live.update(_headed(url, frame), refresh=True)


async def _frames(url: str, controller: str | None, access: Access) -> AsyncGenerator[RenderableType]:
    """Frames for ever. While the gateway is away they say so, and show no values."""
    while True:
        try:
            async with aclosing(_connected_frames(url, controller, access)) as frames:
                async for frame in frames:
                    yield frame
        except InputError:
            raise
        except GatewayError as error:
            cause = printable(str(error).removeprefix(f"{url}: "))
            yield Group(Text(), Text("DISCONNECTED, trying again", "bold red"), Text(cause))
        await _pause()


async def _connected_frames(
    url: str, controller: str | None, access: Access
) -> AsyncGenerator[RenderableType]:
    async with connect(url, access) as gateway:
        # Looked up at each connection: the gateway may have come back with another config.
        faceplate = Faceplate(await gateway.tags(), controller)
        while True:
            samples = await gateway.read(faceplate.names)
            yield faceplate.render(dict(zip(faceplate.names, samples, strict=True)))
            await _pause()


async def _pause() -> None:
    # asyncua swallows a cancellation that comes while it closes a connection, and Ctrl-C with it.
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
    await asyncio.sleep(_PERIOD)


def _headed(url: str, frame: RenderableType) -> RenderableType:
    return Group(Text(f"{printable(url)}  {time.strftime('%H:%M:%S')}", "dim"), frame)


def _plain(frame: RenderableType) -> str:
    console = Console(width=80, color_system=None, force_terminal=False)
    with console.capture() as capture:
        console.print(frame)
    return "\n".join(line.rstrip() for line in capture.get().splitlines())
