"""One score for anything that acts: exact where that is possible, and sampled where it is not."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from age_env import Problem
from baselines._policies import NeedsPlay, NeedsSimulate, Policy, optimum
from baselines.scoring._agents import Actor
from baselines.scoring._as_policy import as_policy
from baselines.scoring._exact.evaluation import evaluate
from baselines.scoring._sampled.play import play
from baselines.scoring._sampled.simulation import simulate
from baselines.scoring._sampled.tally import RoughSample, Simulation

_MOST_ROWS = 4096
_FIRST_EPISODES, _MOST_EPISODES = 4000, 100_000
_WANTED_ERROR, _SMALL_ERROR = 0.03, 1e-5  # as a share of the regret, and of the risk
_GROWTH_IF_ROUGH = 5.0
_SEED = 2**127  # far from any that training uses, so that no agent has met these episodes


@dataclass(frozen=True)
class Score:
    """`method` is solve, bound, evaluate, simulate or play. The last two give a standard error."""

    name: str
    risk: float
    regret: float
    error: float
    method: str


def score(name: str, problem: Problem, policy: Policy, episodes: int | None = None) -> Score:
    """Score a `policy(b, c, t)`. One with a memory is refused, and needs `score_agent`.

    A sampled score takes the episodes for an error of about 3% of the regret, up to 100,000.
    Given `episodes`, it is a rough one from that many, and gives no warning of its error bar.
    """
    try:
        return _exact(name, problem, policy)
    except NeedsSimulate:
        return simulated_score(name, problem, policy, episodes)


def simulated_score(name: str, problem: Problem, policy: Policy, episodes: int | None) -> Score:
    return _sampled(name, problem, partial(simulate, problem, policy), episodes, "simulate")


def score_agent(
    name: str, problem: Problem, agent: Any, env_id: str, episodes: int | None = None
) -> Score:
    """As `score`, for an agent that `play` takes and that acts in the bare `env_id`."""
    env = gym.make_vec(env_id, min(episodes or _FIRST_EPISODES, _MOST_ROWS), problem=problem)
    with suppress(NeedsPlay, NeedsSimulate):
        policy = policy_of(agent, env)
        # `simulate` runs the raw id, so there a plain function gets the score of its policy.
        if not hasattr(agent, "predict") and env_id.endswith("AgeReplacement-v0"):
            return score(name, problem, policy, episodes)
        return _exact(name, problem, policy)
    return _sampled(name, problem, partial(play, agent, env), episodes, "play")


def policy_of(agent: Any, batch: gym.vector.VectorEnv) -> Policy:
    """`as_policy` for either kind of agent. It resets the batch."""
    actor = Actor(agent, batch.single_action_space)
    if hasattr(agent, "predict"):
        return as_policy(partial(_without_state, actor, batch.reset(seed=0)[0][0]), batch)
    return as_policy(agent, batch)


def _without_state(actor: Actor, first_observation: np.ndarray, observations: np.ndarray) -> Any:
    # True starts, or an agent that keeps its memory to itself would wipe it and pass for exact.
    actions = actor.answer(observations, (observations == first_observation).all(axis=1))
    if actor.state is not None:
        actor.state = None
        raise NeedsPlay("the agent has a recurrent state. Score it with play(agent, env).")
    return actions


def _exact(name: str, problem: Problem, policy: Policy) -> Score:
    exact = evaluate(problem, policy)
    return Score(name, exact.risk, exact.regret, exact.error, "evaluate")


def _sampled(
    name: str,
    problem: Problem,
    sample: Callable[[int, int], Simulation],
    episodes: int | None,
    method: str,
) -> Score:
    count, seed = episodes or _FIRST_EPISODES, _SEED
    while True:
        last = episodes is not None or count == _MOST_EPISODES
        # Each try starts afresh, so that the last owes nothing to the luck of the others.
        with warnings.catch_warnings():
            if episodes is not None or not last:
                warnings.simplefilter("ignore" if last else "error", RoughSample)
            try:
                run = sample(count, seed)
            except RoughSample:
                if last:
                    raise
                growth = _GROWTH_IF_ROUGH
            else:
                growth = (run.stderr / max(_WANTED_ERROR * run.regret, _SMALL_ERROR)) ** 2
        if last or growth <= 1:
            break
        count, seed = min(math.ceil(count * max(1.3 * growth, 2)), _MOST_EPISODES), seed + 1
    return Score(name, optimum(problem) * (1 + run.regret), run.regret, run.stderr, method)
