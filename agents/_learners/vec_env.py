"""stable-baselines3's VecEnv interface over a batched Gymnasium environment."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from age_env._shared import ByValue, positive_number

_SEPARATE = "For separate environments, use stable-baselines3's make_vec_env."


class VecEnvAdapter(ByValue, VecEnv, kind="agents.sb3:VecEnvAdapter"):
    """Let stable-baselines3 train on `gym.make_vec(id, n, autoreset_mode=SAME_STEP)`.

    Rewards are divided by `reward_scale`, which leaves the best policy as it is. For speed, a row's
    info is empty until the last step of an episode. There it holds that step's own entries, and
    `terminal_observation`, `TimeLimit.truncated` and `episode`. The adapter counts as a `Monitor`:
    `episode` has the return before it is divided, and `evaluate_policy` reports that.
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
        self.metadata = {**env.metadata, **self.metadata}
        self._returns, self._lengths = np.zeros(env.num_envs), np.zeros(env.num_envs, int)
        self._made = time.time()

    def _load(self, data: dict[str, Any], version: int) -> None:
        # The first release's pickles hold no returns, so their running episodes go unreported.
        rows = data["num_envs"]
        unknown = {"_returns": np.full(rows, np.nan), "_lengths": np.zeros(rows, int)}
        vars(self).update(unknown | {"_made": time.time()} | data)

    def reset(self) -> np.ndarray:
        options, *others = self._options
        self._reset_options()
        if not all(data_equivalence(options, other, exact=True) for other in others):
            raise ValueError(f"the batch takes one set of options for all rows. {_SEPARATE}")
        observations, _ = self.env.reset(seed=self._seeds[0], options=options or None)
        self._reset_seeds()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        ended = terminated | truncated
        self.last_info = info
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        self._returns += rewards
        self._lengths += 1
        rows = ended.nonzero()[0]
        if rows.size:
            elapsed = time.time() - self._made
            columns = rows, ~terminated[rows], self._returns[rows], self._lengths[rows]
            for row, cut, total, length in zip(*(each.tolist() for each in columns), strict=True):
                infos[row] = {
                    "terminal_observation": info["final_obs"][row],
                    "TimeLimit.truncated": cut,
                }
                if not math.isnan(total):
                    infos[row]["episode"] = {"r": total, "l": length, "t": elapsed}
            for key, values in (final := info.get("final_info", {})).items():
                if isinstance(values, np.ndarray) and f"_{key}" in final:
                    for row in final[f"_{key}"].nonzero()[0].tolist():
                        infos[row].setdefault(key, values[row])
            self._returns[rows] = self._lengths[rows] = 0
        return observations, (rewards / self.reward_scale).astype(np.float32), ended, infos

    def get_images(self) -> Sequence[np.ndarray | None]:
        frames: Any = self.env.render()
        return list(frames or [None] * self.num_envs)

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        base: Any = self.env.unwrapped
        if not hasattr(base, "get_attr"):
            return [getattr(base, attr_name) for _ in self._get_indices(indices)]
        values = base.get_attr(attr_name)
        return [values[row] for row in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        base = self.env.unwrapped
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError(f"the batch has one {attr_name} for all rows. {_SEPARATE}")
        if not hasattr(type(base), attr_name) and attr_name not in vars(base):
            raise ValueError(f"the batch has no {attr_name}. Set the attribute on `.env`.")
        setattr(base, attr_name, value)

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        raise ValueError("the batch has no separate environments. Call the method on `.env`.")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
