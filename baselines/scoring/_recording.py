"""A wrapper that reports each step's share of the regret."""

from typing import Any

import gymnasium as gym
import numpy as np

from age_env._shared import Floats, RawCodec, numbers
from baselines.scoring._inside import base_environment
from baselines.scoring._policies import shared_oracle

_CHANGED_ACTIONS = (
    "a wrapper inside RecordRegret changes the actions, so it would score the wrong ages. "
    "Apply RecordRegret first, and the other wrappers around it."
)


def RecordRegret(env: Any) -> Any:
    """Wrap either base id, single or natively batched, so that `info["regret"]` is reported.

    The sum of `info["regret"]` over an episode estimates risk / optimal risk - 1 for whatever
    agent acted. Average it over episodes. Observations and rewards are unchanged.
    """
    return _Batched(env) if isinstance(env, gym.vector.VectorEnv) else _Single(env)


class _Meter:
    def __init__(self, env: Any) -> None:
        base = base_environment(env)
        for name in ("true_rate", "true_shape"):
            if getattr(base, name) is not None:
                raise ValueError(
                    f"RecordRegret needs the rate drawn from the prior and the right shape, but "
                    f"{name} is set. Remove it, or compare raw returns with the oracle's on the "
                    "same seeds."
                )
        while env is not base:
            if isinstance(env, gym.ActionWrapper | gym.vector.VectorActionWrapper):
                raise ValueError(_CHANGED_ACTIONS)
            env = env.env
        self.base, self._problem = base, base.problem
        oracle = shared_oracle(base.problem)
        self._optimum = oracle.risk(base.problem.prior_b, base.problem.prior_c)

    def regret(self, belief: Any, actions: Floats, info: dict[str, Any]) -> Floats:
        b, c, t = np.atleast_1d(*belief)
        codec, problem = self.base._codec, self._problem
        ages = codec.ages(actions, b, c)
        if "cost" in info:
            planned = np.atleast_1d(info["cost"]) == problem.planned_cost
            if (np.abs(np.atleast_1d(info["duration"]) / ages - 1)[planned] > 1e-6).any():
                raise ValueError(_CHANGED_ACTIONS)
        # In the normalized id the random end of an episode does the discounting.
        weight = np.exp(-problem.discount_rate * t) if isinstance(codec, RawCodec) else 1.0
        return weight * shared_oracle(problem)._advantage(b, c, ages) / self._optimum


class _Single(gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env) -> None:
        self._meter = _Meter(env)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def step(self, action: Any) -> Any:
        base: Any = self._meter.base
        belief = base._belief() if base._running else None
        *outcome, info = self.env.step(action)
        regret = self._meter.regret(belief, numbers(action, 1), info)[0] if belief else 0.0
        return *outcome, {**info, "regret": float(regret)}


class _Batched(gym.vector.VectorWrapper):
    def __init__(self, env: gym.vector.VectorEnv) -> None:
        self._meter = _Meter(env)
        super().__init__(env)

    def step(self, actions: Any) -> Any:
        base: Any = self._meter.base
        belief, resetting = base._belief(), base._resetting()
        *outcome, info = self.env.step(actions)
        regret = self._meter.regret(belief, numbers(actions, self.num_envs, resetting), info)
        return *outcome, {**info, "regret": np.where(resetting, 0.0, regret), "_regret": ~resetting}
