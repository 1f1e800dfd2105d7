"""The real scan on a simulated clock, with a hand on the devices' readings."""

from dataclasses import replace

import numpy as np

from gateway.config import load_config
from gateway.runtime.clock import SimulatedClock
from gateway.runtime.scan import Scan
from gateway.tags import Writer


class Bench:
    def __init__(self, path, overrides=(), restart=None, recorder=None):
        config = load_config(path, overrides)
        self.tamper = lambda report: report
        self.writes = []
        devices = {
            name: replace(device, plugin=self._tapped(device.plugin))
            for name, device in config.devices.items()
        }
        self.clock = SimulatedClock()
        self.scan = Scan(replace(config, devices=devices), self.clock, 1.0, restart, recorder)
        self.events = []
        self.scan.table.listen_for_events(self.events.append)
        self.scan.open()

    def _tapped(bench, plugin):  # noqa: N805 - `self` is the device's
        class Tapped(plugin):
            def read(self, now):
                return bench.tamper(super().read(now))

            def write(self, values):
                bench.writes.append(dict(values))
                super().write(values)

        return Tapped

    def __getitem__(self, tag):
        return self.scan.table.read(tag).value

    def __setitem__(self, tag, value):
        self.scan.table.write({tag: value}, Writer("test"))

    def run(self, scans=1):
        """Returns what was written to the devices meanwhile."""
        self.writes = []
        for _ in range(scans):
            assert self.scan.run_next()
        return self.writes

    def record(self, scans, *tags):
        """Each tag's values after every one of `scans` more scans."""
        rows = [[self[tag] for tag in tags] for _ in range(scans) if self.scan.run_next()]
        columns = np.array(rows, dtype=float).T
        return columns if len(tags) > 1 else columns[0]

    def spoil(self, point, **changes):
        """From now on the point's reading has these changes; with none, it is missing."""

        def tamper(report):
            readings = dict(report.readings)
            reading = readings.pop(point)
            return replace(
                report, readings=readings | ({point: replace(reading, **changes)} if changes else {})
            )

        self.tamper = tamper

    def mend(self):
        self.tamper = lambda report: report
