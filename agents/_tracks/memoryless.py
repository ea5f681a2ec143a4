"""The memory track's floor: a rule that looks at the last stage alone, fitted on raw losses."""

from dataclasses import dataclass

import numpy as np

from age_env import Problem
from age_env._shared import ARRAYS, RAW_VIEW, Floats, Indices, Mask, Menu, core, end_time, take_rows

_ROUNDS, _PAIRS, _KEPT, _EPISODES = 80, 6, 3, 500
_START = np.array([0.0, 0.02, 1.0, -0.7, 0.5])
# Changes after a survival add up over many stages, so that line is searched more finely.
_FIRST_SPREAD = np.array([0.25, 0.01, 0.015, 0.15, 0.15])
_LAST_SPREAD_SHARE = 0.3
_TAIL = 0.005
_SEED = 100


@dataclass(frozen=True, eq=False)
class MemorylessRule:
    """An agent for the memory id. Ages and durations are in typical lives of the prior.

    `lines` holds the first log age, and then the intercept and the slope of the next log age on
    the last log duration: after a survival, and after a failure.
    """

    lines: Floats
    menu: Menu | None = None

    def __call__(self, observations: Floats) -> Floats | Indices:
        log_duration, failed, start = np.asarray(observations, float).T
        later = _next_log_age(self.lines[None], 0, log_duration, failed > 0)
        log_age = np.where(start > 0, self.lines[0], later)
        if self.menu is not None:
            return _nearest(self.menu, log_age)
        return np.tanh(log_age / 4)[:, None]  # the inverse of the id's map from actions to ages


def fit_memoryless(problem: Problem, menu: Menu | None = None) -> MemorylessRule:
    """The cross-entropy method, on new episodes each round. The oracle takes no part."""
    random, lines, path = np.random.default_rng(_SEED), _START, []
    for shrink in np.geomspace(1, _LAST_SPREAD_SHARE, _ROUNDS):
        changes = shrink * _FIRST_SPREAD * random.normal(size=(_PAIRS, len(lines)))
        candidates = lines + np.r_[changes, -changes]
        best = np.argsort(_total_losses(problem, menu, candidates, random))[:_KEPT]
        lines = candidates[best].mean(axis=0)
        path.append(lines)
    return MemorylessRule(np.mean(path[-_ROUNDS // 4 :], axis=0), menu)


def _total_losses(
    problem: Problem, menu: Menu | None, candidates: Floats, random: np.random.Generator
) -> Floats:
    """All candidates meet the same parts, so most of the noise cancels in their ranking."""
    params = core.params_of(RAW_VIEW, problem, np.inf)
    end, unit = end_time(problem, _TAIL), problem.typical_life
    rates = core.rate_of(params, core.draw_start(random, params, _EPISODES)[0], ARRAYS)
    scales = core.scale_of(params, rates, ARRAYS)
    rule, episode = np.divmod(np.arange(len(candidates) * _EPISODES), _EPISODES)
    log_age, totals = candidates[rule, 0], np.zeros(len(candidates))
    state = core.reset(RAW_VIEW, params, 0.0, ARRAYS)
    while len(rule):
        lives = core.hidden_life(params, scales, random.random(_EPISODES), ARRAYS)[episode]
        ratios = menu.ratios[_nearest(menu, log_age)] if menu else np.exp(np.minimum(log_age, 50))
        ages = params.min_age + unit * np.minimum(ratios, np.exp(50))
        state, outcome = core.step(RAW_VIEW, params, state, ages, lives, ARRAYS)
        totals -= np.bincount(rule, outcome.reward, len(totals))
        log_age = _next_log_age(candidates, rule, np.log(outcome.duration / unit), outcome.failed)
        going = state.t < end
        rule, episode, log_age = rule[going], episode[going], log_age[going]
        state = take_rows(state, going)
    return totals


def _nearest(menu: Menu, log_age: Floats) -> Indices:
    """The action j that is nearest in u = 2 (j + 1) / size - 1."""
    return np.maximum(np.rint((np.tanh(log_age / 4) + 1) * menu.size / 2) - 1, 0).astype(np.intp)


def _next_log_age(rules: Floats, rule: Indices | int, log_duration: Floats, failed: Mask) -> Floats:
    return rules[rule, 1 + 2 * failed] + rules[rule, 2 + 2 * failed] * log_duration
