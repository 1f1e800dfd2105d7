"""The base of devices that have to be waited for: one thread each, so that the scan never waits."""

import math
import threading
import time
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

import structlog

from gateway.device.protocol import Device, DeviceError, DeviceSettings, Report

# In seconds.
FIRST_RETRY = 0.1
LONGEST_RETRY = 2.0
LONGEST_WRITE_LIFE = 3.0
OWED_WRITE_LIFE = 30.0  # from the moment at which the device's thread takes it up
LONGEST_RETRY_IN_CLOSING = 0.5
LEAST_FREEZE = 2.0  # a poll or a send that takes this long, and longer than `max_age`, has frozen


class PolledDevice(Device):
    """A device that has to be waited for.

    A subclass implements the blocking steps, which all run in the device's own thread.

    Each step bounds its own waits. An exception from any of them ends the connection: `disconnect` runs,
    the text of a `DeviceError` becomes the report's `problem`, and `connect` is tried again for ever.
    After `close`, `connect` and `leave_safe` are tried until they succeed or `close_timeout` is over.
    """

    def __init__(
        self, name: str, settings: DeviceSettings, *, poll_period: float, close_timeout: float = 8.0
    ) -> None:
        super().__init__(name, settings)
        self._poll_period = poll_period
        self._close_timeout = close_timeout
        self._mailbox = _Mailbox(
            write_life=min(settings.max_age, LONGEST_WRITE_LIFE),
            freeze_time=max(settings.max_age, LEAST_FREEZE),
        )
        # A daemon thread, so that a driver that hangs cannot keep the process alive.
        self._thread = threading.Thread(target=self._run, name=f"device {name}", daemon=True)
        self._retry_delay = FIRST_RETRY
        self._left_safe = False
        self._failure = ""

    @abstractmethod
    def connect(self) -> None:
        """Reach the device and make it ready for `poll`."""

    @abstractmethod
    def poll(self) -> Report:
        """Read every point, with ages as of this call.

        To fail without losing the connection, leave readings out and give a `problem`.
        """

    @abstractmethod
    def send(self, values: Mapping[str, float], deadline: float) -> None:
        """Set inputs. Put none of them on the wire once `time.monotonic()` has passed `deadline`."""

    @abstractmethod
    def leave_safe(self, values: Mapping[str, float]) -> None:
        """Set the values given to `close`, and raise `DeviceError` unless the device confirms them."""

    @abstractmethod
    def disconnect(self) -> None:
        """Release whatever `connect` took. It follows every `connect`, even one that failed."""

    def open(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def read(self, now: float) -> Report:
        return self._mailbox.read()

    def write(self, values: Mapping[str, float]) -> None:
        self._mailbox.write(values)

    def write_owed(self, values: Mapping[str, float]) -> None:
        """It waits for the thread however slow that is. Only an outage, or `withdraw`, drops it."""
        self._mailbox.owing = True
        try:
            self.write(values)
        finally:
            self._mailbox.owing = False

    def close(self, values: Mapping[str, float]) -> None:
        self._mailbox.close(values, time.monotonic() + self._close_timeout)
        self.open()
        self._thread.join(self._close_timeout)
        if not self._left_safe:
            cause = self._failure or f"it did not answer within {self._close_timeout:g} s; check it by hand"
            raise DeviceError(f"{self.name} may not have been left safe: {cause}")

    def _run(self) -> None:
        """Connect again and again, until `close` has been served or its time is over."""
        mailbox = self._mailbox
        while True:
            self._live_one_connection()
            if self._left_safe or time.monotonic() >= mailbox.give_up_at:
                return
            if mailbox.closing:
                time.sleep(min(self._retry_delay, LONGEST_RETRY_IN_CLOSING))
            else:
                mailbox.wait(self._retry_delay)
            self._retry_delay = min(2 * self._retry_delay, LONGEST_RETRY)

    def _live_one_connection(self) -> None:
        # `BaseException`, because a driver's library may call `sys.exit`, which would end the thread unseen.
        try:
            self.connect()
            self._serve()
            self.leave_safe(self._mailbox.last_values)
            self._left_safe = True
            self._mailbox.publish(Report(False, problem="closed"), time.monotonic())
        except BaseException as error:
            self._fail(error)
        with suppress(BaseException):  # the reason why the connection ended matters more
            self.disconnect()

    def _serve(self) -> None:
        mailbox = self._mailbox
        while not mailbox.closing:
            values, deadline = mailbox.take_writes()
            if values:
                with mailbox.timing("send"):
                    self.send(values, deadline)
            began = time.monotonic()
            with mailbox.timing("poll"):
                report = self.poll()
            if not report.connected:
                raise DeviceError(report.problem)
            mailbox.publish(report, began)
            self._retry_delay, self._failure = FIRST_RETRY, ""
            mailbox.wait(began + self._poll_period - time.monotonic())

    def _fail(self, error: BaseException) -> None:
        expected = isinstance(error, DeviceError)
        problem = str(error) if expected else f"the device's plugin failed with {error!r}; report this bug"
        self._mailbox.publish(Report(False, problem=problem), time.monotonic())
        if not expected and problem != self._failure:
            structlog.get_logger().error("device plugin failed", device=self.name, exc_info=error)
        self._failure = problem


def is_frozen(device: Device) -> bool:
    """Whether its thread is stuck in a poll or a send, and so cannot serve `close`."""
    return isinstance(device, PolledDevice) and bool(device._mailbox.frozen_in())


def withdraw(device: Device, point: str) -> None:
    """The point is no longer owed its safe value."""
    if isinstance(device, PolledDevice):
        device._mailbox.withdraw(point)


def close_timeout_of(device: Device, default: float) -> float:
    return device._close_timeout if isinstance(device, PolledDevice) else default


def release(device: PolledDevice) -> None:
    """In place of `close`, where nothing is to be set: a device that is away is then not waited for."""
    device._mailbox.close({}, give_up_at=time.monotonic())
    if device._thread.is_alive():
        device._thread.join(LEAST_FREEZE)


class _Mailbox:
    """All that passes between the scan's thread and the device's. Its lock is never held across I/O."""

    def __init__(self, write_life: float, freeze_time: float) -> None:
        self._write_life = write_life
        self._freeze_time = freeze_time
        self._step = "", math.inf  # the one under way, and since when
        self._changed = threading.Condition()
        self._report = Report(False, problem="connecting")
        self._measured_at = 0.0
        self._unseen: Report | None = None  # an outage or interlock that no `read` has shown yet
        self._writable = False  # the last `read` showed a working device, and it has worked ever since
        self._writes: dict[str, tuple[float, float]] = {}  # value and deadline, by point
        self.owing = False  # what is written now is a safe value, which has no deadline
        self.closing = False
        self.give_up_at = math.inf  # the end of the time for closing
        self.last_values: Mapping[str, float] = {}

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        self._step = step, time.monotonic()
        try:
            yield
        finally:
            self._step = "", math.inf

    def frozen_in(self) -> str:
        """The step that has taken too long, if any."""
        step, since = self._step
        return step if time.monotonic() - since > self._freeze_time else ""

    def publish(self, report: Report, measured_at: float) -> None:
        with self._changed:
            if not report.takes_writes:
                self._writable = False
                self._writes.clear()
                if self._report.takes_writes:
                    self._unseen = report
            self._report, self._measured_at = report, measured_at

    def read(self) -> Report:
        with self._changed:
            if self._report.connected and (step := self.frozen_in()):
                cause = f"it or its plugin is frozen: a {step} has not ended within {self._freeze_time:g} s"
                fix = "check the device, raise max_age if it is only slow, or else restart the gateway"
                owed = {name: write for name, write in self._writes.items() if write[1] == math.inf}
                self.publish(Report(False, problem=f"{cause}; {fix}"), time.monotonic())
                self._writes = owed  # it may only be slow, and would then never get them
            report, unseen, self._unseen = self._report, self._unseen, None
            # However brief it was, it may have changed the inputs, so the controller has to hear of it.
            if unseen and report.takes_writes:
                readings = report.readings if unseen.connected else {}
                report = replace(unseen, readings=readings)
            self._writable = report.takes_writes
            age = time.monotonic() - self._measured_at
        return replace(report, readings={k: replace(v, age=v.age + age) for k, v in report.readings.items()})

    def write(self, values: Mapping[str, float]) -> None:
        with self._changed:
            if self._writable:
                deadline = math.inf if self.owing else time.monotonic() + self._write_life
                self._writes.update({name: (value, deadline) for name, value in values.items()})
                self._changed.notify()

    def withdraw(self, name: str) -> None:
        with self._changed:
            if name in self._writes and self._writes[name][1] == math.inf:
                del self._writes[name]

    def take_writes(self) -> tuple[dict[str, float], float]:
        """The newest value of each point unless it is stale, and the earliest of their deadlines."""
        with self._changed:
            writes, self._writes = self._writes, {}
        now = time.monotonic()
        fresh = {name: write for name, write in writes.items() if write[1] > now}
        deadline = min((deadline for _, deadline in fresh.values()), default=now)
        return {name: value for name, (value, _) in fresh.items()}, min(deadline, now + OWED_WRITE_LIFE)

    def close(self, values: Mapping[str, float], give_up_at: float) -> None:
        with self._changed:
            self.last_values = dict(values)
            self.closing, self.give_up_at = True, give_up_at
            self._changed.notify()

    def wait(self, seconds: float) -> None:
        """Sleep until that time has passed, or a write or `close` comes."""
        with self._changed:
            self._changed.wait_for(lambda: self._writes or self.closing, seconds)
