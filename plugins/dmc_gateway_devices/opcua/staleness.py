"""How long a node has stood still, by our own clock: a server's may be wrong by any amount."""

import time


class Staleness:
    """Tells how long each node has stood still."""

    def __init__(self) -> None:
        self._seen: dict[str, tuple[object, float]] = {}

    def of(self, name: str, sample: object) -> float:
        """Seconds since this point's sample last differed from the one before."""
        now = time.monotonic()
        if name not in self._seen or self._seen[name][0] != sample:
            self._seen[name] = sample, now
        return now - self._seen[name][1]
