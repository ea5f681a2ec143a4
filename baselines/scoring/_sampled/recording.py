"""A wrapper that reports each step's share of the regret, and each episode's sum."""

import math
from typing import Any

import gymnasium as gym
import numpy as np

from age_env._shared import Mask
from baselines.scoring._sampled.meter import Meter


def RecordRegret(env: Any, per_step: bool = True) -> Any:
    """Wrap the raw, normalized, memory or family id, single or natively batched.

    `info["regret"]` is each step's share, and `info["episode_regret"]` is their sum, on an
    episode's last step. Its mean over episodes estimates risk / optimal risk - 1 for whatever
    agent acted. In a batch, take the same number of episodes from every row: the first to end
    are the short ones. With `per_step=False` only `episode_regret` is reported.

    Under same-step autoreset, a last step's values are in `info["final_info"]`, as in Gymnasium's
    own batches. Observations and rewards are unchanged.
    """
    if not isinstance(per_step, bool | np.bool_):
        raise ValueError(f"per_step must be True or False, got {per_step!r}.")
    wrapper = _Batched if isinstance(env, gym.vector.VectorEnv) else _Single
    return wrapper(env, bool(per_step))


class _RecordsRegret:
    _meter: Meter
    _per_step = True

    def _blank(self) -> dict[str, Any]:
        """Under `uniform_info`, every info has the same keys."""
        if not self._meter.base._uniform_info:
            return {}
        return dict.fromkeys(["episode_regret", *["regret"] * self._per_step], np.float64(0))


class _Single(_RecordsRegret, gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env, per_step: bool = True) -> None:
        self._meter, self._per_step = Meter(env), per_step
        gym.utils.RecordConstructorArgs.__init__(self, per_step=per_step)
        gym.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        outcome, decisions = self._meter.watch(self.env.reset, seed=seed, options=options)
        self._meter.one(decisions)  # an inner wrapper may take first steps of its own
        self._meter.settle()
        return outcome[0], self._blank() | outcome[1]

    def step(self, action: Any) -> Any:
        meter = self._meter
        (observation, reward, terminated, truncated, info), made = meter.watch(
            self.env.step, action
        )
        regret, over = meter.one(made), terminated or truncated
        if over or self._per_step:
            regret += meter.settle()
        info = self._blank() | info
        if self._per_step:
            info["regret"] = np.float64(regret)
        if over and not math.isnan(meter.totals):
            info["episode_regret"] = np.float64(meter.totals)
        return observation, reward, terminated, truncated, info


class _Batched(_RecordsRegret, gym.vector.VectorWrapper):
    def __init__(self, env: gym.vector.VectorEnv, per_step: bool = True) -> None:
        self._meter, self._per_step = Meter(env), per_step
        super().__init__(env)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        outcome, decisions = self._meter.watch(self.env.reset, seed=seed, options=options)
        self._meter.rows(decisions, self.num_envs)
        nowhere = np.zeros(self.num_envs, bool)
        blank = {key: (np.zeros(self.num_envs), nowhere) for key in self._blank()}
        return outcome[0], _with_entries(outcome[1], blank, nowhere)

    def step(self, actions: Any) -> Any:
        meter = self._meter
        (*outcome, info), decisions = meter.watch(self.env.step, actions)
        regret, acted = meter.rows(decisions, self.num_envs)
        ended = np.asarray(outcome[2] | outcome[3], bool)
        entries = {"regret": (regret, acted)} if self._per_step else {}
        if (whole := ended & ~np.isnan(meter.totals)).any() or self._blank():
            entries["episode_regret"] = np.where(whole, meter.totals, 0.0), whole
        return *outcome, _with_entries(info, entries, ended)


def _with_entries(info: Any, entries: dict[str, Any], ended: Mask) -> Any:
    if not isinstance(info, dict):  # DictInfoToList is inside
        return [_with_row(each, entries, row) for row, each in enumerate(info)]
    info = dict(info)
    for key, (values, mask) in entries.items():
        info |= {key: values, f"_{key}": mask}
        if isinstance(final := info.get("final_info"), dict):
            info["final_info"] = {**final, key: values * ended, f"_{key}": mask & ended}
    return info


def _with_row(info: dict[str, Any], entries: dict[str, Any], row: int) -> dict[str, Any]:
    own = {key: values[row] for key, (values, mask) in entries.items() if mask[row]}
    final = {"final_info": info["final_info"] | own} if "final_info" in info else {}
    return info | own | final
