"""What a policy is, how to call a user's with care, and the refusals that name another tool."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

import numpy as np

from age_env import Problem
from age_env._shared import Floats
from baselines.oracle import Oracle, solve

Policy = Callable[..., Any]

# Set while a policy is checked, so that an agent inside it can see what it is scored on.
SCORED_ON: ContextVar[Problem | None] = ContextVar("scored_on", default=None)


class NeedsSimulate(ValueError):
    """The policy is random, depends on t, or is too rough for a grid."""


class NeedsPlay(ValueError):
    """The policy's age depends on more than the state that it is asked about."""


class Memoryless:
    """A policy of our own making, which is spared the check for a memory."""


@lru_cache(maxsize=16)
def shared_oracle(problem: Problem) -> Oracle:
    """Scoring many policies on one problem solves it once."""
    return solve(problem)


def optimum(problem: Problem) -> float:
    return float(shared_oracle(problem).risk(problem.prior_b, problem.prior_c))


def ages_of(policy: Policy, b: Floats, c: Floats, t: Floats) -> Floats:
    """The policy's ages at flat arrays of states."""
    if not callable(policy):
        raise ValueError(
            f"policy must be a callable policy(b, c, t), got a {type(policy).__name__}. "
            "For an agent that maps observations to actions, use as_policy."
        )
    try:
        answer = policy(b.copy(), c.copy(), t.copy())  # a policy may work in place
    except (TypeError, ValueError, IndexError) as error:
        error.add_note(
            "A policy gets flat arrays, whose size changes from call to call. Wrap code for one "
            "state in np.vectorize, and score an agent that has a memory with play(agent, env)."
        )
        raise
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
