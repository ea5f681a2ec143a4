"""A new track and a new learner need one file, and one line in TRACKS. This file is the proof."""

import json
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pytest

from age_env import Problem
from age_env._shared import ids, whole_number
from agents._learners import Learner
from agents._tracks import TRACKS, Scenario, Track
from agents.benchmark import read_results
from agents.sb3 import load_agent
from baselines._shared import baseline_scores
from baselines.scoring import evaluate
from tests.agents.support import age_rl

HASTY = Problem(discount_rate=2.0)


@dataclass
class Constant:
    action: float
    num_timesteps: int

    def __call__(self, observations):
        return np.full((len(observations), 1), self.action)


@dataclass(frozen=True, kw_only=True)
class BestOfAFew(Learner):
    """Try some constant actions, and keep the one with the best reward for each episode begun."""

    algorithm: str = "BestOfAFew"
    tries: int = 3

    model_file = "constant.json"
    checks: ClassVar = {"tries": partial(whole_number, most=10)}

    def train(self, training):
        envs, returns, steps = training.make_env(100), {}, 0
        for action in np.linspace(-0.9, -0.3, self.tries).tolist():
            envs.reset(seed=training.seed)
            total, episodes = 0.0, 100
            for _ in range(self.steps // self.tries // 100):
                _, rewards, ended, _, _ = envs.step(np.full((100, 1), action))
                total, episodes, steps = total + rewards.sum(), episodes + ended.sum(), steps + 100
            returns[action] = total / episodes
            training.log(steps, mean_return=returns[action])
            training.offer(steps, Constant(max(returns, key=returns.get), steps))
        return Constant(max(returns, key=returns.get), steps)

    def save(self, model):
        return json.dumps(vars(model)).encode()

    def load(self, content, description, problem):
        return Constant(**json.loads(content))


class ToyTrack(Track):
    def floors(self, scenario):
        return baseline_scores(scenario.problem, [self.floor])


TOY = ToyTrack(
    name="toy",
    tests="Short episodes",
    env_id=ids.NORMALIZED,
    columns=(Scenario("hasty", HASTY),),
    steps=6000,
    agents={"few": BestOfAFew(steps=6000)},
    floor="myopic",
    notes=("`few` never looks at the belief.",),
)


@pytest.mark.slow
def test_a_toy_track_and_learner_go_through_benchmark_and_report(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(TRACKS, "toy", TOY)
    out = tmp_path / "runs"
    flags = ("--track", "toy", "--seeds", 0, "--set", "tries=1,3", "--workers", 1)
    assert age_rl("benchmark", "--out", out, *flags) == 0
    capsys.readouterr()

    runs = {run["agent"]: run for run in read_results(out, "toy").runs}
    assert runs["few[tries=3]"]["regret"] < runs["few[tries=1]"]["regret"] / 2
    assert [steps for steps, _ in runs["few[tries=3]"]["metrics"]["mean_return"]] == [
        2000,
        4000,
        6000,
    ]
    for folder in (out / "weights/toy/hasty").iterdir():
        saved = load_agent(folder)
        run = runs[f"few[tries={saved.description['settings']['tries']}]"]
        assert evaluate(HASTY, saved.policy).regret == pytest.approx(run["regret"], rel=1e-4)
    assert len(list((out / "weights/toy/hasty").iterdir())) == 2

    assert age_rl("report", out, "--plot", tmp_path / "toy.png") == 0
    table = capsys.readouterr().out
    assert all(text in table for text in ("hasty", "few[tries=3]", "myopic", "never looks"))
    assert (tmp_path / "toy.png").stat().st_size > 0
