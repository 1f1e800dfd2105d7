from dmc_gateway_devices.modbus.device import ModbusDevice
from dmc_gateway_devices.modbus.settings import MasterSettings
from tests.support import PATIENCE, wait_until

# For tests that wait for a timeout. They hold even if a loaded machine adds timeouts of its own.
BRIEF = 0.1


def settings(points, **keys):
    keys = {
        "type": "modbus",
        "poll_period": 0.01,
        "timeout": 10,
        "max_age": PATIENCE,
        "points": points,
    } | keys
    return MasterSettings.model_validate(keys)


def make(points, **keys):
    return ModbusDevice("plc", settings(points, **keys))


def word(address, **keys):
    return {"address": address, "type": "uint16"} | keys


def values(report):
    return {name: reading.value for name, reading in report.readings.items()}


def until(device, condition):
    """The first report that meets `condition`."""
    return wait_until(lambda: condition(report := device.read(0)) and report, "such a report")


def showing(device, **expected):
    return until(device, lambda report: report.connected and values(report) == expected)


def complaining(device, text):
    return until(device, lambda report: text in report.problem)


def write_until(device, wanted, condition):
    """As a controller does: write after each read."""
    return until(device, lambda report: condition(report) or device.write(wanted))


def polls(plc, count=10):
    """Wait for `count` more requests, and return the set of reads among them."""
    before = len(plc.reads)
    wait_until(lambda: len(plc.reads) >= before + count, "more polls")
    return set(plc.reads[before:])


def moved(device, **wanted):
    """Write once, as soon as the device is there, and wait for the read-back."""
    until(device, lambda report: report.connected)
    device.write({name: float(value) for name, value in wanted.items()})
    return until(device, lambda report: values(report).items() >= wanted.items())


def staying_online(device, condition):
    """Wait for `condition`, and fail if the device has an outage meanwhile, however brief."""

    def is_over(report):
        assert report.connected, report.problem
        return condition()

    return until(device, is_over)
