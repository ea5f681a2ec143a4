"""A model is refused, or draws a warning, where what it keeps shows that it does not fit."""

import io
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import DiscretizeAction, RescaleAction
from gymnasium.wrappers.vector import NormalizeObservation, TransformObservation
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from age_env import Problem
from agents.benchmark import Task
from agents.sb3 import RegretCallback, VecEnvAdapter
from baselines.scoring import diagnose, play, trace
from tests.baselines.scoring.support import BRIEF, FAMILY, MEMORY, NORMALIZED, PLANT, RAW

pytestmark = pytest.mark.filterwarnings("ignore:the error bar")  # few episodes, on purpose

SMALL = {
    "gamma": 1.0,
    "seed": 0,
    "device": "cpu",
    "batch_size": 8,
    "policy_kwargs": {"net_arch": []},
}
ppo = partial(PPO, "MlpPolicy", n_steps=16, n_epochs=1, **SMALL)
dqn = partial(DQN, "MlpPolicy", buffer_size=64, **SMALL)
single = partial(gym.make, NORMALIZED, problem=BRIEF)
TOOLS = {
    "play": lambda model: play(model, batch(), 4),
    "trace": lambda model: trace(model, batch(), 4),
    "diagnose": lambda model: diagnose(model, batch(), 4),
    "submit": lambda model: Task(BRIEF, 0, 1000).submit(model),
    "callback": lambda model: model.learn(1, RegretCallback(batch(), episodes=4)),
}


def batch(env_id=NORMALIZED, **options):
    return gym.make_vec(env_id, 4, autoreset_mode="SameStep", **{"problem": BRIEF} | options)


def envs(env_id=NORMALIZED, **options):
    return VecEnvAdapter(batch(env_id, **options))


def doubts(model, env):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", "the error bar")
        play(model, env, 1)
    assert {each.filename for each in caught} <= {__file__}
    return " | ".join(str(each.message) for each in caught)


def reloaded(model):
    model.save(file := io.BytesIO())
    return type(model).load(io.BytesIO(file.getvalue()), device="cpu")


@pytest.mark.parametrize("tool", TOOLS)
def test_every_tool_makes_the_check(tool):
    with pytest.raises(ValueError, match=r"acts in Discrete\(11\)"):
        TOOLS[tool](dqn(DiscretizeAction(single(), bins=11)))
    with pytest.warns(UserWarning, match="failure_cost=100.0, but is scored with 10.0"):
        TOOLS[tool](ppo(envs(failure_cost=100)))
    if tool != "callback":  # which applies the statistics
        with pytest.warns(UserWarning, match="through a VecNormalize"):
            TOOLS[tool](ppo(VecNormalize(envs())))


@pytest.mark.parametrize(
    ("learner", "trained", "scored"),
    [
        (ppo, {}, {"actions": 8}),
        (dqn, {"actions": 8}, {}),
        (dqn, {"actions": 8}, {"actions": 32}),
        (dqn, {"actions": 32}, {"actions": 8}),
        (ppo, {"env_id": PLANT, "actions": 8}, {"env_id": PLANT, "actions": 9}),
        (ppo, {"env_id": PLANT, "machines": 2}, {"env_id": PLANT, "machines": 4}),
        (ppo, {}, {"env_id": MEMORY}),
    ],
)
def test_other_kinds_and_sizes_are_refused(learner, trained, scored):
    with pytest.raises(ValueError, match="was not trained in it"):
        play(reloaded(learner(envs(**trained))), batch(**scored), 4)


def test_a_model_is_scored_in_silence_through_the_wrapper_of_its_training():
    assert doubts(dqn(DiscretizeAction(single(), 11)), DiscretizeAction(single(), 11)) == ""
    model = ppo(RescaleAction(single(), np.float32(0), np.float32(1)))
    assert doubts(model, RescaleAction(single(), np.float32(0), np.float32(1))) == ""
    assert "acts in Box(0.0, 1.0" in doubts(model, batch())


def test_an_agent_may_keep_a_batchs_spaces_or_adapt_a_model():
    class Keeps:
        def __init__(self, env):
            self.observation_space, self.action_space = env.observation_space, env.action_space

        def predict(self, seen):
            return np.zeros(len(seen))

    class Adapts:
        def __getattr__(self, name):
            return getattr(model, name)

        def predict(self, seen):
            return model.predict(seen, deterministic=True)[0] / 11

    model = dqn(DiscretizeAction(single(), 11))
    assert doubts(Keeps(batch()), batch()) == doubts(Adapts(), batch()) == ""


@pytest.mark.parametrize(
    ("trained", "scored", "words"),
    [
        ({}, {}, None),
        ({"true_rate": 2.0}, {}, "true_rate=2.0, but is scored with None"),
        ({"env_id": PLANT, "pay_every": 4}, {"env_id": PLANT}, "pay_every=4, but is scored with 1"),
        ({"env_id": FAMILY, "problem": None}, {"env_id": FAMILY}, None),
        ({"env_id": FAMILY}, {"env_id": FAMILY, "problem": None}, "problems=one, but"),
    ],
)
def test_another_task_than_that_of_training_is_named(trained, scored, words):
    env = gym.make(scored.get("env_id", NORMALIZED), problem=scored.get("problem", BRIEF))
    said = doubts(ppo(envs(**trained)), env)
    assert words in said if words else said == ""


def test_any_problem_of_training_fits_and_closed_workers_are_no_obstacle():
    makers = [partial(single, problem=Problem(failure_cost=100)), single]
    model = ppo(SubprocVecEnv(makers, start_method="fork"))
    assert doubts(model, batch()) == ""
    assert "failure_cost=100" in doubts(model, batch(failure_cost=20))
    model.get_env().close()
    assert doubts(model, batch(failure_cost=20)) == ""


@pytest.mark.parametrize(
    ("learner", "options"),
    [
        (ppo, {}),
        (ppo, {"env_id": RAW}),
        (ppo, {"env_id": PLANT, "machines": 2, "distractors": 3}),
        (dqn, {"actions": 8}),
        (dqn, {"env_id": MEMORY, "actions": 8}),
    ],
)
@pytest.mark.parametrize("history", ["bare", "rewards", "norm", "norm bare", "bare norm"])
def test_the_statistics_are_asked_for_if_the_model_last_learned_through_them(
    learner, options, history
):
    wrappers = {
        "bare": lambda env: env,
        "rewards": partial(VecNormalize, norm_obs=False),
        "norm": VecNormalize,
    }
    model = learner(envs(**options))
    for name in history.split():
        model.set_env(wrappers[name](envs(**options)))
        model.learn(64)
    if options.get("env_id") == RAW:
        model.policy.action_net.bias.data += 5  # for short episodes
    normalized = VecNormalize(envs(**options))
    needs = history.endswith("norm")
    if needs:
        normalized.obs_rms = model.get_vec_normalize_env().obs_rms
    else:
        normalized.obs_rms.mean += 0.01
    for each in (model, reloaded(model)):
        bare, through = doubts(each, batch(**options)), doubts(each, normalized)
        assert (bare == "", through == "") == (not needs, needs)
        assert "with the trained obs_rms" in bare if needs else "Leave it out" in through


def test_the_statistics_may_be_applied_in_any_way_but_must_be_those_of_training():
    model = ppo(training := VecNormalize(envs())).learn(64)
    make = partial(gym.make_vec, NORMALIZED, 4, problem=BRIEF)
    copied, other = NormalizeObservation(make()), VecNormalize(envs())
    copied.obs_rms = training.obs_rms
    by_function = TransformObservation(make(), training.normalize_obs)
    assert doubts(model, copied) == doubts(model, by_function) == doubts(model, training) == ""
    other.obs_rms.mean += 1
    assert "other statistics" in doubts(model, other)
