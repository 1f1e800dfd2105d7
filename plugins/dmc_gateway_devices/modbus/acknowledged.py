"""What a unit's write-only points are known to hold."""

from collections.abc import Callable, Iterable

from gateway.protocols.modbus.registers import Words


class Acknowledgements:
    """The last acknowledged write of each write-only point, for as long as the unit has not been away.

    What `absences` returns changes whenever the unit may have restarted, and so lost what it was sent.
    """

    def __init__(self, absences: Callable[[], object]) -> None:
        # Those that are owed a safe value, which no write from before can vouch for. The scan adds to it.
        self.awaited: set[str] = set()
        self._absences = absences
        self._writes: dict[str, tuple[Words, object]] = {}

    def note(self, name: str, words: Words) -> None:
        self._writes[name] = words, self._absences()
        self.awaited.discard(name)

    def forget(self, names: Iterable[str]) -> None:
        for name in names:
            self._writes.pop(name, None)

    def words(self, name: str) -> Words | None:
        words, absences = self._writes.get(name, (None, None))
        return words if absences == self._absences() else None
