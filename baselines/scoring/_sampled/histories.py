"""Learning histories of one length, labelled for in-context learners."""

from collections import defaultdict
from functools import partial
from itertools import islice

import numpy as np

from age_env import Problem
from age_env._shared import (
    FAMILY_RANGES,
    PROBLEM_FIELDS,
    Floats,
    Mask,
    Problems,
    Starts,
    whole_number,
)
from baselines.known_rate import solve_known_rate
from baselines.scoring._advantage import Advantages
from baselines.scoring._agents import as_array
from baselines.scoring._inside import Bases
from baselines.scoring._sampled.episodes import Setup
from baselines.scoring._sampled.meter import stacked
from baselines.scoring._sampled.stepping import moves
from baselines.scoring._sampled.trace import Columns, arrays_in
from baselines.scoring._sampled.work import MOST_PROBLEMS, Progress

_MOST_STEPS = 10_000_000
_STEPS_AT_ONCE = 50_000
_STREAM = 3


def histories(
    agent: object,
    env: object,
    episodes: int = 1000,
    length: int = 64,
    seed: int = 0,
    problems: int | None = None,
    deterministic: bool = True,
) -> dict[str, np.ndarray]:
    """Play episodes that ignore the random end and stop after `length` steps, and label each step.

    Args:
        agent, deterministic: As for `play`. The agent's own randomness is not seeded.
        env: As for `play`, but not the raw id or a plant. A batch is much faster than a single one.
        episodes, length: Their product may be up to 10 million.
        seed: Fixes the problems, the rates and the parts.
        problems: On an id that draws problems, how many to draw, up to 1,000. Each costs one solve,
            and has an equal share of the episodes, in a row. By default each episode has its own.

    Keys of arrays in the shape (episodes, length, ...):
        observation, action, reward: As the agent met them, outside all wrappers.
        b, c, t: The true belief and the time before the step.
        weight: exp(-discount_rate * t), the chance that an episode would have reached the step.
        regret: The step's share, without its weight. In long histories, the mean over episodes of
            the sum of weight * regret is the agent's regret.
        best_action: The Bayes-optimal action of the bare id.
        known_rate_action: The best one if the rate were known. On a menu, the nearest to that.

    Keys of arrays with an entry for each episode:
        rate, and the fields of its problem, from shape to min_age.
    """
    episodes = whole_number("episodes", episodes, most=_MOST_STEPS)
    length = whole_number("length", length, most=_MOST_STEPS)
    whole_number("episodes × length", episodes * length, most=_MOST_STEPS)
    count = _problem_count(Bases(env), episodes, problems)
    setup = Setup(agent, env, count, seed, deterministic, stacklevel=2)

    random = np.random.default_rng([setup.seed, _STREAM])
    uniforms = random.random((count, len(FAMILY_RANGES)))
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    with setup.bases.watched(), Progress("playing histories") as progress:
        for first in range(0, episodes, setup.envs):
            numbers = np.minimum(first + np.arange(setup.envs), episodes - 1)
            shares = np.split(uniforms[numbers * count // episodes], len(setup.bases.described()))
            setup.bases.lend([_Endless(share) for share in shares])
            for name, part in _play(setup, length, int(random.integers(2**62))).items():
                parts[name].append(part[: episodes - first])
            progress.show((first + setup.envs) / episodes)
    setup.checked_problems()  # a wrapper may have changed the environment meanwhile
    return _labelled({name: np.concatenate(parts.pop(name)) for name in list(parts)}, setup)


def _problem_count(bases: Bases, episodes: int, problems: int | None) -> int:
    """How many are drawn. It refuses the ids that have no histories."""
    codec = bases.codec()
    if codec.choices.dials or not codec.view.ends_at_random:
        why = (
            "a plant has many machines" if codec.choices.dials else "the raw id ends at a set time"
        )
        raise ValueError(
            f"a history follows one machine past its random end, and {why}. Use the normalized, "
            "memory, family or meta id, or use trace."
        )
    if bases.problems():
        if problems is not None:
            raise ValueError(
                "this environment keeps its problem, so it cannot draw `problems`. Leave that out, "
                "or make the family or meta id without a problem."
            )
        return 1
    if problems is None and episodes > MOST_PROBLEMS:
        raise ValueError(
            f"{episodes:,} episodes would each have a problem of their own to solve, past the "
            f"limit of {MOST_PROBLEMS:,}. Share them among fewer, as with problems=256."
        )
    count = episodes if problems is None else problems
    return whole_number("problems", count, most=min(episodes, MOST_PROBLEMS))


class _Endless(Starts):
    endless = True

    def __init__(self, uniforms: Floats) -> None:
        self._uniforms = uniforms

    def problems(self, random: np.random.Generator, count: int) -> Floats:
        return self._uniforms[:count]


def _play(setup: Setup, length: int, seed: int) -> Columns:
    """One history in each environment."""
    met: dict[str, list[np.ndarray]] = defaultdict(list)

    def note(name: str, value: object) -> None:
        for key, part in arrays_in(name, value):
            met[key].append(part.copy())  # agents and environments may reuse their arrays

    def act(observations: object, starts: Mask) -> object:
        note("observation", observations)
        note("action", actions := setup.actor(observations, starts))
        return actions

    for move in islice(moves(act, setup.env, seed), 1, length + 1):
        if move is None or move.ended:
            raise ValueError(
                f"a time limit or another wrapper ended a history before its {length:,} steps. "
                "Remove it: histories stop by themselves."
            )
        note("reward", as_array(move.rewards).astype(float).reshape(setup.envs))
    tapes = setup.bases.read()
    if any(len(tape) != length for tape in tapes):
        raise ValueError(
            "a wrapper does not replace exactly one part in each step, so the steps have no "
            "labels. Remove it, or use trace."
        )

    columns = {name: np.stack(steps, axis=1) for name, steps in met.items()}
    taped = [stacked(tape, setup.envs // len(tapes)) for tape in tapes]
    for name in ("b", "c", "t", "age", "rate"):
        columns[name] = np.hstack([getattr(each, name)[..., 0] for each in taped]).T
    columns["rate"] = columns["rate"][:, 0].copy()
    problems = vars(Problems.of(tape[0].problem for tape in tapes)).values()
    fields = zip(PROBLEM_FIELDS, problems, strict=True)
    return columns | {name: np.resize(field, setup.envs) for name, field in fields}


def _labelled(columns: Columns, setup: Setup) -> Columns:
    ages, rates = columns.pop("age"), columns["rate"]
    regret, best, known = np.zeros((3, *ages.shape))
    problems = Problems(*(columns[name] for name in PROBLEM_FIELDS))
    with Progress("labelling histories") as progress:
        for problem, own in problems.groups(np.arange(len(problems))):
            codec = setup.codec.on(problem)
            advantages, menu = Advantages(problem, menu=codec.menu), codec.menu
            for rows in np.array_split(own, min(ages[own].size // _STEPS_AT_ONCE + 1, len(own))):
                b, c = columns["b"][rows].ravel(), columns["c"][rows].ravel()
                known_ages = _known_rate_ages(problem, rates[rows]).repeat(ages.shape[1])
                nearest = partial(menu.nearest, problem) if menu else codec.actions
                for label, values in (
                    (regret, advantages(b, c, ages[rows].ravel())),
                    (best, codec.actions(advantages.oracle.age(b, c), b, c)),
                    (known, nearest(b=b, c=c, ages=known_ages)),
                ):
                    label[rows] = values.reshape(len(rows), -1)
                progress.update(len(rows) / len(problems))
    return columns | {
        "weight": np.exp(-columns["discount_rate"][:, None] * columns["t"]),
        "regret": regret,
        "best_action": setup.codec.in_action_space(best[..., None]),
        "known_rate_action": setup.codec.in_action_space(known[..., None]),
    }


def _known_rate_ages(problem: Problem, rates: Floats) -> Floats:
    return solve_known_rate(
        shape=problem.shape,
        rate=rates,
        planned_cost=problem.planned_cost,
        failure_cost=problem.failure_cost,
        discount_rate=problem.discount_rate,
    ).age
