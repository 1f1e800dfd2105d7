import logging
import os

import pytest
import structlog
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _fresh_logging():
    """A command that is run in this process sets logging up, on a stream that closes with its test."""
    yield
    structlog.reset_defaults()
    root = logging.getLogger()
    root.setLevel(logging.WARNING)
    for handler in [
        handler for handler in root.handlers if type(handler).__module__ == "gateway.runtime.process.logs"
    ]:
        root.removeHandler(handler)
