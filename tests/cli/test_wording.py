"""What a newcomer reads first."""

import asyncio
from types import SimpleNamespace
from unittest.mock import AsyncMock

from gateway.cli import COMMANDS
from gateway.cli.live.write import _cause
from gateway.tags import Mode, Reason, Refusal
from tests.cli.identifying import run


def test_the_help_lists_each_command_with_a_whole_sentence(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = run(tmp_path, "--help").out.partition("Commands:\n")[2].splitlines()
    assert [line.split()[0] for line in lines] == list(COMMANDS)
    assert [line for line in lines if line.endswith("...")] == []


def test_an_output_refused_out_of_auto_is_put_down_to_its_device():
    state = [SimpleNamespace(value=member) for member in (Mode.MANUAL, Reason.NONE)]
    gateway = SimpleNamespace(read=AsyncMock(return_value=state))
    tag, refused = SimpleNamespace(name="lab.Q1.output"), SimpleNamespace(refusal=Refusal.WRONG_STATE)
    assert "its device is offline or interlocked" in asyncio.run(_cause(gateway, tag, 10, refused))
