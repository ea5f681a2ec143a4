"""What the critic of each kind of saved agent estimates, in the problem's units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from torch import Tensor
from torch.distributions import Normal

from age_env import Problem
from age_env._shared import Floats, positive_number
from agents._learners import FittedQLearner, ShortPPO, codec_of, library
from agents._learners.interface import Numbers, QValues
from agents._learners.network import Network
from agents._learners.pqn import QNetwork
from agents._learners.settings import risk_unit
from agents._records.saved import SavedAgent

_PPO = "the risk of PPO's policy with its action noise"


@dataclass(frozen=True)
class Critic:
    """A critic is trained on another policy than the deterministic one that is scored.

    Attributes:
        estimates: Its target, in words.
        differs_by: What sets that apart from the risk of the deterministic policy.
        risks: Its estimates at a batch of observations.
        behave: From observations and a standard normal number for each: the actions of the policy
            that it is trained on, and what the training adds to the cost of those steps.
        takes_action: Whether it is a Q, read at the agent's action. `behave` then starts a step on.
        log_noise_from: From this c on, all that the training adds is `policy_values`' `noise`.
        log_noise: The size of that noise.
    """

    estimates: str
    differs_by: str
    risks: Callable[[Numbers], Floats]
    behave: Callable[[Numbers, Floats], tuple[Numbers, Floats | float]]
    takes_action: bool = False
    log_noise_from: float = math.inf
    log_noise: float = 0.0


def q_values_of(saved: SavedAgent, problem: Problem) -> QValues | None:
    """Those of a Q-learner on a menu."""
    if isinstance(saved.model, DQN):
        return partial(library.q_values, saved.model, _library_unit(saved, problem))
    return saved.model.q_values if isinstance(saved.model, QNetwork) else None


def critic_of(saved: SavedAgent, problem: Problem) -> Critic:
    """The agent must see the belief. Call the critic's functions under `torch.no_grad`."""
    settings, model = saved.description["settings"], saved.model
    if settings["algorithm"] == FittedQLearner.algorithm:
        estimates = "the risk of its greedy policy"
        return Critic(
            estimates, "noise", model.risks, lambda seen, _: (model(seen), 0.0), log_noise_from=0
        )
    if settings["algorithm"] == ShortPPO.algorithm:
        # The family's planned cost is always 1, and its agents see only the ratio of the costs.
        unit = model.shaping.reward_unit * (problem.planned_cost if saved.problem is None else 1)
        critic = _short_ppo(model, unit, noise := model.noise)
        codec = codec_of(gym.make(settings["env_id"], problem=problem))
        if not codec.view.has_odds:  # on the raw id the noise scales the least age too
            return critic
        seen = codec.observe(1.0, 1.0, 0.0)  # from c = 1 on, the noise has one size
        spread = model.shaping.spread(model.shaping.features(seen)).item()
        return replace(critic, log_noise=noise * spread, log_noise_from=1.0)
    make = _ppo if isinstance(model, PPO) else _sac if isinstance(model, SAC) else _td3
    return make(model, _library_unit(saved, problem))


def _library_unit(saved: SavedAgent, problem: Problem) -> float:
    scale = saved.description["settings"].get("reward_scale")
    return positive_number("reward_scale in the agent's settings", scale) * risk_unit(problem)


def _short_ppo(network: Network, unit: float, noise: float) -> Critic:
    shaping = network.shaping

    def behave(observations: Numbers, normal: Floats) -> tuple[Numbers, float]:
        choices, _ = network.sample(shaping.features(observations), noise, _tensor(normal))
        return shaping.actions(choices, observations), 0.0

    def risks(observations: Numbers) -> Floats:
        return -unit * _flat(network.value(shaping.features(observations)))

    return Critic(_PPO, "action noise", risks, behave)


def _ppo(model: PPO, unit: float) -> Critic:
    def behave(observations: Numbers, normal: Floats) -> tuple[Numbers, float]:
        gaussian = model.policy.get_distribution(_tensor(observations)).distribution
        assert isinstance(gaussian, Normal)
        return _flat(gaussian.mean) + _flat(gaussian.stddev) * normal, 0.0

    def risks(observations: Numbers) -> Floats:
        return -unit * _flat(model.policy.predict_values(_tensor(observations)))

    return Critic(_PPO, "action noise", risks, behave)


def _sac(model: SAC, unit: float) -> Critic:
    assert model.log_ent_coef is not None
    weight = math.exp(model.log_ent_coef.item())

    def behave(observations: Numbers, normal: Floats) -> tuple[Numbers, Floats]:
        mean, log_std = map(_flat, model.actor.get_action_dist_params(_tensor(observations))[:2])
        actions = np.tanh(mean + np.exp(log_std) * normal)
        squashing = np.log(1 - actions**2 + 1e-6)  # as the library rounds it
        log_density = -(normal**2 + math.log(2 * math.pi)) / 2 - log_std - squashing
        return actions, unit * weight * log_density

    estimates = (
        "the risk of the agent's age followed by SAC's random policy, less the entropy bonus of "
        "the later steps (the greater risk of two networks)"
    )
    return Critic(estimates, "action noise and entropy bonus", _twin(model, unit), behave, True)


def _td3(model: TD3, unit: float) -> Critic:
    def behave(observations: Numbers, normal: Floats) -> tuple[Numbers, float]:
        most = model.target_noise_clip
        shift = np.clip(model.target_policy_noise * normal, -most, most)
        return _flat(model.actor(_tensor(observations))) + shift, 0.0

    estimates = (
        "the risk of the agent's age followed by TD3's policy with its target smoothing noise "
        "(the greater risk of two networks)"
    )
    return Critic(estimates, "smoothing noise", _twin(model, unit), behave, True)


def _twin(model: SAC | TD3, unit: float) -> Callable[[Numbers], Floats]:
    """The least of the Q networks at the agent's own action, as in their training target."""

    def risks(observations: Numbers) -> Floats:
        actions = model.predict(observations, deterministic=True)[0]
        values = model.critic(_tensor(observations), _tensor(actions))
        return -unit * np.min([_flat(each) for each in values], axis=0)

    return risks


def _tensor(array: Numbers) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)


def _flat(tensor: Tensor) -> Floats:
    return tensor.double().numpy().ravel()
