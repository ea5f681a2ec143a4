"""Does a policy answer each state on its own? `evaluate` and `simulate` rest on that.

We follow a few episodes while they matter, and ask about their states again: in one batch,
shuffled, after the shuffle, and split in two. A memory, a statistic of the batch and code for one
state all show as answers that depend on the way of asking. A random policy's answers differ too,
but they are exchangeable, so each state is a trial with a known chance of setting two ways apart.
"""

import itertools
import math

import numpy as np
from scipy.special import bdtrc

from age_env import Problem
from age_env._shared import ARRAYS, RAW_VIEW, Codec, Floats, core, end_time
from baselines._policies import SCORED_ON, Memoryless, NeedsPlay, Policy, ages_of
from baselines.oracle import Oracle

_EPISODES, _REPEATS = 64, 3
_FIRST_STEPS, _LATER_STEPS, _MOST_STEPS = 16, 8, 2000
_SPENT = 1e-3  # the mean discount at which the episodes no longer matter
# In age / (age + typical life). A float32 network's rounding varies with the size of the batch.
_ROUNDING = 1e-4
_FALSE_ALARM = 1e-9

_DEPENDS_ON_MORE = (
    "the policy's age for a state changes with earlier calls, or with the other states in the "
    "call. If it has a memory, score it with play(agent, env), which keeps each episode at its "
    "place in the batch. If it is written for one state at a time, or uses a statistic of the "
    "batch, make it return an age for each state from that state alone, as np.vectorize does."
)
_MOVE_TOGETHER = (
    "the policy's ages all move together from one call to the next. If it has a memory, score it "
    "with play(agent, env). If it is random, draw a number for each state, not one for the call."
)


def require_memoryless(problem: Problem, policy: Policy) -> None:
    """Refuse a policy whose age depends on more than (b, c, t) and fresh random numbers."""
    if isinstance(policy, Memoryless) or type(policy) is Oracle:
        return
    token = SCORED_ON.set(problem)
    try:
        _compare_ways_of_asking(problem, policy)
    finally:
        SCORED_ON.reset(token)


def _compare_ways_of_asking(problem: Problem, policy: Policy) -> None:
    random = np.random.default_rng(0)
    states, in_episodes = _follow_episodes(problem, policy, random)
    size = states.shape[1]
    everything, shuffled = np.arange(size), random.permutation(size)
    halves = np.split(np.argsort(states[0] / states[1]), [size // 2 - 1])

    def ask(*batches: np.ndarray) -> Floats:
        shares = np.empty(size)
        for rows in batches:
            shares[rows] = _shares(
                problem, _ages(problem, policy, states[:, rows]), states[:, rows]
            )
        return shares

    def ask_split() -> Floats:
        try:
            return ask(*halves)
        except (ValueError, IndexError, RuntimeError) as error:
            raise NeedsPlay(_DEPENDS_ON_MORE) from error

    first = [in_episodes, ask_split(), ask(everything), ask(shuffled)]
    if np.ptp(first, axis=0).max() <= _ROUNDING:
        return
    repeated = np.array([ask(everything) for _ in range(_REPEATS)])
    alternating = np.array([(ask(shuffled), ask(everything)) for _ in range(_REPEATS)])
    split = np.array([ask_split() for _ in range(_REPEATS)])
    ways = [in_episodes[None], repeated, alternating[:, 0], alternating[:, 1], split]
    together = any(_one_sided(after - before) for before, after in itertools.pairwise(repeated))
    if together or any(_set_apart(*pair) for pair in itertools.combinations(ways, 2)):
        raise NeedsPlay(_MOVE_TOGETHER if together else _DEPENDS_ON_MORE)


def _follow_episodes(
    problem: Problem, policy: Policy, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Some states that episodes reach, as rows b, c and t, and the policy's answers there."""
    params = Codec.until(problem, end_time(problem)).params
    gamma, _ = core.draw_start(random, params, _EPISODES)
    scale = core.scale_of(params, core.rate_of(params, gamma, ARRAYS), ARRAYS)
    state = np.array([[problem.prior_b], [problem.prior_c], [0.0]]).repeat(_EPISODES, axis=1)
    steps, going = [], np.ones(_EPISODES, bool)
    for count in range(1, _MOST_STEPS + 1):
        ages = _ages(problem, policy, state)
        steps.append([*state, ages])
        lives = core.hidden_life(params, scale, random.random(_EPISODES), ARRAYS)
        b, c, t = state
        before = core.State(b, c, t, np.full(_EPISODES, params.end))
        after, outcome = core.step(RAW_VIEW, params, before, ages, lives, ARRAYS)
        state = np.where(outcome.terminated, state, after[:3])
        going &= ~outcome.terminated
        if count >= _FIRST_STEPS and (going * np.exp(-problem.discount_rate * t)).mean() < _SPENT:
            break
    # A count of steps may show only late, so the sample runs to the last one.
    spread = np.geomspace(_FIRST_STEPS, len(steps), _LATER_STEPS + 1).round().astype(int) - 1
    sample = np.hstack([steps[step] for step in sorted({*range(_FIRST_STEPS), *spread})])
    states, ages = sample[:3], sample[3]
    # A memory is often wiped whenever t = 0 is seen, which would hide it.
    later = states[2] > 0
    kept = later if later.any() else ~later
    return states[:, kept], _shares(problem, ages, states)[kept]


def _ages(problem: Problem, policy: Policy, states: Floats) -> Floats:
    return np.maximum(ages_of(policy, *states), problem.effective_min_age)


def _shares(problem: Problem, ages: Floats, states: Floats) -> Floats:
    life = (states[0] / states[1]) ** (1 / problem.shape)
    return 1 - life / (life + ages)


def _set_apart(these: Floats, those: Floats) -> bool:
    """Whether, at too many states, all of one way's answers lie beyond all of the other's."""
    varied = np.ptp(np.vstack([these, those]), axis=0) > _ROUNDING
    apart = (these.min(axis=0) > those.max(axis=0)) | (these.max(axis=0) < those.min(axis=0))
    return _too_many(apart[varied], 2 / math.comb(len(these) + len(those), len(these)))


def _one_sided(changes: Floats) -> bool:
    rises = changes[np.abs(changes) > _ROUNDING] > 0
    return _too_many(rises, 0.5) or _too_many(~rises, 0.5)


def _too_many(hits: np.ndarray, chance: float) -> bool:
    return bool(hits.any() and bdtrc(hits.sum() - 1, len(hits), chance) < _FALSE_ALARM)
