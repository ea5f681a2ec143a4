"""The pages "Run an experiment" and "Use your own script", from an empty folder."""

import re
import runpy
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from agents.benchmark import read_results
from tests.agents.support import ROOT, age_rl
from tests.test_docs import examples, matches


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.slow
def test_the_experiments_commands_print_what_it_shows(in_process, capsys):
    (_, agent, _), *commands = examples((ROOT / "docs/experiment.md").read_text("utf-8"))
    Path("mine.py").write_text(agent)
    for _, command, shown in commands:
        assert age_rl(*shlex.split(command)[1:]) == 0
        printed = capsys.readouterr().out
        assert matches(shown, printed), f"{command}printed\n{printed}"
    assert Path("curves.png").exists()
    assert len(list(Path("runs/mine/weights").rglob("weights.npy"))) == 9


@pytest.mark.slow
def test_the_first_script_fills_one_row_with_an_agent_that_learns(in_process, monkeypatch):
    Path("mine.py").write_text(blocks("experiment.md", "python")[0])
    monkeypatch.syspath_prepend(Path.cwd())
    Path("train.py").write_text(blocks("own-script.md", "py")[0])
    *runs, report = map(shlex.split, blocks("own-script.md", "sh")[0].splitlines())
    for _, *words in runs:
        monkeypatch.setattr(sys, "argv", words)
        runpy.run_path(words[0], run_name="__main__")
    del sys.modules["mine"]
    assert age_rl(*report[1:]) == 0
    regrets = read_results("runs/paper").scores("search")
    assert regrets.shape == (2, 1)
    assert regrets.max() < 0.1  # the worst seed of "Run an experiment" has 8.76%


def test_the_scoring_wrapper_has_the_trained_statistics_and_leaves_them_alone():
    def make_env(num_envs):
        return gym.make_vec("AgeReplacementNormalized-v0", num_envs)

    wraps, actions = [], np.zeros((100, 1), np.float32)
    names = {"task": SimpleNamespace(make_env=make_env, score_through=wraps.append)}
    exec(blocks("own-script.md", "py")[1], names)
    names["env"].reset(seed=0)
    names["env"].step(actions)
    mean, spread = names["env"].obs_rms.mean.copy(), names["env"].obs_rms.var ** 0.5
    bare, scored = make_env(100), wraps[0](make_env(100))
    bare.reset(seed=1)
    scored.reset(seed=1)
    expected = (bare.step(actions)[0] - mean) / spread
    assert scored.step(actions)[0] == pytest.approx(expected, abs=1e-4)
