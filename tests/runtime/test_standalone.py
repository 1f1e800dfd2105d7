from contextlib import closing
from functools import partial
from itertools import islice

import pytest

from gateway.config import load_config
from gateway.runtime.loop.step_test_csv import StepTestRecorder, new_file
from gateway.runtime.standalone_step_test import StandaloneStepTest
from gateway.runtime.store.state_dir import hold_state_dir
from rigs.configs import saved
from tests.runtime.test_step_test import UNMODELLED


@pytest.mark.parametrize(("on_stop", "left_at"), [("hold", 20), (5, 5)])
def test_an_interruption_leaves_no_mv_at_a_test_level(tmp_path, monkeypatch, on_stop, left_at):
    config = load_config(saved(tmp_path, UNMODELLED), [f"controllers.c.mv.u.on_stop={on_stop}"])
    closed_with = []
    monkeypatch.setattr(config.devices["plant"].plugin, "close", lambda _, values: closed_with.append(values))
    with (
        hold_state_dir(tmp_path / "state") as lock,
        StandaloneStepTest(config, config.controllers["c"], lock) as test,
        StepTestRecorder(partial(new_file, tmp_path)) as recorder,
        closing(test.run(recorder, None)) as scans,
    ):
        assert [*islice(scans, 12)][-1].doing == "stepping"
    assert closed_with == [{"u": left_at}]
