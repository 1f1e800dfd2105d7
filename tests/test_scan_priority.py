import asyncio
import math
import threading
from concurrent.futures import TimeoutError as StillWaiting

import pytest

from gateway import scan_priority
from gateway.runtime.clock import RealClock


@pytest.fixture
def ask():
    """Asks a server's loop for an answer."""
    loop = scan_priority.event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def question():
        return asyncio.run_coroutine_threadsafe(asyncio.sleep(0, "answer"), loop)

    assert question().result(60) == "answer"
    yield question
    scan_priority.claim(math.inf)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def test_a_server_stands_back_from_the_end_of_a_wait_to_the_start_of_the_next(ask, monkeypatch):
    scan_priority.claim(math.inf)
    monkeypatch.setattr(scan_priority, "LONGEST_PAUSE", 100)
    stopping = threading.Event()
    clock = RealClock(stopping)
    assert clock.wait_until(0)
    answer = ask()
    with pytest.raises(StillWaiting):
        answer.result(0.1)
    stopping.set()
    assert not clock.wait_until(1000)
    assert answer.result(60) == "answer"


def test_a_scan_that_hangs_does_not_silence_the_servers(ask):
    scan_priority.claim(0)
    assert ask().result(60) == "answer"
