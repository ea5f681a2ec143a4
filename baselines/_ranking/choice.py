"""One score for anything that acts: exact where that is possible, and sampled where it is not."""

import math
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial

import gymnasium as gym
import numpy as np

from age_env import Problem
from age_env._shared import BatchEnv, Menu
from baselines._policies import NeedsPlay, NeedsSimulate, Policy, optimum
from baselines.scoring._agents import Actor
from baselines.scoring._as_policy import as_policy
from baselines.scoring._exact.evaluation import AtPrior, evaluate
from baselines.scoring._exact.policy_table import AIM_ON_A_MENU
from baselines.scoring._fit import check_fit
from baselines.scoring._inside import Bases
from baselines.scoring._sampled.meter import Steps
from baselines.scoring._sampled.play import play, run_episodes
from baselines.scoring._sampled.simulation import simulate
from baselines.scoring._sampled.tally import RoughSample, Simulation

MakeBatch = Callable[[int], gym.vector.VectorEnv]

# Environments that have finished keep running, so wide observations are quicker in a small batch.
_LEAST_ENVS, _MOST_ENVS, _MOST_NUMBERS = 16, 4096, 24_576
_FIRST_EPISODES, _MOST_EPISODES = 4000, 100_000
_WANTED_ERROR, _SMALL_ERROR = 0.03, 1e-5  # as a share of the regret, and of the risk
_ROUGH_AIM = 0.02  # two grids nearly always do, and then the error is far less
_GROWTH_IF_ROUGH = 5.0
# An agent stuck at min_age makes a plant's episodes a hundred times longer, so a few trial episodes
# say how many we can afford. Work is steps times machines, and no step is cheaper than 8 machines.
_TRIAL_EPISODES, _LEAST_MACHINES = 16, 8
_MOST_WORK, _MOST_ROUGH_WORK = 8_000_000, 800_000
_SEED = 2**127  # far from any that training uses, so that no agent has met these episodes


@dataclass(frozen=True)
class Score:
    """`method` is solve, bound, evaluate, simulate or play. The last two give a standard error."""

    name: str
    risk: float
    regret: float
    error: float
    method: str


def score(
    name: str,
    problem: Problem,
    policy: Policy,
    episodes: int | None = None,
    menu: Menu | None = None,
) -> Score:
    """Score a `policy(b, c, t)`. One with a memory is refused, and needs `score_agent`.

    A sampled score takes the episodes for an error of about 3% of the regret, up to 100,000.
    Given `episodes`, it is a rough one from that many, or on a menu from a coarse grid,
    and gives no warning of its error bar.
    """
    try:
        return _exact(name, problem, policy, episodes, menu)
    except NeedsSimulate:
        return simulated_score(name, problem, policy, episodes, menu)


def simulated_score(
    name: str, problem: Problem, policy: Policy, episodes: int | None, menu: Menu | None = None
) -> Score:
    sample = partial(simulate, problem, policy, menu=menu)
    run = _sampled(sample, episodes, episodes or _MOST_EPISODES)
    return _score_of(name, optimum(problem, menu), run, "simulate")


def score_agent(
    name: str, agent: object, make_batch: MakeBatch, episodes: int | None = None
) -> Score:
    """As `score`, for an agent that `play` takes, in the batch that `make_batch(num_envs)` gives.

    The batch may have wrappers, and must keep one problem.
    """
    with closing(make_batch(1)) as smallest:
        codec = Bases(smallest).codec()
        check_fit(agent, smallest)
    problem, (width,), most = codec.problem, codec.spaces()[0].shape, episodes or _MOST_EPISODES
    best = optimum(problem, codec.menu)
    if dials := codec.choices.dials:
        trial, work = _trial(agent, make_batch, dials.machines)
        affordable = int((_MOST_ROUGH_WORK if episodes else _MOST_WORK) / work)
        if episodes and affordable <= _TRIAL_EPISODES:
            return _score_of(name, best, trial, "play")
        most = min(most, max(affordable, _TRIAL_EPISODES))
    widest = min(max(_MOST_NUMBERS // width, _LEAST_ENVS), _MOST_ENVS)
    with closing(make_batch(min(episodes or _FIRST_EPISODES, most, widest))) as batch:
        if Bases(batch).problems() != {problem}:
            raise ValueError("a score is for one problem. Make the batch with problem=...")
        if isinstance(batch, BatchEnv):  # only `play` sees what a wrapper does
            with suppress(NeedsPlay, NeedsSimulate):
                policy = policy_of(agent, batch)
                # `simulate` runs the raw id, so there a plain function gets its policy's score.
                if not hasattr(agent, "predict") and not codec.view.ends_at_random:
                    return score(name, problem, policy, episodes)
                return _exact(name, problem, policy, episodes, codec.menu)
        return _score_of(name, best, _sampled(partial(play, agent, batch), episodes, most), "play")


def _trial(agent: object, make_batch: MakeBatch, machines: int) -> tuple[Simulation, float]:
    """A few episodes of a plant, and the mean work of one."""
    lengths = np.zeros((_TRIAL_EPISODES, machines))

    def count(steps: Steps) -> None:
        np.add.at(lengths, (steps.label, steps.machine), 1)

    with closing(make_batch(_TRIAL_EPISODES)) as batch, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the final score gives them
        run, _ = run_episodes(agent, batch, _TRIAL_EPISODES, _SEED - 1, True, count)
    return run, float(lengths.max(axis=1).mean()) * max(machines, _LEAST_MACHINES)


def policy_of(agent: object, batch: gym.vector.VectorEnv) -> Policy:
    """`as_policy` for either kind of agent. It resets the batch."""
    actor = Actor(agent, batch.single_action_space)
    if callable(agent) and not hasattr(agent, "predict"):
        return as_policy(agent, batch)
    return as_policy(partial(_without_state, actor, batch.reset(seed=0)[0][0]), batch)


def _without_state(
    actor: Actor, first_observation: np.ndarray, observations: np.ndarray
) -> np.ndarray:
    # True starts, or an agent that keeps its memory to itself would wipe it and pass for exact.
    actions = actor.answer(observations, (observations == first_observation).all(axis=1))
    if actor.state is not None:
        actor.state = None
        raise NeedsPlay("the agent has a recurrent state. Score it with play(agent, env).")
    return actions


def _exact(
    name: str, problem: Problem, policy: Policy, episodes: int | None, menu: Menu | None
) -> Score:
    if menu is None:
        exact = evaluate(problem, policy)
    else:
        # A policy on a menu jumps. It needs no warning if the grid does as well as a sample would.
        exact = AtPrior(problem, policy, 0.0, menu, _ROUGH_AIM if episodes else None).evaluation()
        if not episodes and exact.error > max(_WANTED_ERROR * exact.regret, 2 * AIM_ON_A_MENU):
            raise NeedsSimulate("the policy jumps so much that a sample is more accurate.")
    return Score(name, exact.risk, exact.regret, exact.error, "evaluate")


def _sampled(
    sample: Callable[[int, int], Simulation], episodes: int | None, most: int
) -> Simulation:
    count, seed = min(episodes or _FIRST_EPISODES, most), _SEED
    while True:
        last = count == most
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
            return run
        count, seed = min(math.ceil(count * max(1.3 * growth, 2)), most), seed + 1


def _score_of(name: str, least_risk: float, run: Simulation, method: str) -> Score:
    return Score(name, least_risk * (1 + run.regret), run.regret, run.stderr, method)
