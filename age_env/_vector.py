"""The step of a native batch, and the two base ids."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from age_env._actions import numbers
from age_env._batch import EpisodeBatch
from age_env._codecs import Codec, NormalizedCodec, RawCodec, stack
from age_env._episode import Observation
from age_env._info import with_masks
from age_env._ops import ARRAYS, Floats, Mask, is_square_roots
from age_env._rows import snapshot
from age_env._tape import Decision, Taped
from age_env._transition import transition


class CodecVectorEnv(Taped, EpisodeBatch):
    """Takes the arguments of the single environment, `autoreset_mode` and `max_episode_steps`.

    By default the step after an episode's last only resets (`AutoresetMode.NEXT_STEP`). With
    `AutoresetMode.SAME_STEP` the last step resets too, and `info["final_obs"]` is an array of the
    observations before that reset, to be read where `info["_final_obs"]` is true. With
    `AutoresetMode.DISABLED`, call `reset(options={"reset_mask": terminated | truncated})`.

    A seed fixes the rate and the items of each sub-environment's first episode, whatever the
    policy. With num_envs=1 that is the episode which the single environment plays.
    """

    def step(self, actions: Any) -> tuple[Observation, Floats, Mask, Mask, dict[str, Any]]:
        self._require_reset()
        codec, idle, mode = self._live_codec, self._ended, self.autoreset_mode
        resetting = idle.nonzero()[0]
        if resetting.size and mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"the episode of environment {resetting[0]} is over, and autoreset is disabled. "
                'Call reset(options={"reset_mask": terminated | truncated}) first.'
            )
        problem, b, c, t = codec.problem, self._b, self._c, self._t
        ages = self._ages(numbers(actions, self.num_envs, idle))
        lives = self._live_items.draw_lives(self.np_random, self._scale, ARRAYS, self.num_envs)
        self._b, self._c, self._t, failed, duration, cost = transition(
            problem, b, c, t, lives, ages, codec.end, ARRAYS
        )
        discount = np.exp(-problem.discount_rate * duration)
        rewards = -cost * codec.weight(self._t, discount, ARRAYS)
        terminated = (self._t >= self._deadline) | (cost == 0)
        self._remember(duration, failed, cost)
        active = ~idle
        if resetting.size:
            rewards[resetting] = duration[resetting] = cost[resetting] = discount[resetting] = 0.0
            terminated &= active
            failed &= active
        if self._tapes:
            weight = codec.weight(t, np.ones(self.num_envs), ARRAYS)
            step = ages, failed.copy(), -rewards, weight, t == 0, terminated.copy()
            self._write_tapes(Decision(b, c, t, *step, snapshot(problem), ~idle))
        truncated = self._count_step(active)
        if resetting.size:
            self._restart(resetting, self._restarts)

        outcome = {"failed": failed, "duration": duration, "cost": cost, "discount": discount}
        info = with_masks(outcome, active)
        if self._uniform_info or np.count_nonzero(terminated):
            info |= with_masks({"rate": self._rate * terminated}, terminated.copy())
        over = terminated | truncated
        if mode is not AutoresetMode.SAME_STEP:
            self._ended = over
        elif np.count_nonzero(over):
            final = with_masks({key: value * over for key, value in outcome.items()}, over)
            final |= {key: info[key] for key in ("rate", "_rate") if key in info}
            info |= with_masks({"final_obs": self._observe(), "final_info": final}, over)
            self._restart(over.nonzero()[0], self._restarts)
        return self._observe(), rewards, terminated, truncated, info

    def _ages(self, actions: Floats) -> Floats:
        return self._live_codec.age(actions, self._b, self._c, ARRAYS)

    def _count_step(self, active: Mask) -> Mask:
        """Which episodes have reached `max_episode_steps`."""
        if not self._step_limit:
            return np.zeros(self.num_envs, bool)
        self._steps += 1
        return (self._steps >= self._step_limit) & active

    def _remember(self, duration: Floats, failed: Mask, cost: Floats) -> None:
        """Keep what an observation or a picture will show of this stage."""
        for row, history in enumerate(self._histories):
            if cost[row]:
                history.append((self._t[row], duration[row], failed[row]))


class AgeReplacementVectorEnv(CodecVectorEnv):
    """`AgeReplacement-v0`, batched. See `CodecVectorEnv` for autoreset and seeding."""

    _codec_type = RawCodec


class NormalizedVectorEnv(CodecVectorEnv):
    """`AgeReplacementNormalized-v0`, batched. See `CodecVectorEnv` for autoreset and seeding."""

    _codec_type: type[Codec] = NormalizedCodec
    _live_codec: NormalizedCodec
    _log_life: Floats | None = None  # of the latest observation

    def _observe(self) -> Observation:
        codec = self._live_codec
        self._log_life = codec.log_life(self._b, self._c, ARRAYS)
        return stack(codec.features_at(self._log_life, np.log(self._c)), codec.dtype)

    def _ages(self, actions: Floats) -> Floats:
        codec = self._live_codec
        # Roots cost less than an exponential, and version 0.1 pickled no logarithm.
        if self._log_life is None or is_square_roots(1 / codec.problem.shape):
            return super()._ages(actions)
        return codec.age_at(actions, np.exp(self._log_life), ARRAYS)
