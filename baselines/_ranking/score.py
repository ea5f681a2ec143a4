"""One score for anything that acts: exact where that is possible, and sampled where it is not."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from age_env import Problem
from baselines._policies import NeedsPlay, NeedsSimulate, Policy, shared_oracle
from baselines.scoring._agents import Actor
from baselines.scoring._as_policy import as_policy
from baselines.scoring._exact.evaluation import evaluate
from baselines.scoring._sampled.play import play
from baselines.scoring._sampled.simulation import simulate
from baselines.scoring._sampled.tally import Simulation

_MOST_ROWS = 4096


@dataclass(frozen=True)
class Score:
    """`method` is solve, bound, evaluate, simulate or play. The last two give a standard error."""

    name: str
    risk: float
    regret: float
    error: float
    method: str


def score(name: str, problem: Problem, policy: Policy, episodes: int = 4000) -> Score:
    """Score a `policy(b, c, t)`. One with a memory is refused, and needs `score_agent`."""
    try:
        return _exact(name, problem, policy)
    except NeedsSimulate:
        return simulated_score(name, problem, policy, episodes)


def simulated_score(name: str, problem: Problem, policy: Policy, episodes: int) -> Score:
    return _sampled(name, problem, simulate(problem, policy, episodes), "simulate")


def score_agent(
    name: str, problem: Problem, agent: Any, env_id: str, episodes: int = 4000
) -> Score:
    """Score an agent, as `play` takes it, that acts in the bare `env_id`."""
    env = gym.make_vec(env_id, min(episodes, _MOST_ROWS), problem=problem)
    with suppress(NeedsPlay, NeedsSimulate):
        policy = policy_of(agent, env)
        # `simulate` runs the raw id, so there a plain function gets the score of its policy.
        if not hasattr(agent, "predict") and env_id.endswith("AgeReplacement-v0"):
            return score(name, problem, policy, episodes)
        return _exact(name, problem, policy)
    return _sampled(name, problem, play(agent, env, episodes), "play")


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


def _sampled(name: str, problem: Problem, run: Simulation, method: str) -> Score:
    optimum = float(shared_oracle(problem).risk(problem.prior_b, problem.prior_c))
    return Score(name, optimum * (1 + run.regret), run.regret, run.stderr, method)
