"""The `tubular-reactor` device: an exothermic reaction in plug flow, inside three jackets.

    ∂C/∂t = −v · ∂C/∂z − k(T) · C                                  k(T) = k₀ · exp(−E / RT)
    ∂T/∂t = −v · ∂T/∂z + (G / k₀) · k(T) · C + H · (T_jacket(z) − T)

C is in mol/L and T in K, and at z = 0 they are the feed's. Backward differences in z give two equations
for each section. The constants are those of Agudelo, Espinosa and De Moor.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from gateway.control.arrays import Floats
from gateway.device import Device, DeviceSettings, LinearPlant, Point, Profile, Reading, Report

if TYPE_CHECKING:
    from scipy.sparse import sparray

LENGTH = 1.0  # m
_VELOCITY = 0.1  # v, m/s
_RATE = 1e6  # k₀, 1/s
_ACTIVATION = 11_250 / 1.986  # E / R, K
_HEAT = 4.25e9 / _RATE  # G / k₀, K per mol/L
_COOLING = 0.2  # H, 1/s
_T_SCALE, _C_SCALE = 80.0, 0.02

_RESTING = {"TJ1": 374.6, "TJ2": 310.1, "TJ3": 325.2, "T_in": 340.0, "C_in": 0.02}
_T_INPUT, _C_INPUT = (250.0, 450.0), (0.0, 0.04)
_LOWEST, _HIGHEST = np.transpose([*[_T_INPUT] * 4, _C_INPUT])
_STEP = 0.6  # of the shortest time constant
_AT_REST = 1e-9  # of a scale per second


class TubularReactorSettings(DeviceSettings):
    """The table of a `tubular-reactor` device."""

    sections: int = Field(300, ge=3, le=3000)
    sensors: list[Annotated[float, Field(gt=0, le=LENGTH)]] = Field(  # m from the inlet
        default=[0.1, 0.3, 0.5, 1.0], min_length=1, max_length=100
    )


class _Tube:
    """The equations. A state is (2, sections): C, then T. Inputs are in the order of `_RESTING`."""

    def __init__(self, sections: int) -> None:
        self.flow = _VELOCITY * sections / LENGTH  # 1/s
        self.jacket = np.arange(sections) * 3 // sections  # of each section

    def rates(self, state: Floats, inputs: Floats) -> Floats:
        rates = np.empty_like(state)
        rates[:, 0], rates[:, 1:] = (inputs[4], inputs[3]), state[:, :-1]
        rates -= state
        rates *= self.flow
        reacting = _rate_constant(state[1]) * state[0]
        rates[0] -= reacting
        rates[1] += _HEAT * reacting + _COOLING * (inputs[self.jacket] - state[1])
        return rates

    def advance(self, state: Floats, inputs: Floats, seconds: float) -> tuple[Floats, float]:
        """The state after Runge–Kutta steps, and the highest temperature on the way."""
        peak = float(state[1].max())
        while seconds > 0:
            first = self.rates(state, inputs)
            if (np.abs(first).max(axis=1) < (_AT_REST * _C_SCALE, _AT_REST * _T_SCALE)).all():
                break
            by_c, by_t = _reaction_slopes(state)
            fastest = self.flow + _COOLING + float((by_c + _HEAT * by_t).max())
            step = seconds / math.ceil(seconds * fastest / _STEP)
            second = self.rates(state + step / 2 * first, inputs)
            third = self.rates(state + step / 2 * second, inputs)
            fourth = self.rates(state + step * third, inputs)
            state = state + step / 6 * (first + 2 * (second + third) + fourth)
            peak = max(peak, float(state[1].max()))
            seconds -= step
        return state, peak

    def steady(self, inputs: Floats) -> Floats:
        """Section by section from the inlet. Each iteration rises to the coolest temperature that rests."""
        sections = [(inputs[4], inputs[3])]
        for jacket in inputs[self.jacket]:
            fed, fed_at = sections[-1]
            unheated = (self.flow * fed_at + _COOLING * jacket) / (self.flow + _COOLING)
            before, temperature = 0.0, unheated
            while temperature - before > 1e-12:
                left = fed * self.flow / (self.flow + _rate_constant(temperature))
                heating = _HEAT * (fed - left) * self.flow / (self.flow + _COOLING)
                before, temperature = temperature, unheated + heating
            sections.append((left, temperature))
        return np.array(sections[1:]).T.copy()

    def jacobians(self, state: Floats) -> tuple["sparray", Floats]:
        """Of the flattened `rates`: by the state, sparse, and by the inputs."""
        from scipy.sparse import block_array, diags_array, eye_array

        sections = len(self.jacket)
        by_c, by_t = map(diags_array, _reaction_slopes(state))
        carried = self.flow * (eye_array(sections, k=-1) - eye_array(sections))
        heated = carried + _HEAT * by_t - _COOLING * eye_array(sections)
        by_inputs = np.zeros((2, sections, len(_RESTING)))
        by_inputs[1, np.arange(sections), self.jacket] = _COOLING
        by_inputs[0, 0, 4] = by_inputs[1, 0, 3] = self.flow
        by_state = block_array([[carried - by_c, -by_t], [_HEAT * by_c, heated]])
        return by_state, by_inputs.reshape(2 * sections, -1)


def _rate_constant(temperature: Floats) -> Floats:
    return _RATE * np.exp(-_ACTIVATION / temperature)


def _reaction_slopes(state: Floats) -> tuple[Floats, Floats]:
    """Of k(T) · C, by C and by T."""
    constant = _rate_constant(state[1])
    return constant, constant * state[0] * _ACTIVATION / state[1] ** 2


class TubularReactor(Device):
    """A simulated tubular reactor, with its profiles along the tube."""

    settings_class = TubularReactorSettings
    simulated = True

    def __init__(self, name: str, settings: TubularReactorSettings) -> None:
        super().__init__(name, settings)
        count = settings.sections
        self._tube = _Tube(count)
        self._sensors = {  # the section that ends nearest to each
            f"T{number}": max(round(position / LENGTH * count), 1) - 1
            for number, position in enumerate(settings.sensors, start=1)
        }
        self._inputs = dict(_RESTING)
        self._state = self._rest = self._tube.steady(np.array([*_RESTING.values()]))
        self._peak = float(self._rest[1].max())
        self._time = 0.0

    @cached_property
    def points(self) -> Mapping[str, Point]:
        return {
            **dict.fromkeys(("TJ1", "TJ2", "TJ3", "T_in"), Point("K", _T_INPUT, is_input=True)),
            "C_in": Point("mol/L", _C_INPUT, is_input=True),
            "C_out": Point("mol/L", _C_INPUT),
            **dict.fromkeys(("T_max", *self._sensors), Point("K", (250.0, 800.0))),
        }

    def read(self, now: float) -> Report:
        if now > self._time:
            # Beyond the inputs' ranges the reaction grows too fast to integrate.
            inputs = np.clip([*self._inputs.values()], _LOWEST, _HIGHEST)
            self._state, self._peak = self._tube.advance(self._state, inputs, now - self._time)
            self._time = now
        values = self._inputs | {"C_out": self._state[0, -1], "T_max": self._peak}
        values |= {name: self._state[1, section] for name, section in self._sensors.items()}
        return Report(True, {name: Reading(float(value)) for name, value in values.items()})

    def write(self, values: Mapping[str, float]) -> None:
        self._inputs.update(values)

    def true_profiles(self) -> Mapping[str, Floats]:
        return {"temperature": self._state[1]}

    def linearize(self) -> LinearPlant:
        sections = self._rest.shape[1]
        temperatures = np.eye(sections, 2 * sections, k=sections)
        outlet = np.eye(1, 2 * sections, k=sections - 1)
        measured = np.vstack([temperatures[[*self._sensors.values()]], outlet])
        ends = np.arange(1, sections + 1) * LENGTH / sections
        return LinearPlant(
            *self._tube.jacobians(self._rest),
            measured,
            inputs=tuple(_RESTING),
            outputs=(*self._sensors, "C_out"),
            input_rest=np.array([*_RESTING.values()]),
            output_rest=measured @ self._rest.ravel(),
            input_scale=np.array([*[_T_SCALE] * 4, _C_SCALE]),
            output_scale=np.array([*[_T_SCALE] * len(self._sensors), _C_SCALE]),
            state_scale=np.repeat([_C_SCALE, _T_SCALE], sections),
            profiles={"temperature": Profile(temperatures, self._rest[1], _T_SCALE, "K", ends)},
        )
