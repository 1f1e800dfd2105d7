"""Browse results in pages, for clients that take only so many references at a time."""

import secrets

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from gateway.protocols.opcua.naming import status
from gateway.servers.opcua import limits


class Pages:
    """One session's continuation points."""

    def __init__(self) -> None:
        self._rests: dict[bytes, tuple[list[ua.ReferenceDescription], int]] = {}

    def first(self, results: list[ua.BrowseResult], size: int) -> list[ua.BrowseResult]:
        """Points of earlier requests give way to those of this one (Part 4, 7.9)."""
        long = [position for position, result in enumerate(results) if 0 < size < len(result.References)]
        for count, position in enumerate(long):
            if count < limits.MAX_BROWSE_CONTINUATION_POINTS:
                results[position] = self._page(results[position].References, size)
            else:
                results[position] = ua.BrowseResult(status(StatusCodes.BadNoContinuationPoints))
        return results

    def next(self, point: bytes, release: bool) -> ua.BrowseResult:
        if (rest := self._rests.pop(point, None)) is None:
            return ua.BrowseResult(status(StatusCodes.BadContinuationPointInvalid))
        return ua.BrowseResult() if release else self._page(*rest)

    def _page(self, references: list[ua.ReferenceDescription], size: int) -> ua.BrowseResult:
        result = ua.BrowseResult(References=references[:size])
        if len(references) > size:
            if len(self._rests) >= limits.MAX_BROWSE_CONTINUATION_POINTS:
                del self._rests[next(iter(self._rests))]
            point = secrets.token_bytes(16)
            self._rests[point] = references[size:], size
            result.ContinuationPoint = point
        return result
