"""The true regret during stable-baselines3's `learn`."""

import copy
import random
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize

from age_env._shared import whole_number
from agents.sb3._agent import ModelAgent
from baselines._shared import AccuracyWarning, Bases, check_fit, layers
from baselines.scoring import play

_OF_OBSERVATIONS = {"norm_obs", "norm_obs_keys", "obs_rms", "clip_obs", "epsilon"}


class RegretCallback(BaseCallback):
    """Log a model's regret during `learn`, as `EvalCallback` logs its returns.

    The model is scored with `play` every so often, and once more when training ends. The scores go
    to the model's logger as `eval/regret` and `eval/regret_error`. Training goes exactly as it
    would have gone without the callback. If the model learns through a `VecNormalize`, the current
    statistics are applied for you. Any other wrapper that changes observations or actions, such as
    `VecFrameStack`, must be around `eval_env` too.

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
        self._steps_before, self._is_logged = 0, True

    def _init_callback(self) -> None:
        # Not `_on_training_start`, which a `callback_on_new_best` is never told of.
        self._steps_before, self._is_logged = self.model.num_timesteps, True
        if set(map(id, layers(self.eval_env))) & set(map(id, layers(self.training_env))):
            raise ValueError(
                "eval_env is the environment in which the model trains, and scoring would reset "
                "it. Make a second one for RegretCallback."
            )
        with _normalizing(self.model, self.eval_env) as left_over:
            check_fit(self.model, self.eval_env, normalized=left_over is not None)
        if not Bases(self.eval_env).codec().view.ends_at_random:
            warnings.warn(
                "AgeReplacement-v0 is the raw id, whose observations and actions are not scaled "
                "for a neural network, so stock algorithms learn very badly in it. Train in "
                "AgeReplacementNormalized-v0, which is the same problem.",
                stacklevel=1,
            )

    def _on_step(self) -> bool:
        # A score is logged one step late, since one at the very last step is taken again after
        # the last update. Under another callback, neither call is sure to come.
        self._log()
        if self.num_timesteps // self.every > self._steps_before // self.every:
            self._score()
        if self.parent is not None:
            self._log()
        self._steps_before = self.num_timesteps
        return True

    def _on_training_end(self) -> None:
        self.num_timesteps = self.model.num_timesteps
        if not self._is_logged and self.history[-1]["steps"] == self.num_timesteps:
            self.history.pop()
        else:
            self._log()
        self._score()
        self._log()

    def _score(self) -> None:
        with (
            _normalizing(self.model, self.eval_env) as left_over,
            _undisturbed(self.model),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "the error bar of this regret", AccuracyWarning)
            agent = ModelAgent(self.model, left_over)
            run = play(agent, self.eval_env, self.episodes, self.seed, self.deterministic)
        self.history.append(
            {"steps": self.num_timesteps, "regret": run.regret, "error": run.stderr}
        )
        self._is_logged = False

    def _log(self) -> None:
        if self._is_logged:
            return
        self._is_logged, last = True, self.history[-1]
        steps, regret, error = int(last["steps"]), last["regret"], last["error"]
        self.logger.record("eval/regret", regret)
        self.logger.record("eval/regret_error", error)
        self.logger.record("time/total_timesteps", steps, exclude="tensorboard")
        self.logger.dump(steps)
        if self.verbose:
            print(f"{steps:,} steps: regret {regret:.2%} ± {error:.2%}")


@contextmanager
def _normalizing(model: BaseAlgorithm, env: object) -> Iterator[VecNormalize | None]:
    """Put the model's current statistics at their place among the wrappers of `env`.

    If that is outside all of them, they are yielded, for the caller to apply.
    """
    trained = model.get_vec_normalize_env()
    wrappers = [layer for layer in layers(env) if isinstance(layer, VecEnvWrapper)]
    own = next((each for each in wrappers if isinstance(each, VecNormalize)), None)
    if trained is None or (own is None and not trained.norm_obs):
        yield None
        return
    space = trained.observation_space
    if own is None and space == model.observation_space:
        yield trained
        return
    with ExitStack() as undo:
        if own is None:  # as in VecFrameStack(VecNormalize(env))
            for outer in [each for each in wrappers if each.venv.observation_space == space][:1]:
                undo.callback(setattr, outer, "venv", outer.venv)
                outer.venv = own = VecNormalize(outer.venv, norm_obs_keys=trained.norm_obs_keys)
        if own is None or (trained.norm_obs and own.observation_space.shape != space.shape):
            raise ValueError(
                f"the VecNormalize of training has statistics for {space}, which have no place in "
                "eval_env. Give eval_env the wrappers of training, in the same order."
            )
        for name in vars(trained).keys() & _OF_OBSERVATIONS:
            setattr(own, name, copy.deepcopy(getattr(trained, name)))
        yield None


@contextmanager
def _undisturbed(model: BaseAlgorithm) -> Iterator[None]:
    """Put back what scoring can change and training depends on: the generators and the mode."""
    modes = {module: module.training for module in model.policy.modules()}
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    exploring = model.action_space.np_random.bit_generator  # a DQN draws its random actions here
    exploring_state = exploring.state
    gpus = {weights.device for weights in model.policy.parameters() if weights.is_cuda}
    try:
        with torch.random.fork_rng(gpus):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        exploring.state = exploring_state
        for module, mode in modes.items():
            module.training = mode
