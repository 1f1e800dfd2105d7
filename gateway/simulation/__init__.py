"""The scan on a clock that never waits, with a scenario's faults, and the figures of a run."""
