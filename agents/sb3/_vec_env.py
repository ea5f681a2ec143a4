"""stable-baselines3's VecEnv interface over a batched Gymnasium environment."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from age_env._shared import positive_number


class VecEnvAdapter(VecEnv):
    """Let stable-baselines3 train on `gym.make_vec(id, n, autoreset_mode=SAME_STEP)`.

    Rewards are divided by `reward_scale`, which leaves the best policy as it is. For speed, an
    info holds only `terminal_observation` and `TimeLimit.truncated`, at the end of an episode.
    `last_info` holds the whole batched info of the latest step.
    """

    def __init__(self, env: VectorEnv, reward_scale: float = 1.0) -> None:
        if getattr(env, "metadata", {}).get("autoreset_mode") != AutoresetMode.SAME_STEP:
            raise ValueError(
                "stable-baselines3 needs a batch that resets in the step that ends an episode. "
                "Pass autoreset_mode=AutoresetMode.SAME_STEP to gym.make_vec."
            )
        self.env = env
        self.last_info: dict[str, Any] = {}
        self.reward_scale = positive_number("reward_scale", reward_scale)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> np.ndarray:
        observations, _ = self.env.reset(seed=self._seeds[0])
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        ended = terminated | truncated
        self.last_info = info
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for index in np.flatnonzero(ended):
            infos[index] = {
                "terminal_observation": info["final_obs"][index],
                "TimeLimit.truncated": not terminated[index],
            }
        return observations, (rewards / self.reward_scale).astype(np.float32), ended, infos

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.env.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise ValueError("the batch has no separate environments. Set the attribute on `.env`.")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        raise ValueError("the batch has no separate environments. Call the method on `.env`.")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
