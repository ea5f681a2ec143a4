"""Extra episodes at rare failure rates, where an agent may lose much without a sample showing it.

An extra episode takes its rate from either tail of the prior, at a tail probability of v**6 / 2
for a uniform v. A low rate shows in the belief only late, so on the ids that end at random such an
episode is also spared its end for a while. Every step, of a plain episode or an extra one, then
counts by the plain episodes' share of all that are expected to take it (the balance heuristic of
multiple importance sampling). That leaves the mean unbiased, and no step counts more than before.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincinv

from age_env import Problem
from age_env._shared import Floats

LEAST_EPISODES = 100  # fewer get no extra ones, and a warning

_POWER = 6
_RAREST = 1e-6  # in each tail
_LEAST_V = (2 * _RAREST) ** (1 / _POWER)
# In 1 / discount_rate: the longest that an episode is spared, and that it lasts after that.
_MOST_SPARED, _MOST_AFTER = 3.0, 5.0
_MOST_EXTRA_WORK = 1.1  # over that of the plain episodes


def extra_episodes(episodes: int, problems: Iterable[Problem]) -> int:
    """Half as many as the plain ones, or fewer where short lives would take too many steps."""
    if episodes < LEAST_EPISODES:
        return 0
    ratio = min([0.5, *(_MOST_EXTRA_WORK / _work_ratio(problem) for problem in problems)])
    return max(int(ratio * episodes), 2)


def _work_ratio(problem: Problem) -> float:
    """Roughly, the steps of an extra episode over those of a plain one."""
    even = (np.arange(200) + 0.5) / 200
    gammas = _gamma(problem, even, np.arange(200) % 2 == 0), gammaincinv(problem.prior_c, even)
    extra, plain = (0.25 + (each / problem.prior_c) ** (1 / problem.shape) for each in gammas)
    return float(np.mean(extra * (1 + _spared(problem, gammas[0]))) / plain.mean())


def draw(random: np.random.Generator, problem: Any, size: int | None) -> tuple[Any, Any]:
    """An extra episode's rate times prior_b, and its clock: what an environment draws at reset."""
    gamma = _gamma(problem, random.random(size), random.random(size) < 0.5)
    clock = _spared(problem, gamma) + np.minimum(random.standard_exponential(size), _MOST_AFTER)
    return (float(gamma), float(clock)) if size is None else (gamma, clock)


def _gamma(problem: Any, uniform: Any, low: Any) -> Floats:
    chance = (_LEAST_V + (1 - _LEAST_V) * uniform) ** _POWER / 2
    return gammaincinv(problem.prior_c, np.where(low, chance, 1 - chance))


def _spared(problem: Any, gamma: Floats) -> Floats:
    """So that an episode lasts about as many of its items' lives as one at a typical rate."""
    life = (problem.prior_c / np.maximum(gamma, 1e-290)) ** (1 / problem.shape)
    return np.clip(life - 1, 0, _MOST_SPARED)


def shares(problem: Problem, ratio: float, rates: Floats, t: Floats | None = None) -> Floats:
    """What steps at these rates count for, given `ratio` extra episodes for each plain one.

    `t` holds the steps' times, where episodes end at random.
    """
    gamma, episode = np.unique(rates * problem.prior_b, return_inverse=True)
    below = gammainc(problem.prior_c, gamma)
    chance = np.minimum(below, 1 - below)
    density = (2 * np.maximum(chance, _RAREST)) ** (1 / _POWER - 1) / (_POWER * (1 - _LEAST_V))
    odds = (ratio * density * (chance >= _RAREST))[episode]
    if t is not None:
        time, spared = problem.discount_rate * t, _spared(problem, gamma)[episode]
        odds *= np.exp(np.minimum(time, spared)) * (time < spared + _MOST_AFTER)
    return 1 / (1 + odds)
