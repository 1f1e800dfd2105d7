"""Finds our requests among all that passes on a shared serial line. No I/O and no clock.

pymodbus's RTU server answers other units' requests, and loses its place after another slave's reply.
"""

from collections.abc import Collection

from gateway.protocols.modbus import rtu


class Framer:
    """Finds requests among the bytes on a serial line.

    Only a request that nothing follows is returned: after any other, the master has moved on.
    """

    def __init__(self, unit_ids: Collection[int]) -> None:
        self._unit_ids = unit_ids
        self._data = b""  # since the end of the last sound frame

    @property
    def pending(self) -> bool:
        return bool(self._data)

    def feed(self, chunk: bytes) -> bytes | None:
        """Follows the line frame by frame, so that no frame's data is taken for a request."""
        self._data += chunk
        frame = b""
        while following := self._leading(self._data):
            frame, self._data = following, self._data[len(following) :]
        if len(self._data) > 2 * rtu.LONGEST_FRAME:
            self._data = self._data[-2 * rtu.LONGEST_FRAME :]
        return None if self._data else self._if_ours(frame)

    def pause(self) -> bytes | None:
        """The line has gone quiet in what seems the middle of a frame.

        Either garbage came first, and a frame ends here; or the function is one whose length we cannot
        tell; or an adapter is holding back the rest, which is why the data is kept.
        """
        data = self._data
        for start in range(max(len(data) - rtu.LONGEST_FRAME, 0), len(data)):
            tail = data[start:]
            if self._leading(tail) == tail:
                self._data = b""
                return self._if_ours(tail)
        if rtu.is_frame(data):
            self._data = b""
            # A reply under our own id is an echo, or comes from a slave that was given the same id.
            return None if data[1] & 0x80 or rtu.leading_reply(data) == data else self._if_ours(data)
        return None

    def _leading(self, data: bytes) -> bytes:
        if data and data[0] in self._unit_ids:
            return rtu.leading_request(data)
        return rtu.leading_request(data) or rtu.leading_reply(data)

    def _if_ours(self, frame: bytes) -> bytes | None:
        return frame if frame and frame[0] in self._unit_ids else None


class EchoFilter:
    """Takes our own reply out of what comes in, for two-wire adapters that hear themselves.

    The reply to function 5 or 6 is a copy of the request. Its echo would be obeyed, answered and echoed
    for ever; without an echo, the same bytes are a master that repeats itself. Any other reply shows
    which kind the adapter is. Until one has, a copy that comes at once counts as an echo.
    """

    def __init__(self, echoes: bool | None) -> None:
        self._configured = echoes is not None
        self._echoes = echoes
        self._sent = self._held = b""
        self._is_copy = False

    def sent(self, request: bytes, reply: bytes) -> None:
        self._is_copy = request == reply
        deaf = self._echoes is False and (self._configured or self._is_copy)
        self._sent, self._held = b"" if deaf else reply, b""

    def strip(self, chunk: bytes, *, prompt: bool) -> bytes:
        """`prompt` says that the chunk came soon enough after the reply to be its echo."""
        if not self._sent:
            return chunk
        data, self._held = self._held + chunk, b""
        doubtful = self._is_copy and not self._echoes and not prompt
        if self._sent.startswith(data) and data != self._sent and not doubtful:
            self._held = data
            return b""
        sent, self._sent = self._sent, b""
        echoed = data.startswith(sent) and not doubtful
        # One echo proves that the adapter echoes; a missing one may only have been garbled.
        if not self._configured and not self._is_copy:
            self._echoes = echoed or bool(self._echoes)
        return data[len(sent) :] if echoed else data
