"""The units of work. A job stores nothing: it returns all that is to be stored."""

import time
import traceback
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from age_env._shared import watching
from agents._runs.measure import Curve, belief_policy, floor_scores, mean_score, measure, numbers_of
from agents._runs.records import Record, new_record, package_versions
from agents._runs.saved import PackedAgent, pack
from agents._runs.settings import Settings, require_training
from agents._runs.tracks import CONTROL, Track
from agents.benchmark._results import place, sample_ages
from agents.benchmark._run.own import OwnAgent
from agents.benchmark._task import Task
from baselines._shared import shared_oracle


@dataclass(frozen=True)
class Finished:
    """`records` has one for each of the job's `paths`."""

    records: list[Record]
    agent: PackedAgent | None = None


@dataclass(frozen=True)
class Failed:
    cause: str
    details: str = ""


@dataclass(frozen=True)
class BaselinesJob:
    """Score the simple rules on one scenario."""

    track: Track
    scenario: str

    @property
    def name(self) -> str:
        return f"{place(self.track, self.scenario)}/baselines"

    @property
    def paths(self) -> list[str]:
        return [self.name]

    def perform(self, scratch: Path) -> Finished:
        problem = self.track.training_problem(self.scenario)
        record = _record(
            "baselines",
            self.track,
            {},
            scenario=self.scenario,
            problem=problem,
            scores=floor_scores(self.track, self.track.problems(self.scenario)),
            ages=problem and sample_ages(problem, shared_oracle(problem)),
            versions=package_versions(),
        )
        return Finished([record])


@dataclass(frozen=True)
class _Trained:
    actor: Any
    env_id: str
    steps: int
    curve: Curve
    packed: PackedAgent | None = None
    departures: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class RunJob:
    """Train one agent from one seed, and score it. Only `family` has several scenarios a run."""

    track: Track
    scenarios: tuple[str, ...]
    agent: str
    seed: int
    recipe: Settings | OwnAgent

    @property
    def paths(self) -> list[str]:
        return [f"{place(self.track, each)}/{self.agent}-{self.seed}" for each in self.scenarios]

    @property
    def name(self) -> str:
        return self.paths[0]

    @property
    def settings(self) -> Any:
        return self.recipe.settings if isinstance(self.recipe, OwnAgent) else self.recipe

    def perform(self, scratch: Path) -> Finished:
        start, recipe = time.process_time(), self.recipe
        trained = self._own(recipe, scratch) if isinstance(recipe, OwnAgent) else self._ours(recipe)
        records = [self._scored(trained, scenario) for scenario in self.scenarios]
        seconds = round(time.process_time() - start, 1)
        return Finished([record | {"cpu_seconds": seconds} for record in records], trained.packed)

    def _own(self, recipe: OwnAgent, scratch: Path) -> _Trained:
        problem = self.track.training_problem(self.scenarios[0])
        task = Task(problem, self.seed, recipe.steps, self.track.name)
        with watching(scratch / "events") as events:
            actor = recipe.train(task, scratch)
        task._journal.require_within_budget()
        shown = set() if self.track.hides_belief else {"render"}
        departures = sorted({*task._journal.notes("departures"), *events} - shown)
        return _Trained(actor, task._id_for(actor), task.steps_taken, task._curve, None, departures)

    def _ours(self, settings: Settings) -> _Trained:
        require_training(settings.algorithm)
        from agents import _learners as learn

        problem, env_id = self.track.training_problem(self.scenarios[0]), settings.env_id
        curve = Curve(self.track.problems(self.scenarios[0]), settings.steps)
        model = learn.train(problem, settings, self.seed, partial(curve.offer, env_id=env_id))
        packed = pack(model, self.agent, problem, settings, self.seed, self.track.name)
        return _Trained(learn.agent_of(model), env_id, model.num_timesteps, curve, packed)

    def _scored(self, trained: _Trained, scenario: str) -> Record:
        actor, env_id = trained.actor, trained.env_id
        scores = [measure(self.agent, p, actor, env_id) for p in self.track.problems(scenario)]
        score, problem = mean_score(scores), self.track.training_problem(scenario)
        additions: Record = {"departures": trained.departures} if trained.departures else {}
        ages = None
        if problem is None or score.method == "play":
            additions["regrets"] = [each.regret for each in scores]
        else:
            ages = sample_ages(problem, belief_policy(problem, actor, env_id))
        on_curve = self.track.problems(scenario) == trained.curve.problems
        return _record(
            "run",
            self.track,
            additions,
            scenario=scenario,
            agent=self.agent,
            seed=self.seed,
            steps=trained.steps,
            **numbers_of(score),
            curve=trained.curve.points if on_curve else [],
            ages=ages,
            problem=problem,
            settings=self.settings,
            versions=package_versions(),
        )


def _record(kind: str, track: Track, additions: Record, **content: Any) -> Record:
    """`additions` are what format version 1 has no place for."""
    if track == CONTROL and not additions:
        return new_record(kind, **content)
    return new_record(kind, version=2, track=track.name, **content, **additions)


Job = BaselinesJob | RunJob
Outcome = Finished | Failed


def attempt(job: Job, scratch: Path) -> Outcome:
    """A fault comes back as text, since an exception may not pickle."""
    try:
        return job.perform(scratch)
    except (Exception, SystemExit) as error:
        return Failed(f"{type(error).__name__}: {error}", traceback.format_exc())
