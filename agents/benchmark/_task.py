"""What a user's `train(task)` is handed, and what `open_run` gives."""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import (
    PROBLEM_FIELDS,
    ByValue,
    ReportsSteps,
    ScoredEnv,
    choose_problem,
    excused,
    notice,
    noticed,
    watching,
)
from agents._measure import Agent, Scorer, Wrap
from agents._records.formats import Record, Run
from agents._tracks import Scenario, Track, track_named
from agents.benchmark._checkpoint import Checkpoints
from agents.benchmark._journal import Journal
from agents.benchmark._results import FIRST_TUNING_SEED
from agents.benchmark._scored import scored_runs
from baselines._shared import Score, excused_scoring

if TYPE_CHECKING:
    from age_env.jax import Environment, EnvParams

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
_NATIVE = gym.VectorizeMode.VECTOR_ENTRY_POINT

_Env = gym.Env | VectorEnv
Keep = Callable[[list[Run]], list[Record]]
_Made = tuple[str, tuple[str, ...]]  # an environment's id, and the departures in its options


@dataclass(frozen=True)
class _Opening:
    """What `submit` needs from whatever opened the run. See `running`."""

    row: str = "agent"
    other_scenarios: Sequence[str] = ()
    departures: Collection[str] = ()
    noticed: Callable[[], set[str]] = set
    keep: Keep = lambda runs: [each.record() for each in runs]


class Task(ByValue, kind="agents.benchmark:Task"):
    """One run, as your `train(task)` or the block of `open_run` sees it.

    Attributes:
        problem: The scenario's problem. None on `family`, where every episode draws its own.
        seed: The seed for your agent and for the first `reset`.
        steps: The budget of environment steps. Going more than 5% past it fails the run.
        track: The track's name.

    To debug an agent, make one yourself. Without a `folder` it gets a temporary one. `scenario`
    names the dataset on the offline track, and the rung on `scale`. By default it is the first.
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
        rules = track_named(track)
        if (rules.columns[0].problem is None) != (problem is None):
            raise ValueError("problem must be None on the family track, and a Problem on others.")
        column = _column_of(rules, scenario or rules.scenarios[0], problem)
        journal = Journal.new(steps, Scorer(rules, column))
        self._start(journal, seed, folder or f"{journal.path}-folder", _Opening())

    @property
    def scenario(self) -> str:
        """The scenario's name."""
        return self._column.name

    @property
    def folder(self) -> Path:
        """The run's own place for weights and logs. It is kept with the results."""
        self._folder.mkdir(parents=True, exist_ok=True)
        return self._folder

    @cached_property
    def dataset(self) -> dict[str, np.ndarray] | None:
        """On the offline track, `steps` rows that are made from the run's seed. None on others."""
        with excused():
            return self._rules.dataset(self._column, self.seed, self.steps)

    @property
    def steps_taken(self) -> int:
        """The steps so far, in every environment from `make_env`, its copies and its processes.

        Add to it to declare the steps taken in an environment from `make_jax_env`. Changing it in
        any other way is a departure from the protocol.
        """
        return self._journal.steps

    @steps_taken.setter
    def steps_taken(self, steps: int) -> None:
        added = int(steps) - self.steps_taken
        if not self._journal.is_counting():
            return
        if added < 0 or not self._journal.notes("jax"):
            self._journal.note("departures", "steps_taken")
        elif added:
            self._journal.note("jax", "declared")
        self._journal.count(added)

    def make_env(
        self, num_envs: int | None = None, env_id: str | None = None, **options: Any
    ) -> Any:
        """An environment whose steps are counted: a single one, or a batch of `num_envs`.

        It has the track's id and the scenario's settings. Another id, or an option that changes
        the task, is a departure from the protocol. `wrappers` go around each single environment.
        """
        name = self._rules.offered_id(env_id)
        make = partial(self._rules.make_env, self._column, env_id=name)
        made = name, self._departures_in(name, options)
        wrappers = tuple(options.pop("wrappers", None) or ())
        wrap = partial(self._counted, wrappers, made=made)
        mode = options.get("vectorization_mode")
        if mode is None and (wrappers or not gym.spec(name).vector_entry_point):
            mode = "sync"
        if num_envs is None:
            return wrap(make(None, **options))
        if mode in (None, "vector_entry_point", _NATIVE):
            batch = wrap(make(num_envs, **options))
        else:
            if autoreset := options.pop("autoreset_mode", None):
                given = options.get("vector_kwargs") or {}
                options["vector_kwargs"] = {"autoreset_mode": autoreset, **given}
            options.update(vectorization_mode=mode, wrappers=[wrap])
            batch = make(num_envs, **options)
        if not self._journal.is_measuring() and not self._journal.notes("autoreset"):
            self._journal.note("autoreset", batch.metadata["autoreset_mode"].value)
        return batch

    def make_jax_env(
        self, env_id: str | None = None, **options: Any
    ) -> tuple["Environment", "EnvParams"]:
        """A gymnax environment and its params, from `age_env.jax.make`.

        Steps under `jit` cannot be counted, so declare them: `task.steps_taken += n`. Declaring
        none is a departure from the protocol. So is another id, or an option that changes the task.
        """
        name = self._rules.offered_id(env_id)
        given = self._column.arguments | options
        from age_env.jax import make

        with excused():
            env, params = make(name, **given)
        if not self._journal.is_measuring():
            chosen = {key: given[key] for key in given.keys() & _PROBLEM_OPTIONS}
            if any(value is not None for value in chosen.values()):
                problem = choose_problem(**{"problem": None, "scenario": None} | chosen)
                self._journal.note("departures", *self._changes_in(problem))
            truths = self._truths_in(options.get("true_rate"), options.get("true_shape"))
            self._journal.note("departures", *truths, *self._departures_in(name, options))
            self._journal.note("ids", name)
            self._journal.note("jax", "made")
        return env, params

    def offer(self, agent: Agent) -> None:
        """Offer the current agent for the learning curve. Call it often: few offers are scored.

        The curve has 16 points, evenly spaced in log steps from 1/256 of the budget, and 3 on
        `family`. Each is scored at the first offer after it falls due.
        """
        self._require_open("offer")
        self._add_point(agent)

    def regret(self, agent: Agent) -> float:
        """The agent's regret now, measured as for the curve. Only tuning seeds may ask for it."""
        if self.seed < FIRST_TUNING_SEED:
            raise ValueError(
                f"task.regret is for tuning seeds, from {FIRST_TUNING_SEED} up, and this run has "
                f"the seed {self.seed}. Call task.offer(agent), which adds to the learning curve."
            )
        with excused_scoring():
            return self._scorer().quick(agent).regret

    def checkpoint(self, policy: Agent) -> float | None:
        """The older form of `offer` and `regret`. It returns the regret on tuning seeds alone.

        If you call it often and drop the results, the scoring is put off until a result is used,
        with a warning. That keeps thousands of calls cheap.
        """
        self._require_open("checkpoint")
        known = self._add_point(policy)
        if self.seed < FIRST_TUNING_SEED:
            return None
        return self._checkpoints.result(self.steps_taken, partial(self.regret, policy), known)

    def log(self, /, **metrics: float) -> None:
        """Keep the run's own numbers, such as losses, at the current `steps_taken`.

        A run keeps up to 100 metrics. One with more than 1,000 values is thinned evenly to that.
        """
        self._require_open("log")
        self._journal.log(metrics)

    @contextmanager
    def measuring(self) -> Iterator[None]:
        """A block for probes, in which steps are not counted and nothing is a departure.

        Do not train in it. The run's record says that the block was used.
        """
        with excused(), self._journal.measuring():
            yield

    def score_through(self, wrap: Wrap) -> None:
        """From now on, score agents in `wrap(batch)`, for the curve and for the final score.

        `wrap` gets a new Gymnasium batch each time, whose size varies. It should add the wrappers
        that changed observations or actions in training, with their trained statistics. The batch
        has the autoreset mode of the first one from `make_env`.
        """
        self._require_open("score_through")
        if not callable(wrap):
            raise ValueError(
                f"score_through takes a function, got {wrap!r:.60}. Pass one that takes a batch of "
                "environments and returns it with your wrappers around it."
            )
        self._journal.wrap = wrap
        self._journal.note("blocks", "score_through")

    def submit(self, agent: Agent) -> Record:
        """Score the final agent, store the run, and return its record. A run takes one agent.

        In `train(task)` this does what returning the agent does, and `train` may then return None.
        A task that you made yourself has nowhere to store the record, and only returns it. On
        `family` each scenario gets a record, and this returns the first.
        """
        records = self._submit(agent)
        for message in dict.fromkeys(text for each in records for text in each.get("warnings", ())):
            warnings.warn(message, stacklevel=2)
        return records[0]

    def _submit(self, agent: Agent) -> list[Record]:
        """For a caller that shows the records' warnings itself."""
        self._require_open("submit")
        journal, run = self._journal, self._run
        if run is None:
            raise ValueError(
                "this is a copy of the task. Call submit on the task itself, in the process that "
                "opened the run."
            )
        journal.require_within_budget()
        steps = self._rules.steps_used(self.steps_taken, self.steps)
        with excused(False):
            scored = scored_runs(
                self._scorer(),
                run.other_scenarios,
                run.row,
                self.seed,
                agent,
                steps,
                journal.curve,
                run.departures,
                partial(self._notes, run),
            )
        records = run.keep(scored)
        journal.close()
        self._submitted = True
        return records

    # Setting up, and copies

    def _start(self, journal: Journal, seed: int, folder: str | Path, run: _Opening | None) -> None:
        """`run` is None in a copy of the task."""
        self._rules, self._column = journal.scorer.track, journal.scorer.scenario
        self.problem, self.track = self._column.problem, self._rules.name
        self.seed, self.steps, self._folder = seed, journal.budget, Path(folder).absolute()
        self._journal, self._run, self._checkpoints = journal, run, Checkpoints(self.steps)
        self._submitted = self._is_sampled = False
        self._checked: tuple[object, ...] = ()

    def _data(self) -> Record:
        held = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        held.pop("dataset", None)
        paths = {"_journal": self._journal.path, "_folder": str(self._folder)}
        return held | paths | {"_scenario": self.scenario}

    def _load(self, data: Record, version: int) -> None:
        vars(self).update(data)
        journal = Journal.in_this_process(data["_journal"])
        if journal is None:
            rules = track_named(self.track)
            scorer = Scorer(rules, _column_of(rules, data["_scenario"], self.problem))
            journal = Journal(self.steps, scorer, data["_journal"])
        self._start(journal, self.seed, data["_folder"], None)

    def _require_open(self, method: str) -> None:
        if self._journal.closed:
            cause = "its agent was submitted" if self._submitted else "its block has ended"
            raise ValueError(
                f"this run is over, since {cause}, so task.{method} would be lost. Call it "
                "earlier, or open another run."
            )

    # Scoring

    def _scorer(self) -> Scorer:
        """It uses the track's id, unless the agent only ever saw another."""
        ids, wrap = self._journal.notes("ids"), self._journal.wrap
        if wrap is None and "score_through" in self._journal.notes("blocks"):
            raise ValueError(
                "task.score_through was called in another process. Call it in this one too."
            )
        # A wrapper may work only in the mode that it was trained in.
        modes = self._journal.notes("autoreset") if wrap else []
        options = {"autoreset_mode": modes[0]} if modes else {}
        return Scorer(self._rules, self._column, ids[0] if len(ids) == 1 else None, wrap, options)

    def _add_point(self, agent: Agent) -> float | None:
        """Score the agent if a point of the curve is due, and return its regret."""
        steps, curve = self.steps_taken, self._journal.curve
        curve.scorer.check(agent)
        if not curve.is_due(steps):
            return None
        with excused_scoring():
            found = self._scorer().quick(agent)
        self._journal.add_point(steps, found)
        return found.regret

    def _notes(self, run: _Opening, scenario: Scenario, scores: list[Score]) -> Record:
        """What the record says about how the agent was trained, once it has been scored."""
        journal, doubt = self._journal, None
        departures = {*run.noticed(), *journal.notes("departures")} - {*self._rules.harmless}
        if journal.notes("jax") == ["made"]:
            departures.add("undeclared_steps")
        if scenario.name == self._rules.scenarios[0] or scenario.problem is not None:
            doubt = journal.applied.doubt(scores, journal.steps, journal.scorer.menu)
        return {
            "departures": departures,
            "warnings": [*journal.notes("warnings"), *([doubt] if doubt else [])],
            "declared": "declared" in journal.notes("jax"),
            "measuring": "measuring" in journal.notes("blocks"),
        }

    # Counting steps, and noting changes to the task

    def _counted(
        self, wrappers: Collection[Callable[[_Env], _Env]], env: _Env, made: _Made = ("", ())
    ) -> _Env:
        # On the environment itself: a wrapper would miss the steps of `env.unwrapped` and copies.
        base = env.unwrapped
        if not isinstance(base, ReportsSteps):
            raise ValueError(f"{made[0]} is not an id of age-env. Leave env_id out.")
        base._count_steps_with(partial(self._after_step, made))
        if not self._journal.is_measuring():
            self._note_changes(made, base)
        for wrapper in wrappers:
            env = wrapper(env)
        return env

    def _after_step(self, made: _Made, base: ReportsSteps, steps: int) -> None:
        journal = self._journal
        if journal.is_counting():
            self._note_changes(made, base)
            total = journal.count(steps)
            if self._is_sampled and isinstance(base, ScoredEnv):
                journal.applied.see(base, total)
        elif journal.closed:
            notice("uncounted_steps")  # for a later run in this process
            journal.applied.leave(base)

    def _step(self, base: gym.Env, action: ArrayLike) -> tuple[object, ...]:
        """An environment that release 0.3 pickled has this as its `step`."""
        return type(base).step(base, action)

    def _note_changes(self, made: _Made, base: Any) -> None:
        """Note what differs from the task, whether it was passed in or assigned later."""
        problem = None if base._draws_problems else base.problem
        if (now := (made, problem, base.true_rate, base.true_shape)) == self._checked:
            return
        truths = self._truths_in(base.true_rate, base.true_shape)
        changes, (env_id, options) = [*truths, *self._changes_in(problem)], made
        self._journal.note("ids", env_id)
        self._journal.note("departures", *changes, *options)
        # The ages applied in another problem, or on another menu, say nothing about this score.
        is_alike = not changes and getattr(base, "menu", None) == self._journal.scorer.menu
        self._checked, self._is_sampled = now, is_alike

    def _changes_in(self, problem: Problem | None) -> list[str]:
        if problem is None or self.problem is None:
            return [] if problem == self.problem else ["problem"]
        changed = [f for f in PROBLEM_FIELDS if getattr(problem, f) != getattr(self.problem, f)]
        if problem.effective_min_age == self.problem.effective_min_age:
            return [name for name in changed if name != "min_age"]
        return changed

    def _truths_in(self, rate: float | None, shape: float | None) -> list[str]:
        is_usual = shape is None or (self.problem is not None and shape == self.problem.shape)
        return ([] if rate is None else ["true_rate"]) + ([] if is_usual else ["true_shape"])

    def _departures_in(self, env_id: str, options: Mapping[str, object]) -> tuple[str, ...]:
        """Those of an id and its options, other than in the problem and the hidden truth."""
        names = options.keys() - _PLUMBING - _PROBLEM_OPTIONS - {"true_rate", "true_shape"}
        changed = [name for name in sorted(names) if options[name] is not None]
        if changed:
            usual = self._rules.make_env(self._column).unwrapped
            changed = [name for name in changed if options[name] != getattr(usual, name, None)]
        return (*changed, "env_id") if env_id != self._rules.env_id else tuple(changed)


def _column_of(track: Track, name: str, problem: Problem | None) -> Scenario:
    """The scenario of a task that a user made, which may have any problem."""
    try:
        column = track.scenario(name)
    except ValueError:
        first = track.columns[0]
        if first != Scenario(first.name, first.problem):  # here a name says more than a problem
            raise
        column = Scenario(name, problem)
    if column.dataset is not None and problem != column.problem:
        raise ValueError(
            f"the datasets of the {track.name} track come from one problem, so it takes no other. "
            f"Pass {column.problem}."
        )
    return column if problem is None else column.on(problem)


@contextmanager
def running(
    track: Track,
    scenarios: Sequence[str],
    row: str,
    seed: int,
    steps: int,
    *,
    folder: Path,
    scratch: Path,
    departures: Collection[str] = (),
    keep: Keep,
) -> Iterator[Task]:
    """The task of a real run, whose process is watched for the length of the block.

    Args:
        scenarios: Those on which the agent is scored. The curve is for the first.
        row: The name of the agent, with its settings.
        scratch: A folder that the caller removes, however the process ends.
        departures: Those that are known beforehand.
        keep: Gets the runs from `submit`, to complete and store them, and returns their records.
    """
    first, *others = scenarios
    journal = Journal.new(steps, Scorer(track, track.scenario(first)), scratch)
    task = Task.__new__(Task)
    task._start(journal, seed, folder, _Opening(row, others, departures, noticed, keep))
    try:
        with watching(Path(journal.path, "departures")), excused(False):
            yield task
    finally:
        journal.close()
