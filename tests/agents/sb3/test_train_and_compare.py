import json
import math
import re
import shutil
import subprocess
import sys

import pytest
from matplotlib.image import imread
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from age_env import Problem
from agents._learners import Library
from agents.sb3 import load_agent
from baselines.heuristics import HEURISTICS
from baselines.scoring import evaluate
from tests.agents.support import EXAMPLE, age_rl, contents, edit, refusal, strict_json

pytestmark = pytest.mark.xdist_group("train_and_compare")

# Short episodes, which are quick to score.
BRISK = ("--discount-rate", "2", "--steps", "1")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("agent")
    assert age_rl("train", *BRISK, "--out", folder) == 0
    return folder


@pytest.fixture
def saved(original, tmp_path, capsys):
    capsys.readouterr()
    return shutil.copytree(original, tmp_path / "$a$ gent")


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
def test_the_saved_agent_is_the_one_that_was_scored(algo, tmp_path, capsys):
    printed = strict_json(capsys, "train", *BRISK, "--algo", algo, "--seed", 7, "--out", tmp_path)
    agent = load_agent(tmp_path)
    assert agent.problem == Problem(discount_rate=2)
    exact = evaluate(agent.problem, agent.policy)
    assert (printed["risk"], printed["regret"]) == pytest.approx((exact.risk, exact.regret))
    about = agent.description
    assert (about["format_version"], about["seed"], about["steps"]) == (1, 7, printed["steps"])
    assert about["settings"]["algorithm"] == algo.upper()
    assert {"age-env", "torch", "stable-baselines3", "gymnasium"} <= set(about["versions"])


def test_an_untrained_agent_on_the_raw_id_sets_the_least_age(tmp_path, capsys):
    flags = ("--algo", "ppo_raw", "--min-age", "0.2", "--out", tmp_path)
    least = evaluate(Problem(discount_rate=2, min_age=0.2), lambda b, c, t: 0.2)
    assert strict_json(capsys, "train", *BRISK, *flags)["risk"] == pytest.approx(least.risk)


def test_an_earlier_run_is_replaced_only_when_asked(saved, capsys):
    before = contents(saved)
    assert "--overwrite" in refusal(capsys, "train", *BRISK, "--seed", 1, "--out", saved)
    assert contents(saved) == before
    assert age_rl("train", *BRISK, "--seed", 1, "--out", saved, "--overwrite") == 0
    assert load_agent(saved).description["seed"] == 1
    assert "100%" in capsys.readouterr().err


def test_a_run_that_arrives_meanwhile_is_kept_too(saved, tmp_path, monkeypatch):
    out, train = tmp_path / "out", Library.train

    def train_beside_another(*arguments):
        shutil.copytree(saved, out, dirs_exist_ok=True)
        return train(*arguments)

    monkeypatch.setattr(Library, "train", train_beside_another)
    assert age_rl("train", *BRISK, "--seed", 1, "--out", out) == 2
    (spare,) = out.glob("agent-*")
    assert [load_agent(folder).description["seed"] for folder in (out, spare)] == [0, 1]


def test_tensorboard_gets_the_regret(tmp_path, capsys):
    flags = ("--steps", 9000, "--out", tmp_path / "agent", "--tensorboard", tmp_path / "logs")
    printed = strict_json(capsys, "train", *BRISK, *flags)
    logged = EventAccumulator(str(tmp_path / "logs")).Reload().Scalars("regret")
    assert [point.step for point in logged] == [4096, 8192, 12_288]
    assert logged[-1].value == pytest.approx(printed["regret"])


@pytest.mark.slow
def test_an_agent_of_a_plant_is_trained_compared_and_diagnosed_there(tmp_path, capsys):
    out, logs = tmp_path / "agent", tmp_path / "logs"
    flags = "--track", "scale", "--scenario", "machines_4", "--algo", "ppo_shared"
    printed = strict_json(capsys, "train", *BRISK, *flags, "--out", out, "--tensorboard", logs)
    assert "approx_kl" in EventAccumulator(str(logs)).Reload().Tags()["scalars"]
    (compared,) = strict_json(capsys, "compare", out)["agents"]
    assert (compared["regret"], compared["options"]["machines"]) == (printed["regret"], 4)
    found = strict_json(capsys, "diagnose", out, "--episodes", 1000)
    assert found["options"] == compared["options"]
    error = math.hypot(found["stderr"], printed["error"])
    assert found["regret"] == pytest.approx(printed["regret"], abs=3 * error)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--algo", "dqn"], "ppo"),
        (["--steps", "0"], "steps must be"),
        (["--seed", "-1"], "seed must be"),
        (["--shape", "1"], "shape must be above 1"),
        (["--discount-rate", "0"], "discount_rate"),
    ],
)
def test_train_refuses_mistakes_before_it_writes(flags, words, tmp_path, capsys):
    assert words in refusal(capsys, "train", *flags, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("flag", ["--out", "--tensorboard"])
def test_a_folder_that_cannot_be_written_is_found_before_training(
    flag, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(Library, "train", pytest.fail)
    (tmp_path / "file").touch()
    flags = "--out", tmp_path / "out", flag, tmp_path / "file" / "below"
    assert re.search(f"cannot be written.*as {flag}", refusal(capsys, "train", *BRISK, *flags))


def test_compare_ranks_agents_among_the_oracle_and_the_heuristics(saved, original, capsys):
    plot = saved / "policies.png"
    printed = strict_json(capsys, "compare", saved, original, "--plot", plot)
    assert printed["problem"]["discount_rate"] == 2
    rows = {row["name"]: row for row in printed["policies"]}
    assert set(rows) == {
        "clairvoyant",
        "oracle",
        *HEURISTICS,
        f"ppo ({saved})",
        f"ppo ({original})",
    }
    risks = [row["risk"] for row in rows.values()]
    assert risks == sorted(risks)
    agent = load_agent(saved)
    exact = evaluate(agent.problem, agent.policy)
    assert printed["agents"][0]["regret"] == pytest.approx(exact.regret)
    assert imread(plot).std() > 0.05


def test_compare_says_when_it_moves_an_agent_to_another_problem(saved, capsys, one_heuristic):
    assert age_rl("compare", saved, "--failure-cost", 20) == 0
    out, err = capsys.readouterr()
    assert "ppo ($a$ gent) is stable-baselines3's PPO" in out
    assert "trained on another problem" in err


def test_compare_refuses_agents_of_different_problems(saved, original, capsys):
    problem = json.loads((saved / "agent.json").read_text())["problem"]
    edit(saved / "agent.json", problem=problem | {"shape": 3})
    assert "different problems" in refusal(capsys, "compare", saved, original)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda folder: (folder / "agent.json").unlink(), "has no agent.json"),
        (lambda folder: (folder / "agent.json").write_text("{"), "not valid JSON"),
        (lambda folder: (folder / "model.zip").unlink(), "model.zip"),
        (lambda folder: (folder / "model.zip").write_bytes(b"PK"), "model.zip is damaged"),
        (lambda folder: edit(folder / "agent.json", format_version=99), "Upgrade age-env"),
        (lambda folder: edit(folder / "agent.json", problem={}), "problem is not valid"),
        (lambda folder: edit(folder / "agent.json", settings={}), "settings.algorithm"),
    ],
)
def test_compare_refuses_a_damaged_or_newer_agent(spoil, words, saved, capsys):
    spoil(saved)
    assert words in refusal(capsys, "compare", saved)


@pytest.mark.slow
def test_without_the_extras_reading_and_the_offline_agent_work_and_the_rest_says_why(
    saved, tmp_path
):
    script = f"""
import sys
from importlib.machinery import PathFinder

class BaseInstall(PathFinder):
    @classmethod
    def find_spec(cls, name, *rest):
        if name not in ("torch", "stable_baselines3", "dask", "distributed"):
            return super().find_spec(name, *rest)

sys.meta_path[sys.meta_path.index(PathFinder)] = BaseInstall
import agents.benchmark
from agents._learners import Library
from agents._cli.main import main
assert main(["report", {str(EXAMPLE)!r}]) == 0
assert main(["train", "--track", "offline", "--steps", "2000", "--out", "fitted"]) == 0
assert main(["train", "--out", "new"]) == 2
assert main(["compare", {str(saved)!r}]) == 2
assert main(["benchmark", "--out", "new"]) == 2
assert main(["benchmark", "--out", "new", "--scheduler", "unused"]) == 2
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    extras = [line.split("pip install ")[1] for line in done.stderr.splitlines() if "error" in line]
    assert extras == 3 * ["'.[train]'."] + ["'.[cluster]'."]
    assert not (tmp_path / "new").exists()
