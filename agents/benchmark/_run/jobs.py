"""The units of work. A job returns its records, and writes only to the folders that it is given."""

import time
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents._learners import Learner
from agents._runs.measure import Curve, Scorer
from agents._runs.records import Record
from agents._runs.saved import pack
from agents._runs.tracks import Track
from agents.benchmark._results import place, run_name
from agents.benchmark._run.own import OwnAgent
from agents.benchmark._scored import baselines_record, scored_records
from agents.benchmark._task import running
from baselines._shared import plain_data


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
        return Finished([baselines_record(self.track, self.scenario)])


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
            records = self._own(self.recipe, scratch, folder)
        else:
            records = self._ours(self.recipe, folder)
        seconds = round(time.process_time() - start, 1)
        added = {"settings": plain_data(self.settings), "cpu_seconds": seconds}
        return Finished([record | added for record in records])

    def _own(self, recipe: OwnAgent, scratch: Path, folder: Path) -> list[Record]:
        records: list[Record] = []

        def keep(scored: list[Record]) -> list[Record]:
            imported = recipe.imported_from_disk(scratch)
            records.extend(each | ({"imported": imported} if imported else {}) for each in scored)
            return records

        about = self.track, self.scenarios, self.agent, self.seed, recipe.steps
        with running(
            *about, folder=folder, scratch=scratch, departures=self.departures, keep=keep
        ) as task:
            task.submit(recipe.train(task, scratch))
        return records

    def _ours(self, learner: Learner, folder: Path) -> list[Record]:
        learner.require_installed()
        track, scenario = self.track, self.track.scenario(self.scenarios[0])
        curve = Curve(Scorer(track, scenario, learner.env_id), learner.steps)
        training = track.training(scenario, learner, self.seed, offer=curve.offer, log=curve.log)
        model = learner.train(training)
        pack(model, self.agent.partition("[")[0], learner, self.seed, track, scenario).save(folder)
        agent, steps = learner.agent_of(model), model.num_timesteps
        about = self.scenarios[1:], self.agent, self.seed
        return scored_records(curve.scorer, *about, agent, steps, curve, self.departures)


Job = BaselinesJob | RunJob
Outcome = Finished | Failed


def attempt(job: Job | SignatureJob, scratch: Path, folder: Path) -> Outcome:
    """A fault comes back as text, since an exception may not pickle."""
    try:
        return job.perform(scratch, folder)
    except (Exception, SystemExit) as error:
        return Failed(f"{type(error).__name__}: {error}", traceback.format_exc())
