"""The `linear-sim` device: any linear plant, simulated exactly in continuous time."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gateway.control.arrays import Floats
from gateway.control.models.responses import TIME_TOLERANCE, StepResponse, TransferFunction
from gateway.device import Device, DeviceSettings, Name, Point, Reading, Report
from gateway.schema.models import ModelSource, build_model, model_mistakes


class LinearSimSettings(DeviceSettings):
    """The table of a `linear-sim` device."""

    inputs: dict[Name, float] = Field(min_length=1)  # points and their values at rest
    outputs: dict[Name, float] = Field(min_length=1)
    model: ModelSource

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        mistakes = [
            f"{key}: {text}" for key, text in model_mistakes(self.model, [*self.outputs], [*self.inputs])
        ]
        mistakes += [
            f"{name!r} is an input and an output; rename one" for name in self.inputs if name in self.outputs
        ]
        if mistakes:
            raise ValueError("\n".join(mistakes))
        return self


class _Lags:
    """The answers of transfer functions with one delay to their inputs, worked out together."""

    def __init__(self, functions: Mapping[tuple[int, int], TransferFunction]) -> None:
        """By output and input."""
        self.outputs, self.inputs = np.array(list(functions)).T
        self._functions = list(functions.values())
        self._delay = self._functions[0].delay
        # Each state ends in its input, so those of a lower order are padded in front.
        rows = [function.realization[1] for function in self._functions]
        self._order = max(map(len, rows))
        self._output = np.array([np.pad(row, (self._order - len(row), 0)) for row in rows])[:, None, :]
        self._transition = lru_cache(maxsize=16)(self._stacked_transitions)
        self._state = np.zeros((len(rows), self._order, 1))
        self._time = 0.0
        self._on_the_way: deque[tuple[float, Floats]] = deque()  # when changes arrive, and their sizes

    def change(self, now: float, sizes: Floats) -> None:
        self._on_the_way.append((now + self._delay, sizes))

    def at(self, now: float) -> Floats:
        while self._on_the_way and self._on_the_way[0][0] <= now + TIME_TOLERANCE:
            arrival, sizes = self._on_the_way.popleft()
            self._advance(arrival)
            self._state[:, -1, 0] += sizes
        self._advance(now)
        return np.ravel(self._output @ self._state)

    def _stacked_transitions(self, seconds: float) -> Floats:
        stack = np.zeros((len(self._functions), self._order, self._order))
        for padded, function in zip(stack, self._functions, strict=True):
            own = function.transition(seconds)
            padded[-len(own) :, -len(own) :] = own
        return stack

    def _advance(self, until: float) -> None:
        if until > self._time:
            # Rounded, so that equal intervals find their matrix in the cache.
            self._state = self._transition(round(until - self._time, 9)) @ self._state
            self._time = until


class _Steps:
    """The same for one pair's step coefficients."""

    def __init__(self, pair: tuple[int, int], response: StepResponse) -> None:
        self.outputs, self.inputs = np.array([pair]).T
        self._response = response
        self._length = response.period * len(response.coefficients)
        self._settled = 0.0  # the settled changes add up to this + rate · time
        self._rate = 0.0
        self._settling: deque[tuple[float, float]] = deque()  # when a change was made, and its size

    def change(self, now: float, sizes: Floats) -> None:
        self._settling.append((now, float(sizes[0])))

    def at(self, now: float) -> Floats:
        while self._settling and self._settling[0][0] <= now - self._length:
            made, size = self._settling.popleft()
            self._settled += size * (self._response.gain - self._response.slope * made)
            self._rate += size * self._response.slope
        times, sizes = np.reshape(self._settling, (-1, 2)).T
        return np.array([self._settled + self._rate * now + sizes @ self._response.at(now - times)])


class LinearSim(Device):
    """A simulated plant with any linear model."""

    settings_class = LinearSimSettings
    simulated = True

    def __init__(self, name: str, settings: LinearSimSettings) -> None:
        super().__init__(name, settings)
        self._settings = settings
        self._inputs = dict(settings.inputs)
        self._multiples = np.ones((len(settings.outputs), len(settings.inputs)))  # of the gains
        self._now = 0.0

    @cached_property
    def points(self) -> Mapping[str, Point]:
        return dict.fromkeys(self._inputs, Point(is_input=True)) | dict.fromkeys(
            self._settings.outputs, Point()
        )

    @cached_property
    def _paths(self) -> list[_Lags | _Steps]:
        responses = build_model(self._settings.model, [*self._settings.outputs], [*self._inputs]).responses
        by_delay: dict[float, dict[tuple[int, int], TransferFunction]] = {}
        steps = []
        for pair, response in responses.items():
            if isinstance(response, TransferFunction):
                by_delay.setdefault(response.delay, {})[pair] = response
            else:
                steps.append(_Steps(pair, response))
        return [*map(_Lags, by_delay.values()), *steps]

    def read(self, now: float) -> Report:
        self._now, at_rest = now, self._settings.outputs
        outputs = np.array(list(at_rest.values()), float)
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable plant ends as a bad reading
            for path in self._paths:
                outputs += np.bincount(path.outputs, path.at(now), len(outputs))
        values = self._inputs | dict(zip(at_rest, outputs.tolist(), strict=True))
        return Report(True, {name: Reading(value) for name, value in values.items() if math.isfinite(value)})

    def write(self, values: Mapping[str, float]) -> None:
        sizes = dict.fromkeys(self._inputs, 0.0)
        for name, value in values.items():
            sizes[name], self._inputs[name] = value - self._inputs[name], value
        self._change(self._multiples * list(sizes.values()))

    @property
    def scalable_pairs(self) -> Sequence[tuple[str, str]]:
        inputs, outputs = [*self._inputs], [*self._settings.outputs]
        responses = build_model(self._settings.model, outputs, inputs).responses
        return [(outputs[row], inputs[column]) for row, column in responses]

    def scale_gain(self, output: str, input_: str, multiple: float) -> None:
        # The input is scaled ahead of the lags, so the output glides to its new steady state.
        pair = list(self._settings.outputs).index(output), list(self._inputs).index(input_)
        away = self._inputs[input_] - self._settings.inputs[input_]
        sizes = np.zeros_like(self._multiples)
        sizes[pair], self._multiples[pair] = (multiple - self._multiples[pair]) * away, multiple
        self._change(sizes)

    def _change(self, sizes: Floats) -> None:
        """Of each input, as each output feels it: (outputs, inputs)."""
        for path in self._paths:
            if np.count_nonzero(own := sizes[path.outputs, path.inputs]):
                path.change(self._now, own)
