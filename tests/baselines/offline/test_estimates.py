import pickle
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from baselines.offline import NoisyPolicy, dataset, score_estimates, targets
from baselines.scoring import play
from tests.pickling import private_modules

pytestmark = pytest.mark.xdist_group("targets")  # their risks are solved once a process

ROOT = Path(__file__).parents[3]
SEEN = np.array([[-0.15, -0.69], [0.3, 1.2]])


def truth():
    return np.array([target.risk for target in targets()])


@pytest.mark.slow
def test_the_targets_are_those_of_the_definition():
    defined = [(m, g) for m in (-1.1, -0.9, -0.75, -0.6, -0.45) for g in (0, -0.15, -0.3)]
    for target, (mean, slope) in zip(targets(), defined, strict=True):
        noise = 0.15 * np.random.default_rng(0).standard_normal(2)
        y = mean + slope * np.tanh(SEEN[:, 1]) + noise
        assert np.allclose(target.sample(SEEN, np.random.default_rng(0)).T, np.tanh(y / 2))
    regrets = [target.regret for target in targets()]
    assert (min(regrets), max(regrets)) == pytest.approx((0.03, 0.22), abs=0.005)


@pytest.mark.slow
def test_a_targets_risk_is_that_of_the_actions_that_it_samples():
    target, rng = targets()[-1], np.random.default_rng(0)
    env = gym.make_vec("AgeReplacementNormalized-v0", 4000)
    score = play(lambda seen: target.sample(seen, rng), env, episodes=8000)
    assert abs(score.regret - target.regret) < 3.5 * score.stderr < 0.015


@given(st.floats(-2, 1), st.floats(-1, 1), st.floats(0.05, 1))
def test_a_density_sums_to_one_over_the_box_about_its_own_median(mean, slope, noise):
    actions = np.linspace(-1, 1, 20_001)
    log_prob = NoisyPolicy(mean, slope, noise).log_prob(np.tile(SEEN[1], (20_001, 1)), actions)
    shares = np.exp(log_prob).cumsum() * 1e-4
    assert shares[-1] == pytest.approx(1, abs=1e-4)
    median = np.tanh((mean + slope * np.tanh(1.2)) / 2)
    assert np.interp(0.5, shares, actions) == pytest.approx(median, abs=2e-4)


def test_one_observation_gets_one_action_and_an_action_outside_the_box_no_density():
    target = targets()[4]
    action = target.sample(SEEN[0], np.random.default_rng(0))
    assert (action.shape, action.dtype) == ((1,), np.float32)
    assert target.log_prob(SEEN[0], action) == target.log_prob(SEEN[:1], action[None])[0]
    assert (target.log_prob(SEEN, [1.0, -1.5]) == -np.inf).all()


def test_the_grades():
    risks = truth()
    assert list(vars(score_estimates(list(risks))).values()) == pytest.approx([0, 1, 0])
    assert list(vars(score_estimates(1.1 * risks)).values()) == pytest.approx([0.1, 1, 0])
    backwards = score_estimates(60 - risks)
    assert backwards.rank_correlation == pytest.approx(-1)
    assert backwards.regret_at_1 == pytest.approx(risks.max() / risks.min() - 1)
    # Swapping the best with the third moves two ranks by 2: 1 - 6 × 8 / (15 × 224).
    best, _, third = risks.argsort()[:3]
    risks[[best, third]] = risks[[third, best]]
    assert score_estimates(risks).rank_correlation == pytest.approx(1 - 48 / 3360)
    assert score_estimates(risks).regret_at_1 == pytest.approx(risks[best] / risks[third] - 1)


def test_equal_estimates_rank_nothing_and_choose_at_random():
    score = score_estimates([27] * 15)
    assert score.rank_correlation == 0
    assert score.regret_at_1 == pytest.approx(truth().mean() / truth().min() - 1)


def test_returns_in_place_of_risks_get_a_warning():
    with pytest.warns(UserWarning, match="If these are returns, pass minus them"):
        score_estimates(-truth())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: score_estimates([27] * 14), r"shape \(14,\). Pass 15 numbers"),
        (lambda: score_estimates(np.ones((15, 1))), "Pass 15 numbers"),
        (lambda: score_estimates({"a": 1}), "must be numbers"),
        (lambda: score_estimates([27] * 14 + [np.nan]), r"risks\[14\] is NaN"),
        (lambda: score_estimates([np.inf] + [27] * 14), r"risks\[0\] is NaN or infinite"),
        (lambda: targets()[0].sample(SEEN, 0), "rng must be a generator"),
        (lambda: targets()[0].log_prob(np.ones((2, 3)), [0, 0]), "two numbers each"),
        (lambda: targets()[0].log_prob(SEEN * np.nan, [0, 0]), "observations holds NaN"),
        (lambda: targets()[0].log_prob(SEEN, [0, np.nan]), "actions holds NaN"),
        (lambda: targets()[0].log_prob(SEEN, [0]), "one action for each observation"),
        (lambda: NoisyPolicy(-0.6).log_prob(SEEN, [0, 0]), "without noise has no density"),
        (lambda: NoisyPolicy(-0.6, noise=-1), "noise must not be negative"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_targets_and_grades_pickle_by_value():
    for thing in (targets(), score_estimates(truth())):
        assert pickle.loads(pickle.dumps(thing)) == thing
        assert not private_modules(thing)


@pytest.mark.slow
def test_the_example_prints_what_the_manual_shows(capsys):
    runpy.run_path(str(ROOT / "examples/off_policy_evaluation.py"))["main"]()
    assert capsys.readouterr().out in (ROOT / "docs/offline.md").read_text("utf-8")


def test_the_examples_estimators_find_the_risk_of_the_behaviour_itself():
    example = runpy.run_path(str(ROOT / "examples/off_policy_evaluation.py"))
    data, behaviour = dataset("narrow", 30_000), NoisyPolicy(-0.6, noise=0.05)
    *sampled, fitted = (estimator(data, behaviour) for estimator in example["ESTIMATORS"])
    whole = data["episode"] < data["terminated"].sum()
    assert sampled == pytest.approx([-data["reward"][whole].sum() / data["terminated"].sum()] * 2)
    assert fitted == pytest.approx(behaviour.risk, rel=0.05)
