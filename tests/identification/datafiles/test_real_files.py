import numpy as np
import pytest

from gateway.identification.datafiles import ReadOptions, read_recording
from rigs.configs import ROOT

DATA = ROOT.parent / "shared" / "data"


@pytest.mark.skipif(not DATA.is_dir(), reason="the recordings in ../shared/data are absent")
def test_every_tclab_recording_is_read_whole():
    paths = [*DATA.glob("kuntz_*.csv"), *DATA.glob("apm_*"), *DATA.glob("seeq_*.csv")]
    assert paths
    for path in paths:
        lines = [line for line in path.read_text().splitlines() if line[:1].isdigit()]
        (record,) = read_recording(path, ["2", "3"], ["4", "5"], 1, ReadOptions()).records
        expected = np.loadtxt(lines, delimiter=",", usecols=(1, 2, 3, 4))
        assert np.array_equal(np.hstack([record.inputs, record.outputs]), expected), path.name
