"""The manual shows the scripts for other libraries as they are, and the plain ones do their job."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
SHOWN = re.compile(r"\]\(\.\./(examples/[\w/]+\.py)\):\n\n```py(?:thon)?\n(.*?)^```", re.S | re.M)


def test_the_pages_hold_each_script_whole():
    pages = [ROOT / "docs/libraries.md", ROOT / "docs/stable-baselines3.md"]
    shown = SHOWN.findall("".join(page.read_text("utf-8") for page in pages))
    clients = {path: path.read_text("utf-8") for path in EXAMPLES.glob("clients/*.py")}
    plain = {path: path.read_text("utf-8") for path in EXAMPLES.glob("*cleanrl_ppo.py")}
    assert {ROOT / name: code for name, code in shown} == clients | plain
    assert max(len(code.splitlines()) for code in clients.values()) < 40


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
