"""What a policy is, how to call a user's with care, and the refusals that name another tool."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import Context, ContextVar, copy_context
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from age_env import Problem
from age_env._shared import Floats, Menu, checked_menu, excused
from baselines.oracle import Oracle, solve

Policy = Callable[..., Any]
Ask = Callable[[Floats, Floats, Floats], Floats]  # a policy's checked ages at flat b, c and t
_Answer = TypeVar("_Answer")

# Set while a policy is checked, so that an agent inside it can see what it is scored on.
SCORED_ON: ContextVar[Problem | None] = ContextVar("scored_on", default=None)
_OUTSIDE_SCORING: ContextVar[Context | None] = ContextVar("outside_scoring", default=None)


class NeedsSimulate(ValueError):
    """The policy is random, depends on t, or is too rough for a grid."""


class NeedsPlay(ValueError):
    """The policy's age depends on more than the state that it is asked about."""


class Memoryless:
    """A policy of our own making, which is spared the check for a memory."""


def shared_oracle(problem: Problem, menu: Menu | None = None) -> Oracle:
    """Scoring many policies on one problem solves it once."""
    return _solved(problem, checked_menu(menu))


@lru_cache(maxsize=64)  # a run on `meta` comes back to each of 48 problems
def _solved(problem: Problem, menu: Menu | None) -> Oracle:
    return solve(problem, menu=menu)


def optimum(problem: Problem, menu: Menu | None = None) -> float:
    return float(shared_oracle(problem, menu).risk(problem.prior_b, problem.prior_c))


@contextmanager
def excused_scoring() -> Iterator[None]:
    """Scoring in this block is no departure from the benchmark's protocol.

    The agent that is scored gets no such excuse: it is called as if from outside the block.
    """
    outside = _OUTSIDE_SCORING.get()
    token = _OUTSIDE_SCORING.set(copy_context() if outside is None else outside)
    try:
        with excused():
            yield
    finally:
        _OUTSIDE_SCORING.reset(token)


def call_agent(act: Callable[..., _Answer], *arguments: object, **keywords: object) -> _Answer:
    """Every call of an agent or a policy that is being scored goes through here."""
    outside = _OUTSIDE_SCORING.get()
    if outside is None:
        return act(*arguments, **keywords)
    return outside.run(act, *arguments, **keywords)


def asking(problem: Problem, policy: Policy, menu: Menu | None) -> Ask:
    """`ages_of` for one policy, which also refuses an age that is not on the menu."""
    menu = checked_menu(menu)

    def ask(b: Floats, c: Floats, t: Floats) -> Floats:
        ages = ages_of(policy, b, c, t)
        return menu.require(problem, b, c, ages) if menu else ages

    return ask


def ages_of(policy: Policy, b: Floats, c: Floats, t: Floats) -> Floats:
    """The policy's ages at flat arrays of states."""
    if not callable(policy):
        raise ValueError(
            f"policy must be a callable policy(b, c, t), got a {type(policy).__name__}. "
            "For an agent that maps observations to actions, use as_policy."
        )
    try:
        answer = call_agent(policy, b.copy(), c.copy(), t.copy())  # a policy may work in place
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
