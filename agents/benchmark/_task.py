"""What a user's `train(task)` is handed."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from age_env import Problem
from age_env._shared import PROBLEM_FIELDS, ByValue, excused
from agents._runs.measure import Curve, is_policy
from agents._runs.tracks import track_named
from agents.benchmark._journal import Journal, reopen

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


class Task(ByValue, kind="agents.benchmark:Task"):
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
        if track_named(track).draws_problems != (problem is None):
            raise ValueError("problem must be None on the family track, and a Problem on others.")
        self._journal = Journal(steps)
        self._checked: tuple[Any, ...] = ()
        self._curve = self._new_curve()

    @property
    def steps_taken(self) -> int:
        """The steps so far, in every environment from `make_env`, its copies and its processes."""
        return self._journal.steps

    @steps_taken.setter
    def steps_taken(self, steps: int) -> None:
        """For an agent that adds the steps of a simulator of its own."""
        self._journal.note("departures", "steps_taken")
        self._journal.count(int(steps) - self.steps_taken)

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
        env = _counted(name, num_envs, given, self._count_steps)
        self._journal.note("ids", name)
        if name != track.env_id:
            self._journal.note("departures", "env_id")
        for option in options.keys() - _PLUMBING - _PROBLEM_OPTIONS:
            if options[option] is not None:
                self._journal.note("departures", option)
        return env

    def checkpoint(self, policy: Any) -> None:
        """Offer the current agent for the learning curve. Call it often: few offers are scored."""
        with excused():
            self._curve.offer(self.steps_taken, policy, self._id_for(policy))

    def _data(self) -> dict[str, Any]:
        return vars(self) | {"_journal": self._journal.path, "_curve": None}

    def _load(self, data: dict[str, Any], version: int) -> None:
        vars(self).update(data)
        self._journal, self._curve = reopen(self.steps, data["_journal"]), self._new_curve()

    def _new_curve(self) -> Curve:
        problems = [self.problem] if self.problem else track_named(self.track).problems("test")
        return Curve(problems, self.steps)

    def _count_steps(self, env: Any) -> Any:
        # On the environment itself: a wrapper would miss the steps of `env.unwrapped` and copies.
        env.unwrapped.step = partial(self._step, env.unwrapped)
        self._note_changes(env.unwrapped)
        return env

    def _step(self, base: Any, action: Any) -> Any:
        self._note_changes(base)
        outcome = type(base).step(base, action)
        # A batch's mask leaves out the rows that only reset.
        self._journal.count(int(np.count_nonzero(outcome[4].get("_cost", True))))
        return outcome

    def _note_changes(self, base: Any) -> None:
        """Note what differs from the task, whether it was passed in or assigned later."""
        problem = None if getattr(base, "_draws_problems", False) else base.problem
        if (now := (problem, base.true_rate, base.true_shape)) == self._checked:
            return
        self._checked, ours = now, self.problem
        changed = [name for name in ("true_rate", "true_shape") if getattr(base, name) is not None]
        if problem is None or ours is None:
            changed += ["problem"] * (problem != ours)
        else:
            changed += [f for f in PROBLEM_FIELDS if getattr(problem, f) != getattr(ours, f)]
        for name in changed:
            self._journal.note("departures", name)

    def _id_for(self, actor: Any) -> str:
        """The id in which an agent is scored: the track's, unless it only ever saw another."""
        track = track_named(self.track)
        if (track.hides_belief or track.draws_problems) and is_policy(actor):
            cause = "hides the belief" if track.hides_belief else "has many problems"
            raise ValueError(
                f"the {track.name} track {cause}, so it takes no policy(b, c, t). Give a function "
                "of a batch of observations, or an object with predict."
            )
        made = self._journal.notes("ids")
        return made[0] if len(made) == 1 else track.env_id


def _counted(env_id: str, num_envs: int | None, options: dict[str, Any], count: Any) -> Any:
    if num_envs is None:
        return count(gym.make(env_id, **options))
    mode = gym.VectorizeMode(options.get("vectorization_mode") or "vector_entry_point")
    if mode is gym.VectorizeMode.VECTOR_ENTRY_POINT and gym.spec(env_id).vector_entry_point:
        return count(gym.make_vec(env_id, num_envs, **options))
    options = options | {"wrappers": [count, *(options.get("wrappers") or ())]}
    return gym.make_vec(env_id, num_envs, **options)
