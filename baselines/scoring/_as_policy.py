"""Making a policy of the belief from an agent that maps observations to actions."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import ByValue, Codec
from baselines._bellman.scaled import flat_beliefs
from baselines._policies import SCORED_ON, NeedsPlay, Policy
from baselines.scoring._agents import as_array, for_arrays
from baselines.scoring._inside import base_environment, layers

# Wrappers that leave observations and actions alone, by the module that offers them.
_BYSTANDERS = {
    "gymnasium": ["Wrapper", "RewardWrapper"],
    "gymnasium.vector": ["VectorWrapper", "VectorRewardWrapper"],
    "gymnasium.wrappers": [
        "Autoreset",
        "HumanRendering",
        "NormalizeReward",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "RenderCollection",
        "TimeLimit",
    ],
    "gymnasium.wrappers.vector": [
        "DictInfoToList",
        "HumanRendering",
        "NormalizeReward",
        "RecordEpisodeStatistics",
        "RecordVideo",
    ],
    "stable_baselines3.common.monitor": ["Monitor"],
    "stable_baselines3.common.vec_env": ["VecMonitor"],
    "baselines.scoring._sampled.recording": ["_Single", "_Batched"],
}


def as_policy(act: Callable[[np.ndarray], ArrayLike], env: object) -> Policy:
    """Turn an agent into a policy `policy(b, c, t) -> age`.

    Args:
        act: Maps a batch of observations, of shape (n, d), to n actions, of shape (n, 1) or (n,).
        env: A single or batched environment of the id and problem that the agent acts in. It
            says what observations and actions mean, and is never stepped. Its wrappers are not
            applied: if they change observations or actions, do the same in `act`. There is a
            warning then, since `play` does apply them.
    """
    if not callable(act):
        raise ValueError(
            f"act must be a function of a batch of observations, got a {type(act).__name__}. For "
            "stable-baselines3, pass lambda obs: model.predict(obs, deterministic=True)[0]."
        )
    codec, drawn, *_ = base_environment(env)._describe()
    if drawn is not None:
        raise NeedsPlay(
            "this environment draws a new problem at each reset. Make it with problem=... or "
            "scenario=..., or score the agent with play(agent, env)."
        )
    try:
        codec.observe(1.0, 1.0, 0.0)
    except ValueError as error:  # the belief does not determine what this id shows
        raise NeedsPlay(str(error)) from None
    warn_of_wrappers(
        env, "as_policy", "Use play(agent, env), or do the same in act and pass env.unwrapped."
    )
    return _AgentPolicy(act, codec)


def warn_of_wrappers(env: object, tool: str, fix: str) -> None:
    """Warn of each wrapper that resets or steps by other code than a known bystander's."""
    known = (
        getattr(sys.modules.get(module), name, None)  # what is not imported is not in use
        for module, names in _BYSTANDERS.items()
        for name in names
    )
    harmless = {_stepping_of(kind) for kind in known if kind is not None}
    ignored = [
        type(layer).__name__
        for layer in layers(env)
        if (isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper) or hasattr(layer, "venv"))
        and _stepping_of(type(layer)) not in harmless
    ]
    if ignored:
        names = ", ".join(dict.fromkeys(ignored))
        warnings.warn(
            f"{tool} does not apply the environment's wrappers ({names}), so the score is wrong "
            f"if they change observations or actions. {fix}",
            stacklevel=3,
        )


def _stepping_of(kind: type) -> tuple[object, ...]:
    return tuple(getattr(kind, name, None) for name in ("reset", "step", "step_async", "step_wait"))


class _AgentPolicy(ByValue, kind="baselines.scoring:as_policy"):
    def __init__(self, act: Callable[[np.ndarray], ArrayLike], codec: Codec) -> None:
        self._act, self._codec = act, codec

    def __call__(self, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0) -> Any:
        return _ask_agent(self._act, self._codec, b, c, t)


# Released pickles name this function.
def _ask_agent(
    act: Callable[[np.ndarray], ArrayLike],
    codec: Codec,
    b: ArrayLike,
    c: ArrayLike,
    t: ArrayLike = 0.0,
) -> Any:
    if (problem := SCORED_ON.get()) is not None:
        SCORED_ON.set(None)  # one warning is enough
        _warn_of_other_observations(codec, problem)
    shape, (b, c, t) = flat_beliefs(b, c, t)
    answer = for_arrays(act)(codec.observe(b, c, t))
    if isinstance(answer, tuple):
        raise ValueError("act returned a tuple. Return the actions alone, as in predict(obs)[0].")
    actions = as_array(answer)
    if actions.shape not in ((len(b),), (len(b), 1)):
        raise ValueError(
            f"act returned shape {actions.shape} for {len(b)} observations. "
            "It gets a batch: return one action for each observation."
        )
    return codec.ages(actions, b, c).reshape(shape)[()]


def _warn_of_other_observations(codec: Codec, problem: Problem) -> None:
    if problem == codec.problem:
        return
    states = problem.prior_b * np.array([1.0, 100.0]), problem.prior_c, 0.0
    there = Codec(replace(problem, min_age=None), choices=codec.choices).observe(*states)
    if not np.allclose(codec.observe(*states), there, rtol=0, atol=1e-5):
        warnings.warn(
            f"this policy's observations are those of {codec.problem}, but it is scored on "
            f"{problem}, where the agent would see others. Give as_policy an environment of the "
            "problem that is scored.",
            stacklevel=2,
        )
