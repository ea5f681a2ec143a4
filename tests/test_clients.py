"""The manual shows the scripts for other libraries as they are, and the plain ones do their job."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
PAGES = [ROOT / "docs/libraries.md", ROOT / "docs/stable-baselines3.md"]
SHOWN = re.compile(r"\]\(\.\./(examples/[\w/]+\.py)\):\n\n```py(?:thon)?\n(.*?)^```", re.S | re.M)


def test_the_pages_link_to_each_script_and_show_it_as_it_is():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    shown, clients = SHOWN.findall(text), list(EXAMPLES.glob("clients/*.py"))
    assert shown
    for name, code in shown:
        assert (ROOT / name).read_text("utf-8") == code
    for path in [*clients, *EXAMPLES.glob("*cleanrl_*.py")]:
        assert f"](../{path.relative_to(ROOT).as_posix()})" in text
    assert max(len(path.read_text("utf-8").splitlines()) for path in clients) < 40


def test_the_change_to_cleanrls_dqn_stores_no_free_restart():
    def free_restarts(line):
        """The steps without a cost that the loop would store, and the episodes that ended."""
        envs = gym.vector.SyncVectorEnv([lambda: gym.make("age_env:AgeReplacementDiscrete-v0")])
        names, free, ended = {"envs": envs, "obs": envs.reset(seed=0)[0]}, 0, 0
        start = names["obs"].tolist()
        for _ in range(300):
            next_obs, rewards, terminations, _, _ = envs.step([9])
            free += rewards[0] == 0 and next_obs.tolist() == start
            ended += terminations[0]
            exec(line, names := names | {"next_obs": next_obs, "terminations": terminations})
        return free, ended

    old, new = re.search(r"```diff\n-(.*)\n\+(.*)\n", PAGES[0].read_text("utf-8")).groups()
    free, ended = free_restarts(old.strip())
    assert free >= ended - 1 > 5
    free, ended = free_restarts(new.strip())
    assert free == 0 < ended


@pytest.mark.slow
@pytest.mark.parametrize("script", ["cleanrl_ppo.py", "clients/with_sb3.py"])
@pytest.mark.filterwarnings("ignore::baselines.oracle.AccuracyWarning")
def test_a_script_ends_in_a_small_regret(script, capsys):
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    regret, error = re.fullmatch(r"regret (.*)% ± (.*)%\n", capsys.readouterr().out).groups()
    assert 0 < float(error) < float(regret) < 2


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "outcome"), [("- gain", "1 passed"), ("- 0 * gain", "1 failed")])
def test_the_users_test_passes_unless_the_actor_stops_learning(gain, outcome, tmp_path):
    script = (EXAMPLES / "cleanrl_ppo.py").read_text("utf-8").replace("- gain", gain)
    (tmp_path / "cleanrl_ppo.py").write_text(script, "utf-8")
    shutil.copy(EXAMPLES / "test_cleanrl_ppo.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "-q"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert outcome in said
    assert outcome == "1 passed" or "AssertionError" in said
