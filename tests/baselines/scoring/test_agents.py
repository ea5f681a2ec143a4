"""Every kind of agent gets the score of the same rule written in NumPy."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from baselines._shared import score_agent
from baselines.scoring import as_policy, diagnose, evaluate, play
from tests.baselines.scoring.support import BRIEF, NORMALIZED, PLANT, RAW, always, brief_batches

WEIGHTS, BIAS = np.array([[0.02], [-0.05]], np.float32), -0.35


def linear(observations):
    return observations @ WEIGHTS + BIAS


def regret(agent, wrap=lambda env: env, **options):
    return play(agent, wrap(gym.make_vec(NORMALIZED, 8, problem=BRIEF)), 16, **options).regret


class TakesObservationsAlone:
    def predict(self, x):
        return linear(x)


class Pipeline:
    """As scikit-learn's, which hands its keywords to a last step that takes none."""

    def fit(self, x, y):
        return self

    def predict(self, x, **params):
        return linear(x, **params)[:, 0]


class Samples:
    def __init__(self):
        self.random = np.random.default_rng(0)

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        noise = 0 if deterministic else self.random.normal(0, 0.3, (len(observation), 1))
        return linear(observation) + noise, None


class Forwards:
    def predict(self, *args, **kwargs):
        return Samples().predict(*args, **kwargs)


class TakesNoState:
    def predict(self, observation, deterministic=False):
        return Samples().predict(observation, deterministic=deterministic)


@pytest.mark.parametrize("kind", [TakesObservationsAlone, Pipeline, Forwards, TakesNoState])
def test_predict_gets_only_the_keywords_that_it_takes(kind):
    assert regret(kind()) == regret(linear)


def test_a_model_of_observations_alone_is_scored_exactly():
    exact = evaluate(BRIEF, as_policy(linear, gym.make(NORMALIZED, problem=BRIEF)))
    assert score_agent("", Pipeline(), brief_batches(NORMALIZED)).regret == exact.regret


def test_an_agent_can_be_scored_as_it_samples():
    def noisy(observations):
        return sampler.predict(observations)[0]

    sampler, env = Samples(), gym.make_vec(NORMALIZED, 8, problem=BRIEF)
    sampled = regret(Samples(), deterministic=False)
    assert sampled == regret(noisy) > 2 * regret(Samples())
    assert diagnose(Samples(), env, 16, deterministic=False).regret == sampled
    with pytest.warns(UserWarning, match="changes nothing for a function"):
        regret(noisy, deterministic=False)
    with pytest.raises(ValueError, match="does not take it"):
        regret(Pipeline(), deterministic=False)
    with pytest.raises(ValueError, match="True or False"):
        regret(Samples(), deterministic="no")


def test_pytorch_modules_are_given_tensors_if_they_need_them():
    torch = pytest.importorskip("torch")

    class Converts(torch.nn.Sequential):
        def forward(self, observations):
            return super().forward(torch.from_numpy(observations))

    layer = torch.nn.Linear(2, 1)
    layer.load_state_dict({"weight": torch.tensor(WEIGHTS.T), "bias": torch.tensor([BIAS])})
    expected = pytest.approx(regret(linear), rel=1e-5)
    for agent in (layer, Converts(layer), lambda seen: layer(torch.tensor(seen))):
        assert regret(agent) == expected
    env = gym.make(NORMALIZED, problem=BRIEF)
    assert as_policy(layer, env)(1.0, 1.25) == pytest.approx(as_policy(linear, env)(1.0, 1.25))
    # The raw id's observations are float64, and the module's weights float32.
    layer = torch.nn.Linear(3, 1)
    layer.load_state_dict({"weight": torch.zeros(1, 3), "bias": torch.ones(1)})
    env = gym.make(RAW, problem=BRIEF)
    assert play(layer, env, 2).regret == play(lambda seen: [1.0], env, 2).regret


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_actions_and_state_may_be_jax_arrays(make):
    jnp = pytest.importorskip("jax.numpy")

    class Counting:
        def __init__(self, numpy, dtype):
            self.numpy, self.dtype = numpy, dtype

        def predict(self, observation, state, episode_start, deterministic):
            count = self.numpy.where(episode_start, 0, 0 if state is None else state["count"] + 1)
            return (count / -16).astype(self.dtype), {"count": count}

    env = make(NORMALIZED, problem=BRIEF)
    expected = play(Counting(np, float), env, 10).regret
    for dtype in (jnp.float32, jnp.bfloat16):
        assert play(Counting(jnp, dtype), env, 10).regret == pytest.approx(expected)


def test_a_type_error_in_a_predict_that_takes_any_keyword_is_not_hidden():
    class Broken:
        def predict(self, observation, **keywords):
            if keywords.get("state") is not None:
                raise TypeError("the agent's own")
            return linear(observation), 0

    with pytest.raises(TypeError, match="the agent's own"):
        regret(Broken())


def plants(mode, **options):
    if mode == "single":
        return gym.make(PLANT, problem=BRIEF, machines=3, **options)
    return gym.make_vec(PLANT, 2, mode, problem=BRIEF, machines=3, **options)


@pytest.mark.parametrize(
    ("mode", "actions", "usual", "wrong", "words"),
    [
        ("single", None, 0.0, np.nan, "returned NaN"),
        ("vector_entry_point", None, 0.0, np.nan, "returned NaN"),
        ("async", None, 0.0, np.nan, "returned NaN"),
        ("single", 8, 3, -1, "action -1, which is not on the menu"),
        ("sync", 8, 3, np.nan, "returned NaN"),
        ("vector_entry_point", 8, 3, 2.5, "action 2.5, which is not on the menu"),
        ("async", 8, 3, 8, "action 8, which is not on the menu"),
    ],
)
def test_any_action_will_do_for_a_machine_that_has_ended(mode, actions, usual, wrong, words):
    def agent(if_running, if_ended):
        return lambda seen: np.where(seen[:, 2::3] > 0, if_running, if_ended)

    env = plants(mode, actions=actions)
    with pytest.raises(ValueError, match=words):
        play(agent([usual, wrong, usual], usual), env, 6)
    # No worker has died of that.
    assert play(agent(usual, wrong), env, 6).regret == play(agent(usual, usual), env, 6).regret
    env.close()


@pytest.mark.parametrize("mode", ["vector_entry_point", "async"])
@pytest.mark.parametrize(("actions", "usual", "wrong"), [(None, 0.0, np.nan), (8, 3, 8)])
def test_any_action_will_do_for_an_environment_that_only_resets(mode, actions, usual, wrong):
    class ShowsEnds(gym.vector.VectorWrapper):
        def reset(self, **options):
            return np.zeros(2, bool), self.env.reset(**options)[1]

        def step(self, actions):
            _, *rest = self.env.step(actions)
            return rest[1], *rest

    env = ShowsEnds(gym.make_vec(NORMALIZED, 2, mode, problem=BRIEF, actions=actions))
    with pytest.raises(ValueError, match="the agent returned"):
        play(lambda ended: np.where(ended, usual, wrong), env, 6)
    careless = play(lambda ended: np.where(ended, wrong, usual), env, 6)
    assert careless.regret == play(always(usual), env, 6).regret
    env.close()


@pytest.mark.parametrize("make", [gym.make, partial(gym.make_vec, num_envs=8)])
@pytest.mark.parametrize(("env_id", "dials"), [(NORMALIZED, {}), (PLANT, {"machines": 2})])
def test_a_menu_takes_whole_numbers_in_any_form_but_no_q_values(make, env_id, dials):
    torch = pytest.importorskip("torch")
    env, machines = make(env_id, problem=BRIEF, actions=8, **dials), dials.get("machines", 1)

    def q_values(seen):
        return np.tile(np.eye(8)[2], (len(seen), machines, 1)).squeeze()

    def losses(form):
        return play(lambda seen: form(np.full((len(seen), machines), 2)), env, 8).losses

    continuous = make(env_id, problem=BRIEF, **dials)
    expected = play(lambda seen: np.full((len(seen), machines), -0.25), continuous, 8).losses
    for form in (np.asarray, np.float32, np.uint8, np.squeeze, np.ndarray.tolist, torch.tensor):
        assert losses(form) == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"Q value.*argmax"):
        play(q_values, env, 8)
