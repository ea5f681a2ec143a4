"""What a user's `train(task)` is handed."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from age_env import Problem
from age_env._shared import PROBLEM_FIELDS
from agents._runs.measure import Curve, is_policy
from agents._runs.tracks import track_named
from agents.benchmark._step_count import StepCounter

_PROBLEM_OPTIONS = {"problem", "scenario", *PROBLEM_FIELDS}
# These say how an environment is run, and leave the task as it is.
_PLUMBING = {
    "autoreset_mode",
    "disable_env_checker",
    "max_episode_steps",
    "render_mode",
    "uniform_info",
    "vector_kwargs",
    "vectorization_mode",
    "wrappers",
}


class Task:
    """One run, as your `train(task)` sees it.

    Attributes:
        problem: The scenario's problem. None on `family`, where every episode draws its own.
        seed: The seed for your agent and for the first `reset`.
        steps: The budget of environment steps. Going more than 5% past it fails the run.
        track: The track's name.
    """

    def __init__(
        self, problem: Problem | None, seed: int, steps: int, track: str = "control"
    ) -> None:
        self.problem, self.seed, self.steps, self.track = problem, seed, steps, track
        rules = track_named(track)
        if rules.draws_problems != (problem is None):
            raise ValueError("problem must be None on the family track, and a Problem on others.")
        self._counter = StepCounter(steps)
        self._scoring = self._uncounted = False
        self._curve = Curve(rules.problems("test") if problem is None else [problem], steps)

    @property
    def steps_taken(self) -> int:
        """The steps so far, in every environment from `make_env`, its copies and its processes."""
        return self._counter.steps

    @steps_taken.setter
    def steps_taken(self, steps: int) -> None:
        """For an agent that adds the steps of a simulator of its own."""
        self._counter.note("departures", "steps_taken")
        self._counter.count(int(steps) - self.steps_taken)

    def make_env(
        self, num_envs: int | None = None, env_id: str | None = None, **options: Any
    ) -> Any:
        """An environment whose steps are counted: single, or a batch of `num_envs`.

        It has the track's id by default. Another id, or an option that changes the task, is
        recorded and marks the run in every table.
        """
        track = track_named(self.track)
        name = track.env_id if env_id is None else env_id.rpartition(":")[2]
        if track.hides_belief and name != track.env_id:
            raise ValueError(
                f"the {track.name} track hides the belief, so it offers only {track.env_id}. "
                "Leave env_id out."
            )
        given = options if self.problem is None else {"problem": self.problem, **options}
        env = _counted(name, num_envs, given, partial(_count_steps, self._counter, self.problem))
        self._counter.note("ids", name)
        if name != track.env_id:
            self._counter.note("departures", "env_id")
        for option in options.keys() - _PLUMBING - _PROBLEM_OPTIONS:
            if options[option] is not None:
                self._counter.note("departures", option)
        return env

    def checkpoint(self, policy: Any) -> None:
        """Offer the current agent for the learning curve. Call it often: few offers are scored."""
        self._scoring = True
        try:
            self._curve.offer(self.steps_taken, policy, self._id_for(policy))
        finally:
            self._scoring = False

    def _note_uncounted_step(self) -> None:
        if not (self._scoring or self._uncounted):
            self._uncounted = True
            self._counter.note("departures", "uncounted_steps")

    def _id_for(self, actor: Any) -> str:
        """The id in which an agent is scored: the track's, unless it only ever saw another."""
        track = track_named(self.track)
        if (track.hides_belief or track.draws_problems) and is_policy(actor):
            cause = "hides the belief" if track.hides_belief else "has many problems"
            raise ValueError(
                f"the {track.name} track {cause}, so it takes no policy(b, c, t). Give a function "
                "of a batch of observations, or an object with predict."
            )
        made = self._counter.notes("ids")
        return made[0] if len(made) == 1 else track.env_id


def _counted(env_id: str, num_envs: int | None, options: dict[str, Any], count: Any) -> Any:
    if num_envs is None:
        return count(gym.make(env_id, **options))
    mode = gym.VectorizeMode(options.get("vectorization_mode") or "vector_entry_point")
    if mode is gym.VectorizeMode.VECTOR_ENTRY_POINT and gym.spec(env_id).vector_entry_point:
        return count(gym.make_vec(env_id, num_envs, **options))
    options = options | {"wrappers": [count, *(options.get("wrappers") or ())]}
    return gym.make_vec(env_id, num_envs, **options)


def _count_steps(counter: StepCounter, problem: Problem | None, env: Any) -> Any:
    # On the environment itself: a wrapper would miss the steps of `env.unwrapped` and its copies.
    env.unwrapped.step = _CountedStep(env.unwrapped, counter, problem)
    return env


class _CountedStep:
    """Also notes what differs from the task, whether it was passed in or assigned later."""

    def __init__(self, base: Any, counter: StepCounter, problem: Problem | None) -> None:
        self._base, self._counter, self._problem = base, counter, problem
        self._batched = isinstance(base, gym.vector.VectorEnv)
        self._checked: tuple[Any, ...] = ()
        self._check()

    def __call__(self, action: Any) -> Any:
        self._check()
        outcome = type(self._base).step(self._base, action)
        # The mask leaves out the rows that only reset.
        self._counter.count(int(np.count_nonzero(outcome[4]["_cost"])) if self._batched else 1)
        return outcome

    def _check(self) -> None:
        base = self._base
        problem = None if getattr(base, "_draws_problems", False) else base.problem
        if (now := (problem, base.true_rate, base.true_shape)) == self._checked:
            return
        self._checked = now
        changed = [name for name in ("true_rate", "true_shape") if getattr(base, name) is not None]
        if problem is None or self._problem is None:
            changed += ["problem"] * (problem != self._problem)
        else:
            changed += [
                f for f in PROBLEM_FIELDS if getattr(problem, f) != getattr(self._problem, f)
            ]
        for name in changed:
            self._counter.note("departures", name)
