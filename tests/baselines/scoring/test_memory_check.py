import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from age_env import Problem
from baselines._shared import baseline_scores, score, score_agent
from baselines.heuristics import HEURISTICS
from baselines.scoring import as_policy, evaluate, simulate
from baselines.scoring._memory_check import require_memoryless
from tests.baselines.scoring.support import BRIEF, NORMALIZED, brief_batches


def life(b, c):
    return (b / c) ** 0.25


class Smoothing:
    def __init__(self, kept=0.9, noise=0.0, restarts=True):
        self.kept, self.noise, self.restarts, self.last = kept, noise, restarts, None
        self.random = np.random.default_rng(0)

    def __call__(self, b, c, t):
        target = 0.5 * life(b, c)
        if self.last is None or (self.restarts and len(self.last) != len(b)):
            self.last = target
        self.last = np.where(t == 0, target, self.kept * self.last + (1 - self.kept) * target)
        return self.last * np.exp(self.noise * self.random.normal(size=len(b)))


class LastingNoise:
    """Every call's ages have the right distribution, and only their correlation is a memory."""

    def __init__(self, kept):
        self.kept, self.noise, self.random = kept, np.zeros(0), np.random.default_rng(0)

    def __call__(self, b, c, t):
        fresh = self.random.normal(size=len(b))
        old = self.noise if len(self.noise) == len(b) else fresh
        self.noise = self.kept * old + math.sqrt(1 - self.kept**2) * fresh
        return 0.5 * life(b, c) * np.exp(0.2 * self.noise)


class ShyAfterFailure:
    last_c = np.zeros(0)

    def __call__(self, b, c, t):
        failed = len(self.last_c) == len(c) and np.isclose(c - self.last_c, 1)
        self.last_c = c
        return np.where(failed, 0.3, 0.5) * life(b, c)


class CountsSteps:
    """Changes its ages from step `first` up to step `last`."""

    def __init__(self, first, last=math.inf):
        self.first, self.last, self.count = first, last, np.zeros(0)

    def __call__(self, b, c, t):
        self.count = np.where(t == 0, 0, self.count + 1) if len(self.count) == len(b) else 0 * b
        return np.where((self.first <= self.count) & (self.count < self.last), 0.2, 0.47) * life(
            b, c
        )


def one_draw_a_call():
    random = np.random.default_rng(0)
    return lambda b, c, t: random.uniform(0.3, 0.6) * life(b, c)


NOT_ON_ITS_OWN = {
    "smoothing": Smoothing,
    "faint": lambda: Smoothing(kept=0.02),
    "fixed_size": lambda: Smoothing(restarts=False),
    "noisy": lambda: Smoothing(kept=0.5, noise=0.3),
    "lasting_noise": lambda: LastingNoise(0.8),
    "last_step": ShyAfterFailure,
    "late_switch": lambda: CountsSteps(40),
    "late_phase": lambda: CountsSteps(30, 60),
    "one_draw": one_draw_a_call,
    "one_state": lambda: lambda b, c, t: float((0.47 * life(b, c))[0]),
    "batch_mean": lambda: lambda b, c, t: 0.45 * life(b, c) + 0.02 * np.median(life(b, c)),
}


@pytest.mark.parametrize("name", NOT_ON_ITS_OWN)
@pytest.mark.parametrize("tool", [evaluate, lambda *both: simulate(*both, episodes=20)])
@pytest.mark.usefixtures("patches")
def test_a_policy_that_needs_more_than_the_state_is_refused(name, tool):
    with pytest.raises(ValueError, match="with play"):
        tool(Problem(), NOT_ON_ITS_OWN[name]())


@given(st.sampled_from([0.01, 0.1, 0.5]), st.floats(0.2, 8))
@pytest.mark.slow
def test_a_count_of_steps_is_seen_while_it_matters(discount_rate, when):
    # A step takes about half a unit of time, so the discount is then about exp(-when / 2).
    with pytest.raises(ValueError, match="with play"):
        require_memoryless(Problem(discount_rate=discount_rate), CountsSteps(when / discount_rate))


@pytest.mark.parametrize("name", HEURISTICS)
def test_the_heuristics_would_pass_the_check_that_they_are_spared(name):
    policy = HEURISTICS[name](BRIEF)
    assert require_memoryless(BRIEF, lambda *state: policy(*state)) is None


def test_the_refusal_names_the_fix_for_a_policy_of_one_state():
    def one_state(b, c, t):
        return float(np.atleast_1d(0.47 * life(b, c))[0])

    with pytest.raises(ValueError, match=r"np\.vectorize"):
        evaluate(Problem(), one_state)
    assert evaluate(Problem(), np.vectorize(one_state)).regret == pytest.approx(0.0116, abs=1e-4)


@given(st.integers(0, 10**6), st.sampled_from([0.001, 0.05, 0.5, 1.0]), st.floats(1e-5, 2))
def test_fresh_randomness_is_not_taken_for_a_memory(seed, chance, size):
    random = np.random.default_rng(seed)

    def policy(b, c, t):
        noise = (random.random(len(b)) < chance) * random.exponential(size, len(b))
        return 0.5 * life(b, c) * np.exp(noise)

    assert require_memoryless(Problem(), policy) is None


@pytest.mark.usefixtures("patches")
def test_rounding_that_varies_with_the_batch_is_not_taken_for_a_memory():
    def act(observations):
        return np.tanh(-0.4 + 0.05 * observations[:, 0] + 3e-6 * np.cos(len(observations)))

    policy = as_policy(act, gym.make(NORMALIZED, problem=BRIEF))
    run = simulate(BRIEF, policy, 500)
    assert abs(run.regret - evaluate(BRIEF, policy).regret) < 4 * run.stderr


def test_the_check_leaves_a_seeded_policys_run_as_it_was():
    run = simulate(BRIEF, HEURISTICS["thompson"](BRIEF, seed=1), episodes=100)
    assert run.losses.mean() == pytest.approx(3.1176406260952128, rel=1e-9)


def test_a_score_falls_back_only_to_a_tool_that_is_right():
    assert score("", BRIEF, lambda b, c, t: 0.4).method == "evaluate"
    assert score("", BRIEF, lambda b, c, t: 0.4 + t, 50).method == "simulate"
    with pytest.raises(ValueError, match="with play"):
        score("", BRIEF, Smoothing())


class Constant:
    def __init__(self, state=None):
        self.state = state

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.full((len(observation), 1), -0.3), self.state


class KeepsItsOwnCount:
    count = np.zeros(0)

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        count = self.count if len(self.count) == len(observation) else 0
        self.count = np.where(episode_start, 0, count + 1)
        return -0.3 - 0.01 * np.minimum(self.count, 9), None


@pytest.mark.usefixtures("patches")
def test_an_agent_is_scored_exactly_only_if_it_is_a_function_of_the_belief():
    exact = score_agent("", Constant(), brief_batches(NORMALIZED))
    played = score_agent("", Constant(state=()), brief_batches(NORMALIZED))
    assert (exact.method, played.method) == ("evaluate", "play")
    assert abs(played.regret - exact.regret) < 4 * played.error
    for agent, env_id in [
        (KeepsItsOwnCount(), NORMALIZED),
        (Constant(), "AgeReplacementMemory-v0"),
        (
            lambda observations: 0.4 + observations[:, 2] - observations[:, 2].min(),
            "AgeReplacement-v0",
        ),
    ]:
        assert score_agent("", agent, brief_batches(env_id), 50).method == "play"
    timed = score_agent("", lambda seen: 0.4 + seen[:, 2], brief_batches("AgeReplacement-v0"), 50)
    assert timed.method == "simulate"
    family = score_agent("", Constant(), brief_batches("AgeReplacementFamily-v0"))
    assert family == exact


def test_the_baselines_can_be_chosen():
    names = [each.name for each in baseline_scores(BRIEF, ["run_to_failure"])]
    assert names == ["clairvoyant", "oracle", "run_to_failure"]
    with pytest.raises(ValueError, match="unknown heuristic 'best'"):
        baseline_scores(BRIEF, ["best"])
