import gc
import mmap
import platform
import subprocess
import sys
import weakref

import pytest

from gateway.runtime.process import gc_tuning
from gateway.runtime.process.gc_tuning import favouring_scans, making_lasting_objects

# Every other block stays, so that the freed ones cannot be cut off the heap's end.
FRAGMENTING = """
from gateway.runtime.process import gc_tuning
def pages():
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1])
gc_tuning._TRIM_INTERVAL = 0
heap = gc_tuning.Heap()
blocks = [b"x" * 100_000 for _ in range(400)]
del blocks[::2]
before = pages()
heap.tidy()
print(before - pages())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is asked")
def test_freed_memory_goes_back_to_the_system():
    done = subprocess.run([sys.executable, "-c", FRAGMENTING], capture_output=True, check=True)
    assert int(done.stdout) * mmap.PAGESIZE > 15e6  # of 20 MB freed


def test_a_start_that_fails_leaves_the_interpreter_as_it_was():
    before = sys.getswitchinterval()
    with pytest.raises(OSError, match="in use"), making_lasting_objects(), favouring_scans():
        raise OSError("in use")
    assert gc.isenabled()
    assert sys.getswitchinterval() == before


def test_old_garbage_waits_for_a_moment_between_scans(monkeypatch):
    class Ring:
        pass

    monkeypatch.setattr(gc_tuning, "_TRIM_INTERVAL", 0)
    heap, ring = gc_tuning.Heap(), Ring()
    ring.itself, alive = ring, weakref.ref(ring)
    with gc_tuning.favouring_scans():
        gc.collect()
        del ring
        survivors = [[] for _ in range(len(gc.get_objects()) // 2 + 200_000)]
        assert alive() is not None, len(survivors)
        for _ in range(4):
            heap.tidy()
        assert alive() is None
