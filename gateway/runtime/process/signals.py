"""Turns the signals that ask for a stop into an event."""

import signal
import threading


def stop_event() -> threading.Event:
    """Call before any other thread starts, NumPy's included, so that all of them inherit the mask.

    The signals are blocked and waited for rather than handled. A handler would be displaced by OSQP's own
    during a solve, and a second Ctrl-C could interrupt the switching off of the heaters.
    """
    signals = {signal.SIGTERM, signal.SIGINT, signal.SIGQUIT}
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        signals.add(signal.SIGHUP)
    signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    stopping = threading.Event()

    def wait() -> None:
        signal.sigwait(signals)
        stopping.set()

    threading.Thread(target=wait, name="signals", daemon=True).start()
    return stopping
