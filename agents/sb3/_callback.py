"""The true regret during stable-baselines3's `learn`."""

import copy
import random
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, VecNormalize, unwrap_vec_normalize

from age_env._shared import whole_number
from agents.sb3._agent import ModelAgent
from baselines._shared import AccuracyWarning, Bases, layers, warn_of_gamma
from baselines.scoring import play


class RegretCallback(BaseCallback):
    """Log a model's regret during `learn`, as `EvalCallback` logs its returns.

    The model is scored with `play` every so often, and once more when training ends. The scores go
    to the model's logger as `eval/regret` and `eval/regret_error`. Training goes exactly as it
    would have gone without the callback. If the model learns through a `VecNormalize`, the current
    statistics are applied for you.

    Args:
        eval_env: An environment that is not the training one. A batch from `gym.make_vec`, with as
            many environments as `episodes`, is by far the fastest.
        every: The steps between two scores, counted over all the training environments.
        episodes: The episodes in one score. A small sample can miss a rare, large loss, and the
            callback gives no warning of that. Score the final model with `play`.
        seed: Seeds the episodes. Every score uses the same seed, which makes the curve smoother.
        deterministic: False scores the model with its exploration noise.
        verbose: 1 prints each score.

    Attributes:
        history: A dict for each score so far, with `steps`, `regret` and its standard `error`.
    """

    def __init__(
        self,
        eval_env: gym.Env | gym.vector.VectorEnv | VecEnv,
        every: int = 10_000,
        *,
        episodes: int = 200,
        seed: int = 0,
        deterministic: bool = True,
        verbose: int = 0,
    ) -> None:
        super().__init__(verbose)
        Bases(eval_env).problems()  # refuses an environment that has no regret
        self.eval_env, self.deterministic = eval_env, deterministic
        self.every = whole_number("every", every, most=sys.maxsize)
        self.episodes = whole_number("episodes", episodes, most=sys.maxsize)
        self.seed = whole_number("seed", seed, least=0, most=sys.maxsize)
        self.history: list[dict[str, float]] = []
        self._steps_before = self._scored_at = 0

    def _on_training_start(self) -> None:
        self._steps_before, self._scored_at = self.num_timesteps, -1
        if set(map(id, layers(self.eval_env))) & set(map(id, layers(self.training_env))):
            raise ValueError(
                "eval_env is the environment in which the model trains, and scoring would reset "
                "it. Make a second one for RegretCallback."
            )
        self._compare_observations()
        warn_of_gamma(self.model)
        if not Bases(self.eval_env).codec().view.ends_at_random:
            warnings.warn(
                "AgeReplacement-v0 is the raw id, whose observations and actions are not scaled "
                "for a neural network, so stock algorithms learn very badly in it. Train in "
                "AgeReplacementNormalized-v0, which is the same problem.",
                stacklevel=1,
            )

    def _on_step(self) -> bool:
        if self.num_timesteps // self.every > self._steps_before // self.every:
            self._score()
        self._steps_before = self.num_timesteps
        return True

    def _on_training_end(self) -> None:
        # A score at the very last step was taken before the last update.
        if self._scored_at == self.num_timesteps:
            self.history.pop()
        self._score()

    def _compare_observations(self) -> None:
        env, trained = self.eval_env, self.model.observation_space
        shown = getattr(env, "single_observation_space", env.observation_space)
        if shown != trained:
            message = (
                f"the model observes {trained}, but eval_env shows {shown}. Give eval_env the id "
                "and the observation wrappers of the training environment."
            )
            if shown.shape != trained.shape:
                raise ValueError(message)
            warnings.warn(message, stacklevel=1)

    def _score(self) -> None:
        agent = ModelAgent(self.model, self._statistics_to_apply())
        with _undisturbed(self.model.policy), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the error bar of this regret", AccuracyWarning)
            run = play(agent, self.eval_env, self.episodes, self.seed, self.deterministic)
        steps = self._scored_at = self.num_timesteps
        self.history.append({"steps": steps, "regret": run.regret, "error": run.stderr})
        self.logger.record("eval/regret", run.regret)
        self.logger.record("eval/regret_error", run.stderr)
        self.logger.record("time/total_timesteps", steps, exclude="tensorboard")
        self.logger.dump(steps)
        if self.verbose:
            print(f"{steps:,} steps: regret {run.regret:.2%} ± {run.stderr:.2%}")

    def _statistics_to_apply(self) -> VecNormalize | None:
        """Those of training. An `eval_env` with its own `VecNormalize` gets a copy instead."""
        trained = self.model.get_vec_normalize_env()
        own = unwrap_vec_normalize(self.eval_env) if isinstance(self.eval_env, VecEnv) else None
        if trained is None or own is None:
            return trained
        for name in vars(trained).keys() & {"norm_obs", "obs_rms", "clip_obs", "epsilon"}:
            setattr(own, name, copy.deepcopy(getattr(trained, name)))
        return None


@contextmanager
def _undisturbed(policy: torch.nn.Module) -> Iterator[None]:
    """Put back what scoring can change and training depends on: the generators and the mode."""
    modes = {module: module.training for module in policy.modules()}
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    gpus = {weights.device for weights in policy.parameters() if weights.is_cuda}
    try:
        with torch.random.fork_rng(gpus):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        for module, mode in modes.items():
            module.training = mode
