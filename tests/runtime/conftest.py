import pytest

from rigs.configs import saved
from tests.runtime.bench import Bench


@pytest.fixture
def make_bench(tmp_path):
    """The linear plant at rest on its setpoint, after one scan."""

    def make(*overrides):
        bench = Bench(saved(tmp_path), overrides)
        bench.run()
        return bench

    return make


@pytest.fixture
def bench(make_bench):
    return make_bench()
