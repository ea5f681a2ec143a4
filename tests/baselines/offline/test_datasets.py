import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from age_env import Problem
from baselines.offline import BEHAVIOURS, NoisyPolicy, dataset
from tests.luck import mean_and_error, surprises

PINNED = json.loads((Path(__file__).parent / "pinned_datasets.json").read_text())
# The mean and the noise of y, and the regrets with the noise and without, from a prototype.
DEFINED = {
    "medium": (-0.6, 0.3, 0.22, 0.048),
    "reckless": (-0.3, 0.3, 0.57, 0.375),
    "timid": (-1.2, 0.3, 0.255, 0.271),
    "narrow": (-0.6, 0.05, 0.05, 0.048),
}
made = cache(dataset)


def sums(data, column):
    """For each whole episode."""
    return np.add.reduceat(column, np.flatnonzero(data["step"] == 0))[: data["terminated"].sum()]


def beliefs(observations):
    c = np.round(np.exp(2 * observations[:, 1].astype(float)) - 0.25) + 0.25
    return c * (10 * np.exp(2 * (observations[:, 0].astype(float) - 1))) ** 4, c


@pytest.mark.parametrize("name", DEFINED)
def test_a_dataset_is_the_same_in_every_release(name):
    """Never regenerate the sample: a dataset that changes needs a new name."""
    data = made(name)
    assert data.keys() == PINNED[name].keys()
    for key, column in data.items():
        sample = column[[0, 1, 50_000, 99_999]].astype(float)
        assert [*sample.ravel(), np.abs(column).sum(dtype=float)] == pytest.approx(
            PINNED[name][key], rel=1e-5, abs=1e-5
        ), key


@pytest.mark.parametrize("name", DEFINED)
def test_actions_and_their_densities_are_those_of_the_definition(name):
    data, law = made(name), stats.norm(*DEFINED[name][:2])
    actions = data["action"][:, 0].astype(float)
    assert stats.kstest(2 * np.arctanh(actions), law.cdf).pvalue > 1e-3
    below, above = (law.cdf(2 * np.arctanh(actions + step)) for step in (-1e-5, 1e-5))
    assert np.allclose(data["log_prob"], np.log((above - below) / 2e-5), atol=1e-4)


@pytest.mark.parametrize("name", DEFINED)
@pytest.mark.slow
def test_the_returns_in_a_dataset_are_the_exact_risk_of_its_behaviour(name):
    data, behaviour = made(name), BEHAVIOURS[name]
    # The chance of ending does the discounting, so the terms of mean 0 need no time.
    states = [
        (*beliefs(data[key]), 0 * data["step"]) for key in ("observation", "next_observation")
    ]
    states[0][2][data["step"] > 0] = 1
    luck = surprises(Problem(), *map(np.transpose, states))
    ending = (data["terminated"] - 1 + data["discount"]) * np.exp(
        -2 * data["next_observation"][:, 0]
    )
    risk, error = mean_and_error(-sums(data, data["reward"]), sums(data, np.c_[luck, ending]))
    assert abs(risk - behaviour.risk) < 3.5 * error < 0.02 * risk
    assert behaviour.regret == pytest.approx(DEFINED[name][2], abs=0.01)
    assert replace(behaviour, noise=0).regret == pytest.approx(DEFINED[name][3], abs=0.001)


@pytest.mark.slow
def test_importance_sampling_finds_what_a_near_target_saves():
    data, target = dataset("medium", 300_000, seed=1), NoisyPolicy(-0.63, noise=0.28)
    ratios = np.cumsum(target.log_prob(data["observation"], data["action"]) - data["log_prob"])
    before_episode = np.r_[0, ratios][np.arange(len(ratios)) - data["step"]]
    savings = sums(data, np.expm1(ratios - before_episode) * data["reward"])
    truth = BEHAVIOURS["medium"].risk - target.risk
    assert abs(savings.mean() - truth) < 3 * stats.sem(savings) < 0.7 * truth


def test_each_row_is_one_step_of_the_model():
    data = made("medium")
    (b, c), (next_b, next_c) = beliefs(data["observation"]), beliefs(data["next_observation"])
    u, lasted, failed = data["action"][:, 0], -10 * np.log(data["discount"]), next_c > c
    age = 0.01 + (b / c) ** 0.25 * (1 + u) / (1 - u)
    assert np.allclose(lasted[~failed], age[~failed], rtol=1e-5)
    assert (lasted[failed] < age[failed]).all()
    assert np.allclose(next_b, b + lasted**4, rtol=1e-5)
    assert np.allclose(data["reward"], -np.where(failed, 10, 1) * data["discount"])


@settings(max_examples=8)
@given(st.integers(1, 40_000))
def test_a_dataset_of_any_size_is_whole_episodes_and_the_start_of_a_larger_one(steps):
    data, larger = dataset("medium", steps), made("medium")
    for key in larger.keys() - {"truncated"}:
        assert np.array_equal(data[key], larger[key][:steps])
    assert not data["truncated"][:-1].any()
    assert data["truncated"][-1] != data["terminated"][-1]
    ended = data["terminated"][:-1]
    assert np.array_equal(data["episode"], np.r_[0, ended.cumsum()])
    assert np.array_equal(data["step"], np.r_[0, np.where(ended, 0, data["step"][:-1] + 1)])
    assert np.array_equal(data["observation"][1:][~ended], data["next_observation"][:-1][~ended])
    assert (data["observation"][1:][ended] == data["observation"][0]).all()


def test_a_size_that_cuts_nothing_off_truncates_nothing_and_seeds_differ(tmp_path):
    steps = made("medium")["terminated"].argmax() + 1
    np.savez(tmp_path / "data", **dataset("medium", steps, seed=np.int64(0)))
    with np.load(tmp_path / "data.npz") as stored:
        assert stored["terminated"][-1]
        assert not stored["truncated"].any()
        assert dataset("medium", 1, seed=1)["action"][0] != stored["action"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["expert"], "unknown dataset 'expert'. Choose from medium, reckless, timid, narrow"),
        ([["medium"]], "unknown dataset"),
        (["medium", 10**7 + 1], "past the limit of 10,000,000"),
        (["medium", 0], "steps must be a whole number of at least 1"),
        (["medium", 1e5], "steps must be a whole number"),
        (["medium", 10, -1], "seed must be a whole number of at least 0"),
        (["medium", 10, None], "seed must be a whole number"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        dataset(*arguments)
