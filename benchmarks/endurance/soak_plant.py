"""The soak's plant: a device plugin that fails on a timetable, and the configs around it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from dmc_gateway_devices.simulators.linear import LinearSim
from gateway.device import Point, Reading, Report

HOUR = 3600
DAY = 24 * HOUR

_MODEL = """
model.y1.u1 = { gain = 0.6, lags = [900, 120] }
model.y1.u2 = { gain = 0.1, lags = [1200], delay = 120 }
model.y2.u1 = { gain = 0.15, lags = [1200], delay = 180 }
model.y2.u2 = { gain = 0.4, lags = [700] }
model.y1.load = { gain = 0.3, lags = [600] }
"""


class FailingPlant(LinearSim):
    """Every six hours: a short outage, a lost sensor, an outage that sheds, a crash and an interlock."""

    @cached_property
    def points(self) -> Mapping[str, Point]:
        return {**super().points, "day": Point("d")}

    def read(self, now: float) -> Report:
        report = super().read(now)
        readings = {
            name: Reading(reading.value + 0.05 * math.sin(now)) for name, reading in report.readings.items()
        }
        readings |= {name: report.readings[name] for name in ("u1", "u2")} | {"day": Reading(now / DAY)}
        hour, into = divmod(now % (6 * HOUR), HOUR)
        if (hour == 1 and into < 120) or (hour == 3 and into < 900):
            return Report(False, problem=f"unplugged on day {now // DAY:.0f}")
        if hour == 2 and into < 900:
            del readings["y2"]
        if hour == 4 and into < 120:
            raise OSError("the driver crashed")
        interlock = hour == 5 and into < 300
        return replace(report, readings=readings, interlock=interlock, problem="too hot" * interlock)


def controller_config(period: float) -> str:
    """The store has small bounds, so that it reaches them and has to prune."""
    return f"""
store = {{ history_mb = 1, audit_entries = 500 }}

[devices.plant]
type = "failing"
inputs = {{ u1 = 40, u2 = 40, load = 10 }}
outputs = {{ y1 = 50, y2 = 50 }}
{_MODEL}
[controllers.unit]
period = {period}
shed_after = 300
start_mode = "auto"
mv.u1 = {{ point = "plant.u1", range = [0, 100], on_stop = 20 }}
mv.u2 = {{ point = "plant.u2", range = [0, 100], cost = 1 }}
dv.load = {{ point = "plant.load", range = [0, 20] }}
cv.y1 = {{ point = "plant.y1", range = [0, 100], setpoint = 52 }}
cv.y2 = {{ point = "plant.y2", range = [0, 100], low = 45, high = 55 }}
{_MODEL}"""


def field_config(opcua_port: int, modbus_port: int) -> str:
    """A plain gateway in real time, whose field devices are the first daemon's two servers."""
    return f"""
[devices.ua]
type = "opcua"
url = "opc.tcp://127.0.0.1:{opcua_port}"
namespace = "urn:dmc-gateway:tags"
poll_period = 0.1
timeout = 0.5
connect_timeout = 0.5
points.y1 = {{ node = "s=unit.y1.value" }}
points.load = {{ node = "s=plant.load", input = true }}

[devices.mb]
type = "modbus"
host = "127.0.0.1"
port = {modbus_port}
poll_period = 0.1
timeout = 0.5
points.y1 = {{ address = 3000, type = "float32" }}
"""
