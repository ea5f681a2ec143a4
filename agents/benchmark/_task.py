"""What a user's `train(task)` is handed."""

import dis
import sys
import warnings
from collections.abc import Collection
from functools import cached_property, lru_cache, partial
from pathlib import Path
from traceback import walk_stack
from types import CodeType
from typing import Any

import gymnasium as gym
import numpy as np

from age_env import Problem
from age_env._shared import PROBLEM_FIELDS, ByValue, choose_problem, excused
from agents._runs.measure import Curve, is_policy
from agents._runs.tracks import Track, track_named
from agents.benchmark._journal import Journal
from agents.benchmark._results import FIRST_TUNING_SEED

_PROBLEM_OPTIONS = {"problem", "scenario", *PROBLEM_FIELDS}
# These say how an environment is run, and leave the task as it is.
_PLUMBING = {
    "autoreset_mode",
    "disable_env_checker",
    "legacy_step",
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

    To debug an agent, make one yourself. Without a `folder` it gets a temporary one, and on the
    offline track `scenario` names the dataset.
    """

    def __init__(
        self,
        problem: Problem | None,
        seed: int,
        steps: int,
        track: str = "control",
        *,
        folder: str | Path | None = None,
        scenario: str | None = None,
    ) -> None:
        self.problem, self.seed, self.steps, self.track = problem, seed, steps, track
        if self._rules.draws_problems != (problem is None):
            raise ValueError("problem must be None on the family track, and a Problem on others.")
        self._journal, self._curve = Journal.new(steps), self._new_curve()
        self._folder = Path(folder or f"{self._journal.path}-folder").absolute()
        self._scenario = scenario or self._rules.scenarios[0]
        self._checked: tuple[Any, ...] = ()
        self._calls = 0

    @property
    def folder(self) -> Path:
        """The run's own place for weights and logs. It is kept with the results."""
        self._folder.mkdir(parents=True, exist_ok=True)
        return self._folder

    @cached_property
    def dataset(self) -> dict[str, np.ndarray] | None:
        """On the offline track, `steps` rows that are made from the run's seed. None on others."""
        with excused():
            return self._rules.dataset(self._rules.scenario(self._scenario), self.seed, self.steps)

    @property
    def steps_taken(self) -> int:
        """The steps so far, in every environment from `make_env`, its copies and its processes.

        Add to it to declare the steps taken in an environment from `make_jax_env`. Without such an
        environment, that marks the run.
        """
        return self._journal.steps

    @steps_taken.setter
    def steps_taken(self, steps: int) -> None:
        added = int(steps) - self.steps_taken
        if added < 0 or not self._journal.notes("jax"):
            self._journal.note("departures", "steps_taken")
        elif added:
            self._journal.note("jax", "declared")
        self._journal.count(added)

    def make_env(
        self, num_envs: int | None = None, env_id: str | None = None, **options: Any
    ) -> Any:
        """An environment whose steps are counted: single, or a batch of `num_envs`.

        It has the track's id by default. Another id, or an option that changes the task, is
        recorded and marks the run in every table.
        """
        name = self._offered(env_id)
        given = options if self.problem is None else {"problem": self.problem, **options}
        given = {key: value for key, value in given.items() if key != "wrappers"}
        wrap = partial(self._counted, tuple(options.get("wrappers") or ()))
        mode = options.get("vectorization_mode")
        if mode is None and (options.get("wrappers") or not gym.spec(name).vector_entry_point):
            mode = "sync"
        if num_envs is None:
            env = wrap(gym.make(name, **given))
        elif mode in (None, "vector_entry_point", gym.VectorizeMode.VECTOR_ENTRY_POINT):
            env = wrap(gym.make_vec(name, num_envs, **given))
        else:
            given["vectorization_mode"] = mode
            if autoreset := given.pop("autoreset_mode", None):
                given["vector_kwargs"] = {
                    "autoreset_mode": autoreset,
                    **(given.get("vector_kwargs") or {}),
                }
            env = gym.make_vec(name, num_envs, wrappers=[wrap], **given)
        self._note_options(name, options)
        return env

    def make_jax_env(self, env_id: str | None = None, **options: Any) -> tuple[Any, Any]:
        """A gymnax environment and its params, from `age_env.jax.make`.

        Steps under `jit` cannot be counted, so declare them: `task.steps_taken += n`. A run that
        declares none is marked. So is another id, or an option that changes the task.
        """
        name = self._offered(env_id)
        from age_env.jax import make

        given = options if self.problem is None else {"problem": self.problem, **options}
        with excused():
            env, params = make(name, **given)
        chosen = {key: given[key] for key in given.keys() & _PROBLEM_OPTIONS}
        if any(value is not None for value in chosen.values()):
            self._note_problem(choose_problem(**{"problem": None, "scenario": None} | chosen))
        self._note_options(name, options)
        self._journal.note("jax", "made")
        return env, params

    def checkpoint(self, policy: Any) -> float | None:
        """Offer the current agent for the learning curve. Call it often: few offers are scored.

        On a tuning seed, from 100 up, this returns the agent's regret. On others it returns None.
        """
        env_id, caller = self._id_for(policy), sys._getframe(1)
        with excused():
            regret = self._curve.offer(self.steps_taken, policy, env_id)
            if self.seed < FIRST_TUNING_SEED or _drops_result(caller.f_code, caller.f_lasti):
                return None
            return self._curve.regret(policy, env_id) if regret is None else regret

    @property
    def _rules(self) -> Track:
        return track_named(self.track)

    def _data(self) -> dict[str, Any]:
        held = {key: value for key, value in vars(self).items() if key not in ("dataset", "_curve")}
        return held | {"_journal": self._journal.path, "_folder": str(self._folder)}

    def _load(self, data: dict[str, Any], version: int) -> None:
        vars(self).update(data, _folder=Path(data["_folder"]))
        self._journal, self._curve = Journal.reopen(self.steps, data["_journal"]), self._new_curve()

    def _new_curve(self) -> Curve:
        return Curve([self.problem] if self.problem else self._rules.problems("test"), self.steps)

    def _offered(self, env_id: str | None) -> str:
        track = self._rules
        if track.is_offline:
            raise ValueError("the offline track offers no environment. Learn from task.dataset.")
        name = track.env_id if env_id is None else env_id.rpartition(":")[2]
        if track.hides_belief and name != track.env_id:
            raise ValueError(
                f"the {track.name} track hides the belief, so it offers only {track.env_id}. "
                "Leave env_id out."
            )
        return name

    def _id_for(self, actor: Any) -> str:
        """The id in which an agent is scored: the track's, unless it only ever saw another."""
        track = self._rules
        if (track.hides_belief or track.draws_problems) and is_policy(actor):
            cause = "hides the belief" if track.hides_belief else "has many problems"
            raise ValueError(
                f"the {track.name} track {cause}, so it takes no policy(b, c, t). Give a function "
                "of a batch of observations, or an object with predict."
            )
        made = self._journal.notes("ids")
        return made[0] if len(made) == 1 else track.env_id

    def _counted(self, wrappers: Collection[Any], env: Any) -> Any:
        # On the environment itself: a wrapper would miss the steps of `env.unwrapped` and copies.
        env.unwrapped.step = partial(self._step, env.unwrapped)
        self._note_changes(env.unwrapped)
        for wrapper in wrappers:
            env = wrapper(env)
            # What a user's own `step` does to actions and observations cannot be seen.
            known = env.step.__module__.startswith(("gymnasium.", "stable_baselines3."))
            if _translates(env) or not known:
                self._warn_of(env)
        return env

    def _step(self, base: Any, action: Any) -> Any:
        self._note_changes(base)
        self._calls += 1
        if self._calls.bit_count() == 1:
            # Wrappers that the agent put on itself show only among the callers. Looking is slow.
            for frame, _ in walk_stack(sys._getframe()):
                stepping = frame.f_code.co_name in ("step", "step_wait")
                if stepping and _translates(layer := frame.f_locals.get("self")):
                    self._warn_of(layer)
        outcome = type(base).step(base, action)
        # A batch's mask leaves out the rows that only reset.
        self._journal.count(int(np.count_nonzero(outcome[4].get("_cost", True))))
        return outcome

    def _warn_of(self, wrapper: Any) -> None:
        message = (
            f"The agent trained through {type(wrapper).__name__}, but is scored without it, so the "
            "score is wrong if that changes observations or actions. Do the same inside the agent "
            "that train returns, and train that agent on the bare environment."
        )
        if message not in self._journal.notes("warnings"):
            self._journal.note("warnings", message)
            warnings.warn(message, stacklevel=1)

    def _note_options(self, env_id: str, options: dict[str, Any]) -> None:
        changed = [
            k for k in options.keys() - _PLUMBING - _PROBLEM_OPTIONS if options[k] is not None
        ]
        self._journal.note("ids", env_id)
        self._journal.note("departures", *changed, *["env_id"] * (env_id != self._rules.env_id))

    def _note_changes(self, base: Any) -> None:
        """Note what differs from the task, whether it was passed in or assigned later."""
        problem = None if getattr(base, "_draws_problems", False) else base.problem
        if (now := (problem, base.true_rate, base.true_shape)) != self._checked:
            self._checked = now
            truths = [
                each for each in ("true_rate", "true_shape") if getattr(base, each) is not None
            ]
            self._journal.note("departures", *truths)
            self._note_problem(problem)

    def _note_problem(self, problem: Problem | None) -> None:
        if problem is None or (ours := self.problem) is None:
            changed = ["problem"] * (problem != self.problem)
        else:
            changed = [f for f in PROBLEM_FIELDS if getattr(problem, f) != getattr(ours, f)]
        self._journal.note("departures", *changed)


def _translates(layer: Any) -> bool:
    """Whether this is a wrapper that changes what an agent sees, or what its actions mean."""
    wraps = isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper)
    inner = layer.env if wraps else getattr(layer, "venv", None)  # stable-baselines3's name
    # The environments clip actions themselves.
    if inner is None or type(layer).__name__ == "ClipAction":
        return False
    return (
        any(k.__name__.endswith(("ActionWrapper", "ObservationWrapper")) for k in type(layer).mro())
        or (layer.observation_space, layer.action_space)
        != (inner.observation_space, inner.action_space)
        or vars(layer).get("norm_obs", False)
    )


@lru_cache(maxsize=64)
def _drops_result(code: CodeType, call: int) -> bool:
    """Whether a call is a statement of its own.

    An agent may offer thousands of checkpoints and read none. Scoring those would take hours.
    """
    after = (each.opname for each in dis.get_instructions(code) if each.offset > call)
    return next(after, None) == "POP_TOP"
