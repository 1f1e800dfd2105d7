"""A controller's modes and reasons. The numbers are served to clients, so new members go at the end."""

from enum import IntEnum


class Mode(IntEnum):
    """What a controller does with its MVs."""

    MANUAL = 0
    ADVISORY = 1
    AUTO = 2
    TEST = 3


class Reason(IntEnum):
    """Why `state` differs from `mode`."""

    NONE = 0
    DEVICE_OFFLINE = 1
    INTERLOCK = 2
    BAD_READING = 3
    SOLVER_FAILED = 4
    NOT_REMOTE = 5
    NOT_FOLLOWING = 6
    PLC_HEARTBEAT = 7
    HMI_HEARTBEAT = 8
    OVERRUNS = 9
    NO_MODEL = 10
    TEST_COMPLETE = 11
    TEST_STOPPED = 12
    SOLVE_LATE = 13
    CRASHED = 14
    LIMITS_LOOSENED = 15
    RECORD_LOST = 16
    SCAN_HUNG = 17
