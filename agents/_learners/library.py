"""One training run of stable-baselines3, from top to bottom. The oracle takes no part in it."""

import io
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise

from age_env._shared import ByValue, Mask
from agents._learners.callbacks import AverageWeights, BeforeRollout, ExpectedStop
from agents._learners.interface import Actions, Numbers, Training, codec_of
from agents._learners.network import start_level
from agents._learners.settings import LibrarySettings, risk_unit
from agents._learners.vec_env import VecEnvAdapter

_MOST_REPLAY = 1_000_000


def train(settings: LibrarySettings, training: Training, **arguments: object) -> BaseAlgorithm:
    """`arguments` go to the library's class, in place of those that the settings give."""
    assert training.problem is not None
    # The networks are too small to gain from threads, whose number would change the rounding.
    torch.set_num_threads(1)
    batch = training.make_env(settings.num_envs)
    if codec_of(batch).menu is not None:
        settings = replace(settings, noise=None, last_noise=None)
    env = VecEnvAdapter(batch, settings.reward_scale * risk_unit(training.problem))
    model = class_named(settings.algorithm)(
        "MlpLstmPolicy" if settings.algorithm == "RecurrentPPO" else "MlpPolicy",
        env,
        gamma=1.0,
        learning_rate=partial(_falling, settings.learning_rate),
        seed=training.seed,
        device="cpu",
        **_arguments(settings) | arguments,
    )
    # The default logger leaves an empty folder behind for each run.
    model.set_logger(Logger(None, []))
    agent = agent_of(model)
    callbacks: list[BaseCallback] = [
        BeforeRollout(lambda: training.offer(model.num_timesteps, agent))
    ]
    if settings.last_noise is not None:
        callbacks.append(BeforeRollout(partial(_set_ppo_noise, model, settings)))
    if settings.expected_stop:
        callbacks.append(ExpectedStop(env))
    if settings.averaged_share is not None:
        since = (1 - settings.averaged_share) * settings.steps
        callbacks.append(AverageWeights(model.policy, since))
    if settings.algorithm != "DQN":
        return model.learn(settings.steps, callbacks, log_interval=None)

    for network in (model.q_net, model.q_net_target):
        start_level(network.q_net[-1])

    def offer_values() -> None:
        training.offer_values(model.num_timesteps, partial(q_values, model, env.reward_scale))

    model.learn(settings.steps, [*callbacks, BeforeRollout(offer_values)], log_interval=None)
    offer_values()
    return model


@torch.no_grad()
def q_values(model: stable_baselines3.DQN, reward_unit: float, observations: Numbers) -> Numbers:
    return reward_unit * model.q_net(torch.tensor(observations, dtype=torch.float32)).numpy()


def class_named(algorithm: str) -> Any:  # the classes share no signature
    if algorithm == "RecurrentPPO":
        from sb3_contrib import RecurrentPPO

        return RecurrentPPO
    return getattr(stable_baselines3, algorithm)


def save(model: BaseAlgorithm) -> bytes:
    # The schedules would pickle a reference to our private code, and acting does not need them.
    model.save(buffer := io.BytesIO(), exclude=["lr_schedule", "learning_rate"])
    return buffer.getvalue()


def load(algorithm: str, content: bytes, seed: int | None) -> BaseAlgorithm:
    # Left its seed, the library would seed the caller's generators with it.
    with torch.random.fork_rng(devices=[]):
        model = class_named(algorithm).load(io.BytesIO(content), device="cpu", seed=None)
    model.seed = seed
    return model


def agent_of(model: BaseAlgorithm) -> "_Agent":
    """The deterministic agent of the model's current weights."""
    return _Recurrent(model) if hasattr(model.policy, "lstm_actor") else _Reactive(model)


class _Agent(ByValue):
    """It pickles the model as the library saves it, without the replay buffer and schedules."""

    def __init__(self, model: BaseAlgorithm) -> None:
        self._model = model

    def _data(self) -> dict[str, Any]:
        model = self._model
        return vars(self) | {"_model": (type(model).__name__, save(model), model.seed)}

    def _load(self, data: dict[str, Any], version: int) -> None:
        vars(self).update(data if version == 1 else data | {"_model": load(*data["_model"])})


class _Reactive(_Agent, kind="agents.sb3:LibraryAgent"):
    def __call__(self, observations: Numbers) -> Actions:
        return self._model.predict(observations, deterministic=True)[0]


class _Recurrent(_Agent, kind="agents.sb3:RecurrentLibraryAgent"):
    def predict(
        self,
        observation: Numbers,
        state: tuple[Numbers, ...] | None = None,
        episode_start: Mask | None = None,
        deterministic: bool = True,
    ) -> tuple[Actions, tuple[Numbers, ...] | None]:
        return self._model.predict(observation, state, episode_start, deterministic)


def _arguments(settings: LibrarySettings) -> dict[str, Any]:
    on_policy = settings.algorithm.endswith("PPO")
    layers = {"pi": list(settings.actor), "vf" if on_policy else "qf": list(settings.critic)}
    networks: dict[str, object] = {
        "net_arch": layers["qf"] if settings.algorithm == "DQN" else layers,
        "activation_fn": getattr(torch.nn, settings.activation),
        "optimizer_kwargs": {"fused": True, "eps": 1e-5 if on_policy else 1e-8},
    }
    networks |= settings.options.get("policy_kwargs", {})
    arguments = {**settings.options, "policy_kwargs": networks}
    if settings.algorithm == "DQN":  # the target network moves after each step of the batch
        arguments |= {"train_freq": 1, "target_update_interval": settings.num_envs}
    if not on_policy:
        arguments["buffer_size"] = min(settings.steps + settings.num_envs, _MOST_REPLAY)
    if settings.noise is not None and on_policy:
        networks["log_std_init"] = math.log(settings.noise)
    elif settings.noise is not None:
        arguments["action_noise"] = NormalActionNoise(np.zeros(1), np.full(1, settings.noise))
    return arguments


class BatchNoise(VectorizedActionNoise):
    """Normal noise, in one draw for the whole batch."""

    def __init__(self, noise: float, num_envs: int) -> None:
        self._sigma = np.full(1, noise)
        super().__init__(NormalActionNoise(np.zeros(1), self._sigma), num_envs)

    def __call__(self) -> np.ndarray:
        return self._sigma * torch.randn(self.n_envs, 1).numpy()

    def reset(self, indices: Iterable[int] | None = None) -> None:
        pass


def _falling(first: float, share_left: float) -> float:
    # The last rollout passes the budget, which would make the rate negative.
    return first * max(share_left, 0.0)


def _set_ppo_noise(model: BaseAlgorithm, settings: LibrarySettings) -> None:
    """Left to learn its own noise, PPO shrinks it until the gradient drowns in the failures."""
    first, last = settings.noise, settings.last_noise
    assert first is not None
    assert last is not None
    log_std = math.log(first) + math.log(last / first) * model.num_timesteps / settings.steps
    model.policy.get_parameter("log_std").requires_grad_(False).fill_(log_std)
