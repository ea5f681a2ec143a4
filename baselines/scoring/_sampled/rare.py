"""Extra episodes that visit rare beliefs, where an agent may lose much without a sample showing it.

A belief is rare because its failure rate is, or because episodes seldom last long enough to reach
it. So extra episodes take their rates from the prior's tails, at a tail probability of v**6 / 2
for a uniform v. On the ids that end at random they also end later, and half of them keep an
ordinary rate.

Every step, of a plain episode or an extra one, then counts by the plain episodes' share of all
that are expected to take it (the balance heuristic of multiple importance sampling). That leaves
the mean unbiased, and no step counts more than before.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincinv

from age_env import Problem
from age_env._shared import Floats, Indices, Mask, Shape, Starts, Values, core

LEAST_EPISODES = 100  # fewer get no extra ones, and a warning

_POWER = 6
_RAREST = 1e-6  # in each tail
_LEAST_V = (2 * _RAREST) ** (1 / _POWER)
# In 1 / discount_rate, which is a plain episode's mean length.
_LATE_LENGTH, _EARLIEST_CUT = 4.0, 5.0
_RAREST_END = 1e-7  # the chance of a rate and a length together, at which an extra episode is cut


@dataclass(frozen=True)
class RareRates:
    """Extra episodes for the raw id, in which all episodes last equally long."""

    most_work = 1.1  # their steps, over those of the plain episodes
    most_ratio = 0.5  # their number, over that of the plain episodes

    def count(self, episodes: int, problems: Collection[Problem]) -> int:
        """How many go with the plain `episodes`. `problems` is empty if each draws its own."""
        if episodes < LEAST_EPISODES:
            return 0
        # A drawn problem costs a solve, however many steps its episode has.
        affordable = [self.most_work / self._work(problem) for problem in problems] or [0.5]
        return max(int(min(self.most_ratio, *affordable) * episodes), 2)

    def draw(
        self, random: np.random.Generator, params: core.Params, size: int | Shape
    ) -> tuple[Values, Values]:
        """Stands in for `core.draw_start`: the rate times prior_b, and the clock."""
        shape = () if size is None else size
        chance = self._chance(random.random(shape))
        gamma = _gamma(params.prior_c, chance, random.random(shape) < 0.5)
        clock = self._clock(random.standard_exponential(shape), chance)
        return (float(gamma), float(clock)) if size is None else (gamma, clock)

    def shares(self, problem: Problem, ratio: float, rates: Floats, t: Floats) -> Floats:
        """What steps count for, given `ratio` extra episodes for each plain one."""
        gamma, which = np.unique(rates * problem.prior_b, return_inverse=True)  # gammainc is slow
        below = gammainc(problem.prior_c, gamma)
        chance = np.minimum(below, 1 - below)
        lasting = self._lasting(problem.discount_rate * t, chance[which])
        return 1 / (1 + ratio * self._density(chance)[which] * lasting)

    def _chance(self, uniform: Floats) -> Floats:
        """The prior probability of the rates beyond the one that is drawn, in its own tail."""
        return (_LEAST_V + (1 - _LEAST_V) * uniform) ** _POWER / 2

    def _density(self, chance: Floats) -> Floats:
        """How much likelier an extra episode is to have this rate than a plain one."""
        density = (2 * np.maximum(chance, _RAREST)) ** (1 / _POWER - 1) / (_POWER * (1 - _LEAST_V))
        return np.where(chance >= _RAREST, density, 0.0)

    def _clock(self, exponential: Floats, chance: Floats) -> Floats:
        return exponential

    def _lasting(self, time: Floats, chance: Floats) -> Floats | float:
        """How much likelier an extra episode is to reach this time than a plain one."""
        return 1.0

    def _work(self, problem: Problem) -> float:
        """Roughly, the steps of an extra episode over those of a plain one."""
        even = (np.arange(200) + 0.5) / 200
        chance, low, c = self._chance(even), np.arange(200) % 2 == 0, problem.prior_c
        gammas = _gamma(c, chance, low), gammaincinv(c, even)
        extra, plain = (0.25 + (each / c) ** (1 / problem.shape) for each in gammas)
        clocks = -np.log(even)[:, None]
        length = self._clock(clocks, chance).mean(axis=0) / clocks.mean()
        return float(np.mean(extra * length) / plain.mean())


@dataclass(frozen=True)
class LateEnds(RareRates):
    """Extra episodes for the ids that end at random."""

    most_work, most_ratio = 2.3, 1.0

    def _chance(self, uniform: Floats) -> Floats:
        return np.where(uniform < 0.5, uniform, super()._chance(2 * uniform - 1))

    def _density(self, chance: Floats) -> Floats:
        return (1 + super()._density(chance)) / 2

    def _clock(self, exponential: Floats, chance: Floats) -> Floats:
        return np.minimum(_LATE_LENGTH * exponential, _cut(chance))

    def _lasting(self, time: Floats, chance: Floats) -> Floats:
        cut = _cut(chance)
        return np.where(time < cut, np.exp(np.minimum(time, cut) * (1 - 1 / _LATE_LENGTH)), 0.0)


def _gamma(prior_c: float | Floats, chance: Floats, low: Mask) -> Floats:
    return gammaincinv(prior_c, np.where(low, chance, 1 - chance))


def _cut(chance: Floats) -> Floats:
    """When to end an extra episode at last: once its rate and its length together are too rare."""
    return np.maximum(np.log(np.maximum(chance, _RAREST) / _RAREST_END), _EARLIEST_CUT)


class ExtraStarts(Starts):
    """Starts extra episodes. In a plant it starts one machine as such, and the others as usual.

    An agent sees all its machines at once. Only among ordinary ones does that machine meet what it
    would in a plain episode, so only its steps are scored.

    Attributes:
        picked: That machine, by the episode's number on the tape.
    """

    def __init__(self, extras: RareRates, machines: int) -> None:
        self._extras, self._machines = extras, machines
        self.picked: dict[int, int] = {}

    def draw(
        self,
        random: np.random.Generator,
        params: core.Params,
        shape: Shape,
        episodes: int | Indices,
    ) -> tuple[Values, Values]:
        if shape is None or self._machines == 1:
            return self._extras.draw(random, params, shape)
        machine = random.integers(self._machines, size=(*shape[:-1], 1))
        picked = np.arange(self._machines) == machine
        gamma, clock = core.draw_start(random, params, shape)
        own = params._replace(prior_c=np.broadcast_to(params.prior_c, shape)[picked])
        gamma[picked], clock[picked] = self._extras.draw(random, own, machine.size)
        self.picked.update(zip(np.ravel(episodes).tolist(), machine.ravel().tolist(), strict=True))
        return gamma, clock
