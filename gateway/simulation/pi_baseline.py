"""PI control of a single loop, tuned by the classic rules, to compare the controller with."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from gateway.config import Config, ControllerConfig
from gateway.config.scenarios import Event, TagEvent
from gateway.control.models.responses import TIME_TOLERANCE
from gateway.control.tuning.first_order import FirstOrder, first_order
from gateway.errors import InputError
from gateway.simulation.frames import Sampler, as_number, groups_of
from gateway.simulation.gains import multipliers
from gateway.simulation.simulation import Simulation
from gateway.tags import Mode


@dataclass(frozen=True, slots=True)
class PiTuning:
    """A PI controller's settings: move = gain · (error + ∫ error dt / integral_time)."""

    key: str
    title: str
    gain: float
    integral_time: float
    model: FirstOrder


def ziegler_nichols(model: FirstOrder) -> PiTuning:
    """The reaction-curve rule: Kc = 0.9 τ / (K θ), Ti = 3.33 θ."""
    gain = 0.9 * model.lag / (model.gain * model.delay)
    return PiTuning("ziegler_nichols", "Ziegler-Nichols PI", gain, 3.33 * model.delay, model)


def imc(model: FirstOrder) -> PiTuning:
    """Kc = τ / (K λ), Ti = τ, with λ = 1.7 θ and at least 0.1 τ."""
    gain = model.lag / (model.gain * max(1.7 * model.delay, 0.1 * model.lag))
    return PiTuning("imc", "IMC PI", gain, model.lag, model)


def pi_baselines(simulation: Simulation) -> list["PiSimulation"]:
    """The same plant, scenario and seed under each rule. Raises `InputError` if the rules do not apply."""
    controller = _single_loop(simulation.config)
    cv = controller.cvs[0]
    switched_on = (f"{controller.name}.{cv.name}.setpoint_on", True)
    if cv.section.setpoint is None and not any(
        isinstance(event, TagEvent) and (event.tag, event.value) == switched_on
        for event in simulation.scenario.events
    ):
        raise InputError(f"--compare: PI needs a setpoint, and {cv.name} has none; give it one")
    model = _loop_model(controller)
    sampler = Sampler(simulation, next(groups_of(simulation.config)))
    model = replace(model, gain=model.gain * float(multipliers(sampler, controller)[0, 0]))
    return [PiSimulation(simulation, controller, rule(model)) for rule in (ziegler_nichols, imc)]


def _single_loop(config: Config) -> ControllerConfig:
    controllers = list(config.controllers.values())
    mvs, cvs = (
        sum(len(controller.mvs) for controller in controllers),
        sum(len(controller.cvs) for controller in controllers),
    )
    if (mvs, cvs) != (1, 1):
        raise InputError(
            f"--compare: PI needs a single loop, and {config.path} has {mvs} MVs and {cvs} CVs; "
            "use a config with one of each"
        )
    return controllers[0]


def _loop_model(controller: ControllerConfig) -> FirstOrder:
    pair = f"{controller.cvs[0].name}.{controller.mvs[0].name}"
    response = controller.design.model.responses.get((0, 0))
    if response is None or controller.design.integrating[0] or not response.gain:
        raise InputError(
            f"--compare: the PI rules need a response that settles at a gain other than 0, "
            f"and model.{pair} does not; leave out --compare"
        )
    model = first_order(response)
    for missing, value in (("dead time", model.delay), ("lag", model.lag)):
        if not value:
            raise InputError(
                f"--compare: Ziegler-Nichols is undefined without a {missing}, and model.{pair} has none; "
                "give it one, or leave out --compare"
            )
    return model


class PiSimulation(Simulation):
    """A simulation in which PI takes the controller's place.

    The controller stays in manual, and a PI law moves its MV whenever the scenario asks for auto.

    The integral term is the MV's read-back through a lag of the integral time. Within the limits that is the
    plain PI law; a limited or stuck MV winds nothing up.
    """

    def __init__(self, original: Simulation, controller: ControllerConfig, tuning: PiTuning) -> None:
        name, events = controller.name, original.scenario.events
        self.tuning = tuning
        self._cv, self._mv = (f"{name}.{group[0].name}" for group in (controller.cvs, controller.mvs))
        self._device, _, self._point = controller.mvs[0].section.point.partition(".")
        self._mode = controller.start_mode
        self._mode_events = [event for event in events if _writes(event, f"{name}.mode")]
        self._integral = math.nan  # while it is not acting
        kept = tuple(event for event in events if not _writes(event, f"{name}.mode"))
        super().__init__(
            replace(
                original.config,
                controllers={
                    name: replace(
                        controller, section=controller.section.model_copy(update={"start_mode": "manual"})
                    )
                },
            ),
            replace(original.scenario, events=kept, changes={}),
            original.duration,
        )

    def state(self, controller: str) -> Mode:
        return Mode.MANUAL if math.isnan(self._integral) else Mode.AUTO

    def cycles(self) -> Iterator[float]:
        for now in super().cycles():
            while self._mode_events and self._mode_events[0].at <= now + TIME_TOLERANCE:
                event = self._mode_events.pop(0)
                if isinstance(event, TagEvent) and isinstance(event.value, int):
                    self._mode = Mode(event.value)
            self._act()
            yield now

    def _act(self) -> None:
        cv, mv, number = self._cv, self._mv, self._number
        error, position = number(f"{cv}.setpoint") - number(f"{cv}.value"), number(f"{mv}.value")
        switched_on = all(number(tag) == 1 for tag in (f"{cv}.setpoint_on", f"{cv}.on", f"{mv}.on"))
        if self._mode is not Mode.AUTO or not switched_on or math.isnan(error + position):
            self._integral = math.nan
            return
        if math.isnan(self._integral):
            self._integral = position
        self._integral += min(1.0, self.period / self.tuning.integral_time) * (position - self._integral)
        wanted = min(
            max(self._integral + self.tuning.gain * error, number(f"{mv}.low")), number(f"{mv}.high")
        )
        reach = number(f"{mv}.max_move")
        self.devices[self._device].write({self._point: min(max(wanted, position - reach), position + reach)})

    def _number(self, tag: str) -> float:
        return as_number(self.table.read(tag).value)


def _writes(event: Event, tag: str) -> bool:
    return isinstance(event, TagEvent) and event.tag == tag
