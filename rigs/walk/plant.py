"""A plant that outlives its gateways, behind a plugin that uses only the released `gateway.device`."""

from dataclasses import dataclass
from enum import Enum, auto

from gateway.device import Device, Point, Reading, Report


class Trouble(Enum):
    NONE = auto()
    OFFLINE = auto()
    RAISES = auto()
    REFUSES = auto()  # writes, and says so
    LOSES = auto()  # writes, and says nothing
    INTERLOCK = auto()
    BAD_SENSOR = auto()  # y, which is critical
    STALE_SENSOR = auto()
    BAD_READ_BACK = auto()  # of u


@dataclass(frozen=True)
class Write:
    point: str
    value: float
    before: float
    is_safe_value: bool


class Plant:
    """Heaters u and v warm y and z. `pump` is a free input, and `remote` says who has u."""

    def __init__(self):
        self.inputs = {"u": 30.0, "v": 30.0, "pump": 1.0}
        self.outputs = {"y": 30.0, "z": 30.0, "remote": 1.0}
        self.trouble = Trouble.NONE
        self.writes = []

    def advance(self):
        for output, input_ in (("y", "u"), ("z", "v")):
            self.outputs[output] += (self.inputs[input_] - self.outputs[output]) / 4
        if self.trouble is Trouble.INTERLOCK:
            self.inputs = dict.fromkeys(self.inputs, 0.0)

    def report(self):
        trouble = self.trouble
        if trouble is Trouble.RAISES:
            raise RuntimeError("the driver has a bug")
        if trouble is Trouble.OFFLINE:
            return Report(False, problem="the cable is out")
        readings = {name: Reading(value) for name, value in (self.inputs | self.outputs).items()}
        if trouble is Trouble.STALE_SENSOR:
            readings["y"] = Reading(readings["y"].value, age=60.0)
        readings.pop({Trouble.BAD_SENSOR: "y", Trouble.BAD_READ_BACK: "u"}.get(trouble), None)
        problem = {Trouble.REFUSES: "it is busy", Trouble.INTERLOCK: "it is too hot"}.get(trouble, "")
        return Report(True, readings, trouble is Trouble.INTERLOCK, problem)

    def take(self, values, is_safe_value):
        self.writes += [
            Write(name, value, self.inputs[name], is_safe_value) for name, value in values.items()
        ]
        deaf = (Trouble.OFFLINE, Trouble.RAISES, Trouble.REFUSES, Trouble.LOSES, Trouble.INTERLOCK)
        if self.trouble not in deaf:
            self.inputs |= values


def plugin_for(plant):
    class Plugin(Device):
        @property
        def points(self):
            inputs = dict.fromkeys(plant.inputs, Point(is_input=True, safe_value=0.0))
            return inputs | dict.fromkeys(plant.outputs, Point())

        def read(self, now):
            return plant.report()

        def write(self, values):
            plant.take(values, plant.closing)

        def write_owed(self, values):
            plant.take(values, True)

    plant.closing = False
    return Plugin
