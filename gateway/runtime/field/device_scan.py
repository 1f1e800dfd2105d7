"""A device as the scan sees it: fresh readings or none, its tags, and a plugin's faults kept to itself."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import structlog

from gateway.config import DeviceConfig
from gateway.device import Reading, Report
from gateway.runtime.clock import Clock
from gateway.runtime.field.ownership import Ownership
from gateway.runtime.snapshot import Snapshot
from gateway.runtime.supervision.modes import Fault
from gateway.tags import ALARM, NOTICE, WARNING, EventKind, Reason, TagTable

log = structlog.get_logger()

BAD = Reading(math.nan)


_PLUGIN_FAILURES = (Exception, SystemExit)  # a driver's library may call `sys.exit`


def usable_reading(report: Report, point: str, max_age: float) -> Reading:
    """`BAD` unless it is a finite number no older than `max_age`."""
    reading = report.readings.get(point, BAD)
    if not (report.connected and reading.age <= max_age and math.isfinite(reading.value)):
        return BAD
    # A plugin may give an int, or a number of NumPy's.
    return reading if type(reading.value) is float else replace(reading, value=float(reading.value))


class FieldDevice:
    """One device, as the scan and the controllers use it."""

    def __init__(self, config: DeviceConfig, table: TagTable, ownership: Ownership, clock: Clock) -> None:
        self.name = config.name
        self.device = config.create()
        self.report = Report(False, problem="connecting")
        self.read_at = math.nan  # the scan time of `report`
        self.muted = False  # it is being closed by another thread, and takes no more writes
        # A controller compares these with its last cycle's, to learn of what came and went in between.
        self.interruptions = 0  # scans that found it offline or interlocked
        self.interlocks = 0
        self.last_interlock = ""
        self._table = table
        self._ownership = ownership
        self._stopwatch = clock.stopwatch
        self._reported_at = 0.0  # by the stopwatch
        self._is_open = False
        self._points = {self._tag(point): point for point in config.points}  # by tag
        self._writable = {tag: point for tag, point in self._points.items() if table.tags[tag].writable}
        self._max_age = config.settings.max_age
        self._write_failure = ""
        self.output_tags: list[str] = []  # of the MVs on it

    @property
    def takes_writes(self) -> bool:
        return self.report.takes_writes

    @property
    def input_tags(self) -> list[str]:
        """Those whose writes go to the device."""
        return [*self._writable, *self.output_tags]

    def fault(self) -> Fault | None:
        if self.report.connected:
            return None
        return Fault(Reason.DEVICE_OFFLINE, f"{self.name} is offline: {self.report.problem}")

    def waited(self, seconds: float) -> bool:
        """Whether `report` was read longer ago than that."""
        return self._stopwatch() - self._reported_at > seconds

    def open(self) -> None:
        """If it fails, the device is offline, and each scan tries again."""
        with suppress(*_PLUGIN_FAILURES):
            self._open()

    def scan(self, now: float, snapshot: Snapshot) -> None:
        """Read the device, and pass on what clients have written to its free inputs."""
        self._read(now)
        if not self.takes_writes and (lost := self._table.claim(self.output_tags)[1]):
            # Delivered later, it would undo a cut-out or surprise whoever mends the device.
            log.warning("write dropped, because the device takes none", device=self.name, tags=sorted(lost))
        values, written = self._table.claim(self._writable)
        if written:
            asked = {tag: float(value) for tag in written if isinstance(value := values[tag], float)}
            self._ownership.set_by_client(asked)  # a point's tag is its address
            self.write({self._writable[tag]: value for tag, value in asked.items()})
            self._read(now)
        for tag, point in self._points.items():
            # A real device's read-back comes later; until the next scan the tag keeps what was written.
            if tag not in written:
                reading = self.reading(point)
                snapshot.put(tag, reading.value, reading.age)
        snapshot.put(self._tag("connected"), self.report.connected)
        snapshot.put(self._tag("interlock"), self.report.interlock)
        snapshot.put(self._tag("problem"), self.report.message)

    def reading(self, point: str) -> Reading:
        return usable_reading(self.report, point, self._max_age)

    def write(self, values: Mapping[str, float], *, owed: bool = False) -> None:
        self._ownership.commit()
        if self.muted:
            return
        try:
            if owed:
                self.device.write_owed(values)
            else:
                self.device.write(values)
        except _PLUGIN_FAILURES as error:
            self._write_failure = f"a write failed with {error!r}"

    def _open(self) -> None:
        if not self._is_open:
            self.device.open()
            self._is_open = True

    def _read(self, now: float) -> None:
        try:
            self._open()
            report = self.device.read(now)
        except _PLUGIN_FAILURES as error:
            report = Report(
                False, problem=f"{'a read' if self._is_open else 'opening'} failed with {error!r}"
            )
        self.read_at, self._reported_at = now, self._stopwatch()
        if self._write_failure:
            report, self._write_failure = Report(False, problem=self._write_failure), ""
        self.interruptions += report.interlock or not report.connected
        if report.interlock:
            self.interlocks, self.last_interlock = self.interlocks + 1, report.problem
        old, self.report = self.report, report
        if (report.connected, report.interlock, report.message) != (
            old.connected,
            old.interlock,
            old.message,
        ):
            self._announce()

    def _announce(self) -> None:
        report = self.report
        news, severity = ("problem", WARNING) if report.message else ("connected", NOTICE)
        if report.interlock or not report.connected:
            news, severity = "interlock" if report.interlock else "offline", ALARM
        details = {"problem": report.message} if report.message else {}
        (log.info if severity == NOTICE else log.warning)(f"device {news}", device=self.name, **details)
        self._table.announce(
            self.name, EventKind.DEVICE, ": ".join([f"{self.name} {news}", *details.values()]), severity
        )

    def _tag(self, point: str) -> str:
        return f"{self.name}.{point}"
