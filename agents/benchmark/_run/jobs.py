"""The units of work. A job returns its records, and writes only to the folders that it is given."""

import errno
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from agents._learners import Learner
from agents._measure import Curve, Scorer
from agents._records.formats import Record, Run
from agents._records.saved import pack
from agents._tracks import Track
from agents.benchmark._results import place, run_name
from agents.benchmark._run.fingerprint import logging_reads
from agents.benchmark._run.own import OwnAgent, OwnScript
from agents.benchmark._scored import baselines_record, scored_runs
from agents.benchmark._task import Task, running
from baselines._shared import plain_data

MOST_FILES = 2000  # in a fingerprint


@dataclass(frozen=True)
class Finished:
    """`records` has one for each of the job's `paths`."""

    records: list[Record]


@dataclass(frozen=True)
class Failed:
    cause: str
    details: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failed":
        return cls(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))


@dataclass(frozen=True)
class BaselinesJob:
    """Score the heuristics on one scenario."""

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
        return Finished([asdict(self.recipe.signature(scratch))])


@dataclass(frozen=True)
class RunJob:
    """Train one agent from one seed, and score it. Only `family` has several scenarios a run.

    `agent` is the whole name of the row, and `departures` are those that are known beforehand.
    """

    track: Track
    scenarios: tuple[str, ...]
    agent: str
    seed: int
    recipe: Learner | OwnAgent | OwnScript
    departures: tuple[str, ...] = ()

    @property
    def paths(self) -> list[str]:
        name = run_name(self.agent, self.seed)
        return [f"{place(self.track, each)}/{name}" for each in self.scenarios]

    @property
    def name(self) -> str:
        return f"{place(self.track, self.scenarios[0])}/{self.agent}-{self.seed}"

    @property
    def settings(self) -> Record:
        return plain_data(self.recipe if isinstance(self.recipe, Learner) else self.recipe.settings)

    def perform(self, scratch: Path, folder: Path) -> Finished:
        start = time.process_time()
        if isinstance(self.recipe, Learner):
            return Finished([self._record(it, start) for it in self._ours(self.recipe, folder)])
        assert isinstance(self.recipe, OwnAgent)
        records: list[Record] = []
        with self.opened(scratch, folder, records.extend) as task:
            self.recipe.train(task, scratch)
        return Finished(records)

    @contextmanager
    def opened(
        self, scratch: Path, folder: Path, store: Callable[[list[Record]], None]
    ) -> Iterator[Task]:
        """The task of a user's agent, for the command and for `open_run` alike.

        When an agent is submitted, `store` gets the finished records.
        """
        recipe, start = self.recipe, time.process_time()
        assert not isinstance(recipe, Learner)

        def keep(scored: list[Run]) -> list[Record]:
            for run in scored:
                recipe.sign(run, reads.digests())
            store(records := [self._record(run, start) for run in scored])
            return records

        about = self.track, self.scenarios, self.agent, self.seed, recipe.steps
        with (
            logging_reads(recipe.project, scratch) as reads,
            running(
                *about, folder=folder, scratch=scratch, departures=self.departures, keep=keep
            ) as task,
        ):
            yield task

    def _record(self, run: Run, start: float) -> Record:
        run.settings, run.cpu_seconds = self.settings, round(time.process_time() - start, 1)
        files = run.files
        # A dataset of many files must not crowd out the configs, which lie in the upper folders.
        kept = sorted(files, key=lambda it: (it.removeprefix("./").count("/"), it))[:MOST_FILES]
        run.files = {name: files[name] for name in sorted(kept)}
        run.read_before = [name for name in run.read_before if name in run.files]
        if len(files) > MOST_FILES:
            run.warnings.append(
                f"The run read {len(files):,} files, and its fingerprint holds only {MOST_FILES:,} "
                "of them, so a change in the others will not be noticed. Name those that do not "
                "matter in ignore, or in --ignore."
            )
        return run.record()

    def _ours(self, learner: Learner, folder: Path) -> list[Run]:
        learner.require_installed()
        track, scenario = self.track, self.track.scenario(self.scenarios[0])
        curve = Curve(Scorer(track, scenario, learner.env_id), learner.steps)
        training = track.training(scenario, learner, self.seed, offer=curve.offer, log=curve.log)
        model = learner.train(training)
        pack(model, self.agent.partition("[")[0], learner, self.seed, track, scenario).save(folder)
        agent, steps = learner.agent_of(model), model.num_timesteps
        about = self.scenarios[1:], self.agent, self.seed
        return scored_runs(curve.scorer, *about, agent, steps, curve, self.departures)


Job = BaselinesJob | RunJob
Outcome = Finished | Failed


def attempt(job: Job | SignatureJob, scratch: Path, folder: Path) -> Outcome:
    """A fault comes back as text, since an exception may not pickle."""
    try:
        return job.perform(scratch, folder)
    except (Exception, SystemExit) as error:
        failed = Failed.of(error)
        if isinstance(error, EOFError):
            hint = "If that was a prompt, use a file or a variable: a run has no terminal"
            return Failed(f"{failed.cause}. {hint}", f"{failed.details}{hint}.\n")
        is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        if is_full and getattr(error, "filename", None) is None:
            places = f"The run writes to {folder} and {scratch}"
            return Failed(f"{failed.cause}. {places}", f"{failed.details}{places}.\n")
        return failed
