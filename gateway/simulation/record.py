"""Everything that is kept of one controller's run."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from gateway.control.arrays import Floats
from gateway.control.models.responses import TIME_TOLERANCE
from gateway.simulation.frames import Frame, FrameRow, Sampler, SignalGroup, VariableKind, groups_of
from gateway.simulation.metrics import ProfileScorer, Scorer
from gateway.simulation.profile_record import ProfileRecord
from gateway.simulation.simulation import Simulation
from gateway.simulation.trace import Trace
from gateway.tags import Mode

_POINTS = 24_000  # for all of a group's plots together, within the bounds below for each
_FEWEST_POINTS, _MOST_POINTS = 300, 2000
_MOST_LOOKBACK = 200  # cycles shown before a plan
_SLACK = 1e-4  # seconds; far below any period


@dataclass(frozen=True)
class RecordedPlan:
    """What the controller foresaw at one cycle. Curves are by column, and None where the tag was bad."""

    frame: Frame
    ahead: Floats  # seconds
    planned: list[Floats | None]
    free_response: list[Floats | None]
    course: list[tuple[float, Floats]]  # times and true values, from a little before to the horizon's end

    def follow(self, frame: Frame) -> None:
        """Notes what really happened, at the plan's own instants, which a thinned trace would blur."""
        noted = np.searchsorted(self.ahead, self.course[-1][0] - self.frame.time + _SLACK)
        if noted < len(self.ahead) and frame.time - self.frame.time + _SLACK >= self.ahead[noted]:
            self.course.append((frame.time, frame.values[FrameRow.TRUE]))


class ControllerRecord:
    """All that is kept of one controller's run.

    `plan_at` None keeps the plan of the cycle at which the MVs' targets jumped the most.
    """

    def __init__(
        self, simulation: Simulation, group: SignalGroup, plotted: bool, plan_at: float | None
    ) -> None:
        self.group = group
        self.sampler = Sampler(simulation, group)
        self.scorer = Scorer(group, (event.at for event in simulation.scenario.events))
        count = len(group.signals)
        self.trace = Trace(count, min(max(_POINTS // max(count, 1), _FEWEST_POINTS), _MOST_POINTS))
        self.profiles: list[ProfileRecord] = []
        self.profile_scorers: list[ProfileScorer] = []
        if controller := group.controller:
            for prefix, limit in zip(controller.profile_prefixes, controller.design.profiles, strict=True):
                self.profiles.append(profile := ProfileRecord(simulation, self.sampler, prefix, limit))
                bottom, top = controller.profiles[profile.name].range
                scorer = ProfileScorer(self.sampler, prefix, limit.profile.unit, top - bottom)
                self.profile_scorers.append(scorer)
        self.plan: RecordedPlan | None = None
        self.last_optimum: Frame | None = None  # the last frame at which every MV and CV had a target
        self._tags = simulation.table.tags
        self._plotted = plotted
        self._plan_at = plan_at
        self._largest_jump = -1.0
        horizon = group.controller.design.horizon if group.controller else 0
        self._recent: deque[tuple[float, Floats]] = deque(maxlen=1 + min(horizon // 5, _MOST_LOOKBACK))
        self._mvs = group.columns(VariableKind.MV)
        self._targeted = group.columns(VariableKind.CV) + self._mvs
        self._mv_span = np.array([group.signals[column].span for column in self._mvs])

    def add(self, now: float) -> None:
        frame = self.sampler.frame(now)
        if frame is None:
            return
        if self._plotted:
            self.trace.add(frame)
            for profile in self.profiles:
                profile.add(frame)
            if self.group.controller:
                self._keep_highlights(frame)
        self.scorer.add(frame)
        for scorer in self.profile_scorers:
            scorer.add(now)

    def text(self, tag: str) -> str:
        """A text tag or a choice by name, as the run left it. Empty if it is bad or there is no such tag."""
        value = self.sampler.tag(tag)
        if isinstance(value, int) and 0 <= value < len(self._tags[tag].choices):
            return self._tags[tag].choices[value]
        return value if isinstance(value, str) else ""

    def _keep_highlights(self, frame: Frame) -> None:
        if not np.isnan(frame.values[FrameRow.TARGET, self._targeted]).any():
            self.last_optimum = frame
        self._recent.append((frame.time, frame.values[FrameRow.TRUE]))
        if self._is_plan_wanted(frame):
            ahead = np.array(self.sampler.tag(f"{self.group.name}.plan_time"), dtype=float)
            self.plan = RecordedPlan(
                frame, ahead, self._curves("plan"), self._curves("free_response"), [*self._recent]
            )
        elif self.plan:
            self.plan.follow(frame)

    def _is_plan_wanted(self, frame: Frame) -> bool:
        if self._plan_at is not None and self.group.controller:
            period = self.group.controller.design.period
            return frame.time - TIME_TOLERANCE <= self._plan_at < frame.time + period - TIME_TOLERANCE
        if frame.state is Mode.MANUAL:
            return False
        before = frame.values[FrameRow.READING]
        if (last := self.scorer.last) and last.state is not Mode.MANUAL:
            before = last.values[FrameRow.TARGET]
        jump = float(np.nansum(np.abs(frame.values[FrameRow.TARGET] - before)[self._mvs] / self._mv_span))
        largest, self._largest_jump = self._largest_jump, max(self._largest_jump, jump)
        return jump > largest

    def _curves(self, field: str) -> list[Floats | None]:
        values = (self.sampler.tag(f"{signal.prefix}.{field}") for signal in self.group.signals)
        return [np.array(value) if isinstance(value, tuple) else None for value in values]


class Run:
    """One simulation and a record for each of its controllers. Call `add` after each of its cycles."""

    def __init__(
        self, simulation: Simulation, *, plotted: bool = False, plan_at: float | None = None
    ) -> None:
        self.simulation = simulation
        self.records = [
            ControllerRecord(simulation, group, plotted, plan_at) for group in groups_of(simulation.config)
        ]
        self.cycles = 0
        self.end = 0.0

    def add(self, now: float) -> None:
        for record in self.records:
            record.add(now)
        self.cycles += 1
        self.end = now
