"""The page "Run an experiment", from an empty folder."""

import re
import shlex
from pathlib import Path

import pytest

from tests.agents.support import ROOT, age_rl
from tests.test_docs import matches


@pytest.mark.slow
def test_the_pages_commands_print_what_it_shows(in_process, capsys):
    page = (ROOT / "docs/experiment.md").read_text("utf-8")
    agent, *blocks = re.findall(r"^```\w+\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    Path("mine.py").write_text(agent)
    for command, shown in zip(blocks[::2], blocks[1::2], strict=True):
        assert age_rl(*shlex.split(command)[1:]) == 0
        printed = capsys.readouterr().out
        assert matches(shown, printed), f"{command}printed\n{printed}"
    assert Path("curves.png").exists()
    assert len(list(Path("runs/mine/weights").rglob("weights.npy"))) == 9
