"""Calling a user's policy with care, and making one from an agent."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import Codec, CodecEnv, CodecVectorEnv, Floats
from baselines._bellman.scaled import flat_beliefs
from baselines.oracle import Oracle, solve

Policy = Callable[..., Any]


@lru_cache(maxsize=16)
def shared_oracle(problem: Problem) -> Oracle:
    """Scoring many policies on one problem solves it once."""
    return solve(problem)


def ages_of(policy: Policy, b: Floats, c: Floats, t: Floats) -> Floats:
    """The policy's ages at flat arrays of states."""
    if not callable(policy):
        raise ValueError(
            f"policy must be a callable policy(b, c, t), got a {type(policy).__name__}. "
            "For an agent that maps observations to actions, use as_policy."
        )
    # Copies, since a policy may work in place.
    answer = policy(b.copy(), c.copy(), t.copy())
    try:
        ages = np.asarray(answer).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ValueError(
            f"the policy returned {answer!r:.60}. Return an array of ages, one for each state."
        ) from None
    if ages.shape not in (b.shape, ()):
        raise ValueError(
            f"the policy returned shape {ages.shape} for states of shape {b.shape}. "
            "Return one age for each state, or one number for all."
        )
    ages = np.broadcast_to(ages, b.shape)
    if np.isnan(ages).any():
        at = np.isnan(ages).argmax()
        raise ValueError(
            f"the policy returned NaN at b={b[at]:g}, c={c[at]:g}, t={t[at]:g}. "
            "Return a number, or inf to replace only at failure."
        )
    return ages


def base_environment(env: Any) -> CodecEnv | CodecVectorEnv:
    base = getattr(env, "unwrapped", None)
    if not isinstance(base, CodecEnv | CodecVectorEnv):
        raise ValueError(
            "env must be AgeReplacement-v0 or AgeReplacementNormalized-v0 from gym.make or the "
            f"native gym.make_vec, got {env!r:.80}. With a sync or async vector environment, pass "
            "each single environment instead."
        )
    return base


def as_policy(act: Callable[[Any], ArrayLike], env: Any) -> Policy:
    """Turn an agent into a policy `policy(b, c, t) -> age`.

    Args:
        act: Maps a batch of observations, of shape (n, d), to n actions, of shape (n, 1) or (n,).
        env: A single or batched environment of the id and problem that the agent acts in. It
            says what observations and actions mean, and is never stepped. Its wrappers are not
            applied: if they change observations or actions, do the same in `act`.
    """
    if not callable(act):
        raise ValueError(
            f"act must be a function of a batch of observations, got a {type(act).__name__}. For "
            "stable-baselines3, pass lambda obs: model.predict(obs, deterministic=True)[0]."
        )
    return partial(_ask_agent, act, base_environment(env)._codec)


def _ask_agent(
    act: Callable[[Any], ArrayLike], codec: Codec, b: ArrayLike, c: ArrayLike, t: ArrayLike = 0.0
) -> Any:
    shape, (b, c, t) = flat_beliefs(b, c, t)
    answer = act(codec.observe(b, c, t))
    if isinstance(answer, tuple):
        raise ValueError("act returned a tuple. Return the actions alone, as in predict(obs)[0].")
    actions = np.asarray(answer)
    if actions.shape not in ((len(b),), (len(b), 1)):
        raise ValueError(
            f"act returned shape {actions.shape} for {len(b)} observations. "
            "It gets a batch: return one action for each row."
        )
    return codec.ages(actions, b, c).reshape(shape)[()]
