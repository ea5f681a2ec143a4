"""The units of work. A job returns its records, and writes only to the folders that it is given."""

import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from age_env._shared import watching
from agents._learners import Learner
from agents._runs.measure import Curve, belief_policy, measure, numbers_of
from agents._runs.records import Record, new_record, package_versions
from agents._runs.saved import pack
from agents._runs.tracks import Track
from agents._tracks import mean_score
from agents.benchmark._journal import Journal
from agents.benchmark._results import is_name, place, run_name, sample_ages
from agents.benchmark._run.own import ROOT, OwnAgent
from agents.benchmark._task import Task
from baselines._shared import shared_oracle


@dataclass(frozen=True)
class Finished:
    """`records` has one for each of the job's `paths`."""

    records: list[Any]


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

    def perform(self, scratch: Path, folder: Path) -> Finished:
        problem = self.track.training_problem(self.scenario)
        record = _record(
            "baselines",
            self.track,
            {},
            scenario=self.scenario,
            problem=problem,
            scores=self.track.floors(self.track.scenario(self.scenario)),
            ages=problem and sample_ages(problem, shared_oracle(problem)),
            versions=package_versions(),
        )
        return Finished([record])


@dataclass(frozen=True)
class SignatureJob:
    """Find the settings that an own agent takes, which needs its file to be run."""

    recipe: OwnAgent

    @property
    def name(self) -> str:
        return Path(self.recipe.path).name

    def perform(self, scratch: Path, folder: Path) -> Finished:
        return Finished([self.recipe.signature(scratch)])


@dataclass(frozen=True)
class _Trained:
    actor: Any
    env_id: str
    steps: int
    curve: Curve
    notes: Record = field(default_factory=dict)


@dataclass(frozen=True)
class RunJob:
    """Train one agent from one seed, and score it. Only `family` has several scenarios a run.

    `agent` is the whole name of the row, and `departures` are those that are known beforehand.
    """

    track: Track
    scenarios: tuple[str, ...]
    agent: str
    seed: int
    recipe: Learner | OwnAgent
    departures: tuple[str, ...] = ()

    @property
    def paths(self) -> list[str]:
        name = run_name(self.agent, self.seed)
        return [f"{place(self.track, each)}/{name}" for each in self.scenarios]

    @property
    def name(self) -> str:
        return f"{place(self.track, self.scenarios[0])}/{self.agent}-{self.seed}"

    @property
    def settings(self) -> Any:
        return self.recipe.settings if isinstance(self.recipe, OwnAgent) else self.recipe

    def perform(self, scratch: Path, folder: Path) -> Finished:
        start = time.process_time()
        if isinstance(self.recipe, OwnAgent):
            trained = self._own(self.recipe, scratch, folder)
        else:
            trained = self._ours(self.recipe, folder)
        records = [self._scored(trained, scenario) for scenario in self.scenarios]
        seconds = round(time.process_time() - start, 1)
        return Finished([record | {"cpu_seconds": seconds} for record in records])

    def _own(self, recipe: OwnAgent, scratch: Path, folder: Path) -> _Trained:
        track, scenario = self.track, self.scenarios[0]
        problem = track.training_problem(scenario)
        task = Task(problem, self.seed, recipe.steps, track.name, folder=folder, scenario=scenario)
        # In the scratch folder, which is removed however the process ends.
        journal = task._journal = Journal.new(recipe.steps, scratch)
        with watching(scratch / "events") as events:
            actor = recipe.train(task, scratch)
        journal.require_within_budget()
        if not track.hides_belief:
            events.discard("render")
        if journal.notes("jax") == ["made"]:
            events.add("undeclared_steps")
        notes = {
            "departures": [*events, *journal.notes("departures")],
            "warnings": journal.notes("warnings"),
            "declared": "declared" in journal.notes("jax"),
            "imported": recipe.imported_from_disk(scratch),
        }
        steps = recipe.steps if track.is_offline else task.steps_taken
        return _Trained(actor, task._id_for(actor), steps, task._curve, notes)

    def _ours(self, learner: Learner, folder: Path) -> _Trained:
        learner.require_installed()
        track, scenario, env_id = self.track, self.track.scenario(self.scenarios[0]), learner.env_id
        curve = Curve(scenario.problems, learner.steps)
        offer = partial(curve.offer, env_id=env_id)
        model = learner.train(track.training(scenario, learner, self.seed, offer=offer))
        pack(model, self.agent.partition("[")[0], learner, self.seed, track, scenario).save(folder)
        return _Trained(learner.agent_of(model), env_id, model.num_timesteps, curve)

    def _scored(self, trained: _Trained, scenario: str) -> Record:
        actor, env_id, notes = trained.actor, trained.env_id, dict(trained.notes)
        with _our_warnings() as doubts:
            scores = [measure(self.agent, p, actor, env_id) for p in self.track.problems(scenario)]
        notes["warnings"] = list(dict.fromkeys([*notes.get("warnings", ()), *doubts]))
        notes["departures"] = sorted({*notes.get("departures", ()), *self.departures})
        score, problem = mean_score(scores), self.track.training_problem(scenario)
        ages = None
        if problem is None or score.method == "play":
            notes["regrets"] = [each.regret for each in scores]
        else:
            ages = sample_ages(problem, belief_policy(problem, actor, env_id))
        on_curve = self.track.problems(scenario) == trained.curve.problems
        return _record(
            "run",
            self.track,
            {key: note for key, note in notes.items() if note},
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


@contextmanager
def _our_warnings() -> Iterator[list[str]]:
    """Keep what scoring warns of, whatever the agent has silenced. Pass on other warnings."""
    ours: list[str] = []
    show = warnings.showwarning

    def sort(message: Any, category: Any, filename: str, *place: Any) -> None:
        packages = Path(filename).resolve().parents
        if category is not RuntimeWarning and {ROOT / "agents", ROOT / "baselines"} & {*packages}:
            ours.append(str(message))
        else:
            show(message, category, filename, *place)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning, module=r"(agents|baselines)\.")
        warnings.showwarning = sort  # type: ignore[assignment]
        yield ours


def _record(kind: str, track: Track, additions: Record, **content: Any) -> Record:
    """In the least format that can hold it. `additions` are what version 1 has no place for."""
    has_settings = not is_name(content.get("agent", kind))
    version = max(track.format_version, 3 if has_settings else 2 if additions else 1)
    if version == 1:
        return new_record(kind, **content)
    return new_record(kind, version=version, track=track.name, **content, **additions)


Job = BaselinesJob | RunJob
Outcome = Finished | Failed


def attempt(job: Job | SignatureJob, scratch: Path, folder: Path) -> Outcome:
    """A fault comes back as text, since an exception may not pickle."""
    try:
        return job.perform(scratch, folder)
    except (Exception, SystemExit) as error:
        return Failed(f"{type(error).__name__}: {error}", traceback.format_exc())
