"""Between a point's value and the number that the server holds, whose type only the server can tell."""

import math
from contextlib import suppress

from dmc_gateway_devices.opcua.failures import PointError
from dmc_gateway_devices.opcua.numbers import NumberType
from dmc_gateway_devices.opcua.settings import OpcUaPointSettings
from gateway.protocols.modbus.registers import RegisterFormat

_FLOAT32 = RegisterFormat("float32")
_PRECISION = {"Float": 2.0**-23, "Double": 2.0**-52}


class PointConversion:
    """The conversion of a point without scaling, which only rounds to the node's type."""

    def __init__(self, point: OpcUaPointSettings) -> None:
        self._point = point

    def to_value(self, kind: NumberType, raw: float) -> float:
        if not math.isfinite(raw):
            raise PointError("is not finite; check it in the server")
        return float(raw)

    def to_raw(self, kind: NumberType, value: float) -> float:
        """Nothing is wrapped or clamped."""
        try:
            return self._convert(kind, float(value))
        except ValueError as error:
            raise PointError(f"was not written, because {error}; check the ranges") from None

    def resolution(self, kind: NumberType, raw: float) -> float:
        """The step between neighbouring values, near this one."""
        return kind.resolution(raw)

    def require_fit(self, kind: NumberType) -> None:
        """Raise `PointError` if an input of this type is not to be counted on."""

    def _convert(self, kind: NumberType, value: float) -> float:
        return kind.convert(value, self._point.range)


class ScaledConversion(PointConversion):
    """The conversion of a point with scaling, which gives the same numbers as a Modbus point's."""

    def __init__(self, point: OpcUaPointSettings) -> None:
        super().__init__(point)
        self._scaling = point.scaling

    def to_value(self, kind: NumberType, raw: float) -> float:
        self._refuse_boolean(kind)
        if kind.name == "Float" and (words := _FLOAT32.encode(raw)):
            raw = _FLOAT32.decode(words)  # 45.1, and not the 45.09999847 that stands for it
        value = self._scaling.to_value(raw)
        return super().to_value(kind, math.nan if value is None else value)

    def resolution(self, kind: NumberType, raw: float) -> float:
        if kind.whole:
            return self._scaling.step
        # A float is rounded on its way out and on its way back, by a share of the raw number and not of the
        # value. With an offset, a safe value of 0 would otherwise never be seen to have arrived.
        return 4 * _PRECISION[kind.name] * abs(raw) * self._scaling.step

    def require_fit(self, kind: NumberType) -> None:
        self._refuse_boolean(kind)
        for value in (*(self._point.range or ()), self._point.safe_value):
            if value is not None and self._nearest(kind, value) is None:
                raise PointError(
                    f"cannot be set to {value:g}, which does not fit {kind.name} at this scaling; "
                    "correct `range`, `safe_value` or the scaling"
                )

    def _convert(self, kind: NumberType, value: float) -> float:
        self._refuse_boolean(kind)
        low, high = self._point.range or (-math.inf, math.inf)
        if not low <= value <= high:
            raise ValueError(f"{value:g} is outside the point's range")
        if (raw := self._nearest(kind, value)) is None:
            raise ValueError(f"{value:g} does not fit {kind.name} at this scaling")
        return raw

    def _nearest(self, kind: NumberType, value: float) -> float | None:
        if (raw := self._scaling.to_raw(value)) is not None:
            with suppress(ValueError):
                return kind.convert(raw)
        return None

    def _refuse_boolean(self, kind: NumberType) -> None:
        if kind.name == "Boolean":
            raise PointError(f"is a Boolean, which has no `{self._point.scaling_key}`; leave it out")


def conversion_of(point: OpcUaPointSettings) -> PointConversion:
    return ScaledConversion(point) if point.scaling_key else PointConversion(point)
