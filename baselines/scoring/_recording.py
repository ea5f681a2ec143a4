"""A wrapper that reports each step's share of the regret, and each episode's sum."""

import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from age_env import Problem
from age_env._shared import Decision, Floats, Mask
from baselines.scoring._advantage import Advantages
from baselines.scoring._inside import base_environment, require_drawn_truth

_MOST_DRAWING_ROWS = 256


def RecordRegret(env: Any, per_step: bool = True) -> Any:
    """Wrap the raw, normalized, memory or family id, single or natively batched.

    `info["regret"]` is each step's share, and `info["episode_regret"]` is their sum, on an
    episode's last step. Its mean over episodes estimates risk / optimal risk - 1 for whatever
    agent acted. In a batch, take the same number of episodes from every row: the first to end
    are the short ones. With `per_step=False` only `episode_regret` is reported.

    Under same-step autoreset, a last step's values are in `info["final_info"]`, as in Gymnasium's
    own batches. Observations and rewards are unchanged.
    """
    if not isinstance(per_step, bool | np.bool_):
        raise ValueError(f"per_step must be True or False, got {per_step!r}.")
    wrapper = _Batched if isinstance(env, gym.vector.VectorEnv) else _Single
    return wrapper(env, bool(per_step))


class _Meter:
    """Scores the decisions that the base environment makes during a call."""

    # The defaults serve released pickles too. NaN marks an episode whose start was not seen.
    totals: Any = math.nan
    _known: tuple[Advantages, ...] = ()

    def __init__(self, env: Any) -> None:
        self.base = base = base_environment(env)
        self._require_drawn_truth()
        if not base._draws_problems:
            self._known = (Advantages(base.problem, fit_now=True),)
        elif (rows := getattr(base, "num_envs", 1)) > _MOST_DRAWING_ROWS:
            raise ValueError(
                f"each episode of these {rows:,} environments needs a solve of its own, and the "
                f"limit is {_MOST_DRAWING_ROWS}. Pass fewer, or make them with problem=..."
            )

    def watch(self, call: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, list[Any]]:
        """What the call returns, and the decisions made in it."""
        base = self.base
        base._start_tape(self)
        try:
            return call(*args, **kwargs), base._read_tape(self)
        finally:
            base._stop_tape(self)

    def one(self, decisions: list[Decision]) -> float:
        regret = 0.0
        for step in decisions:
            if step.first or not self._known:
                self._start_using([step.problem])  # type: ignore[list-item]
            if step.first:
                self.totals = 0.0
            share = step.weight * self._known[0].one(step.b, step.c, step.age)
            regret += share
            self.totals += share
        return regret

    def rows(self, decisions: list[Decision], count: int) -> tuple[Floats, Mask]:
        """Each row's regret, and whether it made a decision."""
        regret, acted = np.zeros(count), np.zeros(count, bool)
        for step in decisions:
            shares = np.where(step.active, step.weight * self._advantages(step), 0.0)
            self.totals = np.where(step.first & step.active, 0.0, self.totals) + shares
            regret += shares
            acted |= step.active
        return regret, acted

    def _advantages(self, step: Decision) -> Floats:
        # A row that only resets may hold any action, and a belief far from the others.
        if isinstance(step.problem, Problem):
            problem = step.problem
            self._start_using([problem])
            b, c = (
                np.where(step.active, step.b, problem.prior_b),
                np.where(step.active, step.c, problem.prior_c),
            )
            return self._known[0](b, c, step.age)
        rows, shares = np.flatnonzero(step.active), np.zeros(len(step.b))
        fields = np.column_stack(list(vars(step.problem).values()))[rows]
        _, examples, which = np.unique(fields, return_index=True, return_inverse=True, axis=0)
        self._start_using([step.problem[row] for row in rows[examples]])
        for index, advantages in enumerate(self._known):
            same = rows[which.ravel() == index]
            shares[same] = advantages(step.b[same], step.c[same], step.age[same])
        return shares

    def _start_using(self, problems: list[Problem]) -> None:
        self._require_drawn_truth()
        if problems != [each.problem for each in self._known]:
            known = {each.problem: each for each in self._known}
            self._known = tuple(known.get(problem) or Advantages(problem) for problem in problems)

    def _require_drawn_truth(self) -> None:
        require_drawn_truth("RecordRegret", "true_rate", self.base.true_rate)
        require_drawn_truth("RecordRegret", "true_shape", self.base.true_shape)


class _RecordsRegret:
    _per_step = True


class _Single(_RecordsRegret, gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env, per_step: bool = True) -> None:
        self._meter, self._per_step = _Meter(env), per_step
        gym.utils.RecordConstructorArgs.__init__(self, per_step=per_step)
        gym.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        outcome, decisions = self._meter.watch(self.env.reset, seed=seed, options=options)
        self._meter.one(decisions)  # an inner wrapper may take first steps of its own
        return outcome

    def step(self, action: Any) -> Any:
        meter = self._meter
        (observation, reward, terminated, truncated, info), made = meter.watch(
            self.env.step, action
        )
        regret = meter.one(made)
        if self._per_step:
            info = {**info, "regret": np.float64(regret)}
        if (terminated or truncated) and not math.isnan(meter.totals):
            info = {**info, "episode_regret": np.float64(meter.totals)}
        return observation, reward, terminated, truncated, info


class _Batched(_RecordsRegret, gym.vector.VectorWrapper):
    def __init__(self, env: gym.vector.VectorEnv, per_step: bool = True) -> None:
        self._meter, self._per_step = _Meter(env), per_step
        super().__init__(env)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        outcome, decisions = self._meter.watch(self.env.reset, seed=seed, options=options)
        self._meter.rows(decisions, self.num_envs)
        return outcome

    def step(self, actions: Any) -> Any:
        meter = self._meter
        (*outcome, info), decisions = meter.watch(self.env.step, actions)
        regret, acted = meter.rows(decisions, self.num_envs)
        ended = np.asarray(outcome[2] | outcome[3], bool)
        entries = {"regret": (regret, acted)} if self._per_step else {}
        if (whole := ended & ~np.isnan(meter.totals)).any():
            entries["episode_regret"] = np.where(whole, meter.totals, 0.0), whole
        if isinstance(info, dict):
            return *outcome, _with_entries(info, entries, ended)
        return *outcome, [_with_row(each, entries, row) for row, each in enumerate(info)]


def _with_entries(info: dict[str, Any], entries: dict[str, Any], ended: Mask) -> dict[str, Any]:
    info = dict(info)
    for key, (values, mask) in entries.items():
        info |= {key: values, f"_{key}": mask}
        if isinstance(final := info.get("final_info"), dict):
            info["final_info"] = {**final, key: values * ended, f"_{key}": mask & ended}
    return info


def _with_row(info: dict[str, Any], entries: dict[str, Any], row: int) -> dict[str, Any]:
    own = {key: values[row] for key, (values, mask) in entries.items() if mask[row]}
    final = {"final_info": info["final_info"] | own} if "final_info" in info else {}
    return info | own | final
