"""Agents of the normalized id that are sound but for one region of the belief."""

import warnings
from itertools import count

import gymnasium as gym
import numpy as np

from age_env import Problem
from baselines.oracle import AccuracyWarning
from baselines.scoring import as_policy, evaluate
from tests.baselines.scoring.support import NORMALIZED


def sound(observations):
    return -0.35 - 0.05 * np.tanh(observations[:, 1])


def gives_up_after(failures):
    return lambda seen: np.where(seen[:, 1] > np.log(failures) / 2, 1.0, sound(seen))


def wrong_in_a_region(seed):
    """Waits far too long, or far too little, in a random box of typical lives and failures seen.

    The box has soft edges in the life, so that `evaluate` is far more accurate than `play`.
    """
    random = np.random.default_rng(seed)
    first = np.floor(np.exp(random.uniform(0, np.log(25)))) - 1
    last = first + random.choice([1, 3, 10, np.inf])
    # The more failures there were, the shorter are the lives that episodes reach.
    middle = random.uniform(np.log(0.35), np.log(1 + 9 / (1 + first)))
    half_width = random.uniform(0.1, 0.6)
    wrong = random.choice([0.9, 0.9, 0.0, -0.75])

    def agent(seen):
        log_life = 2 * (seen[:, 0].astype(float) - 1) + np.log(10)
        failures = np.rint(np.exp(2 * seen[:, 1]) - 0.25)
        inside = (1 + np.tanh((half_width - abs(log_life - middle)) / 0.04)) / 2
        inside *= (first <= failures) & (failures < last)
        return sound(seen) + inside * (wrong - sound(seen))

    return agent


def on_one_machine(wrong, machines):
    """An agent of the plant that acts as `wrong` on the last machine, and soundly on the others."""

    def agent(seen):
        actions = sound(seen.reshape(-1, 3)).reshape(-1, machines)
        actions[:, -1] = wrong(seen[:, -3:-1])
        return actions

    return agent


def exact_regret(agent):
    return evaluate(Problem(), as_policy(agent, gym.make(NORMALIZED))).regret


def harmed_agents():
    """The seed, the agent and the exact regret for each region that is rare and yet matters.

    A region that costs less than a standard error tests nothing, and nor does a common one.
    """
    unharmed = exact_regret(sound)
    for seed in count():
        regret = exact_regret(agent := wrong_in_a_region(seed))
        if 5e-5 < regret - unharmed < 1e-2:
            yield seed, agent, regret


def tried(sample, truth, seeds):
    """For each seed: the estimate's error, its standard error, and whether it was warned of."""
    found = []
    for seed in seeds:
        with warnings.catch_warnings(record=True, action="always") as caught:
            run = sample(seed=seed)
        warned = any(issubclass(each.category, AccuracyWarning) for each in caught)
        found.append((run.regret - truth, run.stderr, warned))
    errors, stderrs, warned = np.array(found).T
    return errors, stderrs, warned > 0
