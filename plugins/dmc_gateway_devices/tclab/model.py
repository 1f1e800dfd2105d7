"""The tclab package's model without its side effects. Every use of that package's private parts is here."""

from collections.abc import Mapping

from tclab import TCLabModel

AMBIENT = 21.0  # °C
NOISE = 0.043  # °C, the standard deviation that the package uses


class QuietModel(TCLabModel):  # type: ignore[misc]
    """The tclab package's model, without its printing and its clock. It moves only by `update(seconds)`."""

    def __init__(self, p1: int, p2: int) -> None:
        # The package's constructor prints and rewinds the global `labtime`, so its state is set here instead.
        self.synced = False
        self.tlast = 0.0
        self.maxstep = 0.2
        self.Ta = self._T1 = self._T2 = self._H1 = self._H2 = AMBIENT
        self._P1, self._P2 = p1, p2
        self._Q1 = self._Q2 = 0.0

    def temperatures(self, noise1: float = 0.0, noise2: float = 0.0) -> dict[str, float]:
        """As the converter gives them. The package's `T1` and `T2` would draw on the global `random`."""
        return {"T1": self.quantize(self._T1 + noise1), "T2": self.quantize(self._T2 + noise2)}

    def heaters(self) -> dict[str, float]:
        return {"Q1": float(self.Q1()), "Q2": float(self.Q2())}

    def set_heaters(self, values: Mapping[str, float]) -> None:
        self.Q1(values.get("Q1"))
        self.Q2(values.get("Q2"))
