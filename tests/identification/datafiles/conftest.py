import pytest

from gateway.identification.datafiles import ReadOptions, read_recording


@pytest.fixture
def read(tmp_path):
    """Saves text or bytes as run.csv, and reads it with one input and one output unless told otherwise."""

    def read(content, inputs="Q", outputs="T", period=1.0, **options):
        path = tmp_path / "run.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(path, inputs.split(","), outputs.split(","), period, ReadOptions(**options))

    return read
