"""What the critic of each kind of saved agent estimates, in the problem's units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor

from age_env import Problem
from age_env._shared import Floats, ids, positive_number
from agents._learners import FittedQLearner, ShortPPO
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
    risks: Callable[[Any], Floats]
    behave: Callable[[Any, Floats], tuple[Floats, Floats | float]]
    takes_action: bool = False
    log_noise_from: float = math.inf
    log_noise: float = 0.0


def critic_of(saved: SavedAgent, problem: Problem) -> Critic:
    """The agent must see the belief. Call the critic's functions under `torch.no_grad`."""
    settings, model = saved.description["settings"], saved.model

    def setting(name: str) -> float:
        return positive_number(f"{name} in the agent's settings", settings.get(name))

    if settings["algorithm"] == FittedQLearner.algorithm:
        estimates = "the risk of its greedy policy"
        return Critic(
            estimates, "noise", model.risks, lambda seen, _: (model(seen), 0.0), log_noise_from=0
        )
    if settings["algorithm"] == ShortPPO.algorithm:
        # The family's planned cost is always 1, and its agents see only the ratio of the costs.
        unit = model.view.reward_unit * (problem.planned_cost if saved.problem is None else 1)
        critic = _short_ppo(model, unit, noise := setting("last_noise"))
        if settings["env_id"] == ids.RAW:  # there the noise scales the least age too
            return critic
        seen, _ = gym.make(settings["env_id"], problem=problem).reset(seed=0)
        seen[1] = 0  # c = 1, from where the noise has one size
        spread = model.view.spread(model.view.features(seen)).item()
        return replace(critic, log_noise=noise * spread, log_noise_from=1.0)
    make = {"PPO": _ppo, "SAC": _sac, "TD3": _td3}[settings["algorithm"]]
    return make(model, setting("reward_scale") * risk_unit(problem))


def _short_ppo(network: Any, unit: float, noise: float) -> Critic:
    view = network.view

    def behave(observations: Any, normal: Floats) -> tuple[Floats, float]:
        features = view.features(observations)
        shift = _tensor(noise * normal) * view.spread(features)
        return view.actions(network.output(features) + shift, observations), 0.0

    def risks(observations: Any) -> Floats:
        return -unit * _flat(network.value(view.features(observations)))

    return Critic(_PPO, "action noise", risks, behave)


def _ppo(model: Any, unit: float) -> Critic:
    def behave(observations: Any, normal: Floats) -> tuple[Floats, float]:
        gaussian = model.policy.get_distribution(_tensor(observations)).distribution
        return _flat(gaussian.mean) + _flat(gaussian.stddev) * normal, 0.0

    def risks(observations: Any) -> Floats:
        return -unit * _flat(model.policy.predict_values(_tensor(observations)))

    return Critic(_PPO, "action noise", risks, behave)


def _sac(model: Any, unit: float) -> Critic:
    weight = math.exp(model.log_ent_coef.item())

    def behave(observations: Any, normal: Floats) -> tuple[Floats, Floats]:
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


def _td3(model: Any, unit: float) -> Critic:
    def behave(observations: Any, normal: Floats) -> tuple[Floats, float]:
        most = model.target_noise_clip
        shift = np.clip(model.target_policy_noise * normal, -most, most)
        return _flat(model.actor(_tensor(observations))) + shift, 0.0

    estimates = (
        "the risk of the agent's age followed by TD3's policy with its target smoothing noise "
        "(the greater risk of two networks)"
    )
    return Critic(estimates, "smoothing noise", _twin(model, unit), behave, True)


def _twin(model: Any, unit: float) -> Callable[[Any], Floats]:
    """The least of the Q networks at the agent's own action, as in their training target."""

    def risks(observations: Any) -> Floats:
        actions = model.predict(observations, deterministic=True)[0]
        values = model.critic(_tensor(observations), _tensor(actions))
        return -unit * np.min([_flat(each) for each in values], axis=0)

    return risks


def _tensor(array: Any) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)


def _flat(tensor: Tensor) -> Floats:
    return tensor.double().numpy().ravel()
