"""Any agent's regret in the user's own environment, from the ages that were really applied."""

import math
import warnings
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any

import numpy as np

from age_env._shared import Floats, RawCodec, whole_number
from baselines._bellman.scaled import ScaledProblem
from baselines.scoring._inside import Bases, require_drawn_truth
from baselines.scoring._sampled.ledger import Ledger, Steps, require_few_problems
from baselines.scoring._sampled.progress import Progress, project_work
from baselines.scoring._sampled.stepping import actor_in, steps
from baselines.scoring._sampled.tally import MOST_EPISODES, Simulation

_CALLS_BETWEEN_READS = 64
_MOST_IDLE_CALLS = 10_000
_STEPS_WORTH_A_WORD = 1e6
_FIX = "Pass fewer episodes or a larger batch, and check whether the agent is stuck at min_age."


def play(
    agent: Any, env: Any, episodes: int = 4000, seed: int = 0, deterministic: bool = True
) -> Simulation:
    """Run an agent in an environment, wrappers and all, and score the ages that were applied.

    Args:
        agent: A function or a PyTorch module from a batch of observations to a batch of actions,
            or an object with a `predict`. That gets stable-baselines3's `state`, `episode_start`
            and `deterministic` if it takes them. An episode stays in one row.
        env: The raw, normalized, memory or family id: single, batched in any mode, or a
            stable-baselines3 `VecEnv`. It is reset and stepped. Running statistics, such as those
            of `VecNormalize`, are held still meanwhile.
        episodes: How many to score. The rows of a batch share them out in advance.
        seed: Seeds the environment. The agent's own randomness is not seeded.
        deterministic: Passed on to `predict`. False scores the agent as it samples.

    Where episodes differ in their problem, `regret` is the mean of their regrets.
    """
    return run_episodes(agent, env, episodes, seed, deterministic, lambda steps: None)


def run_episodes(
    agent: Any,
    env: Any,
    episodes: int,
    seed: int,
    deterministic: bool,
    observe: Callable[[Steps], None],
) -> Simulation:
    """`play`, which also shows every scored step to `observe`."""
    episodes = whole_number("episodes", episodes, most=MOST_EPISODES)
    seed = whole_number("seed", seed, least=0, most=2**128)
    bases = Bases(env)
    stepping = steps(actor_in(env, agent, deterministic), env, seed, bases.native)
    _require_scorable(bases, episodes)
    gamma = getattr(agent, "gamma", 1)
    if isinstance(gamma, Real) and gamma != 1:
        warnings.warn(
            f"the agent has gamma={gamma}, so it was trained for another objective: the discount "
            "is already in the environment. Train with gamma=1.",
            stacklevel=3,
        )
    ledger = Ledger(episodes, _tails(bases, getattr(env, "num_envs", 1)), observe)
    with bases.watched(), Progress("play") as progress:
        _fill(ledger, stepping, bases, progress)
    _require_scorable(bases, episodes)  # a wrapper may have changed the environment meanwhile
    ledger.settle()
    if cut := np.count_nonzero(~ledger.completed):
        warnings.warn(
            f"a time limit or another wrapper cut {cut:,} of {episodes:,} episodes short "
            "(truncated), so the losses and the regret are too low: they leave out the later "
            "steps. Remove the limit, since episodes end by themselves.",
            stacklevel=3,
        )
    return ledger.tally.result()


def _require_scorable(bases: Bases, episodes: int) -> None:
    for name in ("true_rate", "true_shape"):
        for value in bases.ask(name):
            require_drawn_truth("play", name, value)
    if any(bases.ask("_draws_problems")):
        require_few_problems(episodes)
    else:
        for problem in set(bases.ask("problem")):
            ScaledProblem.of(problem)


def _tails(bases: Bases, rows: int) -> Floats:
    tails = [
        math.exp(-codec.problem.discount_rate * codec.end) if isinstance(codec, RawCodec) else 0.0
        for codec in bases.ask("_codec")
    ]
    return np.repeat(tails, rows // len(tails))


def _fill(ledger: Ledger, stepping: Iterator[bool], bases: Bases, progress: Progress) -> None:
    warned, last_entry = False, 0
    for calls, ended in enumerate(stepping, 1):
        due = calls % _CALLS_BETWEEN_READS == 0
        if not (ended or due):
            continue
        before = ledger.steps
        ledger.enter(bases.read())
        if ledger.full:
            return
        if ledger.steps > before:
            last_entry = calls
        elif calls - last_entry > _MOST_IDLE_CALLS:
            raise ValueError(
                f"no item was replaced in {_MOST_IDLE_CALLS:,} steps. Check that every wrapper "
                "passes steps on, and reports the end of an episode."
            )
        if due and ledger.steps > before:
            done = ledger.shares_done()
            progress.show(done.mean())
            work = project_work(calls, ledger.steps, done.mean(), done.min(), _FIX)
            if work > _STEPS_WORTH_A_WORD and ledger.tiny_steps > ledger.steps / 2 and not warned:
                warned = True
                warnings.warn(
                    "the agent sets tiny ages, as if stuck at min_age, so these episodes take "
                    f"about {work:.0e} steps. Pass fewer episodes for a quicker answer.",
                    stacklevel=4,
                )
