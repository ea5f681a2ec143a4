"""The units of work. A job touches no file: it returns all that is to be stored."""

import contextlib
import sys
import threading
import time
import traceback
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from age_env import SCENARIOS
from agents._runs.measure import Curve, numbers_of, score
from agents._runs.records import Record, new_record, package_versions
from agents._runs.saved import PackedAgent, pack
from agents._runs.settings import Settings, require_training
from agents.benchmark._beliefs import sample_ages
from agents.benchmark._own import OwnAgent, Task
from baselines._shared import baseline_scores, shared_oracle
from baselines.scoring import as_policy

# Agents draw from global generators, so two runs in one process must take turns.
_TURN = threading.Lock()


@dataclass(frozen=True)
class Finished:
    record: Record
    agent: PackedAgent | None = None


@dataclass(frozen=True)
class Failed:
    cause: str
    details: str = ""


@dataclass(frozen=True)
class BaselinesJob:
    """Score the heuristics on one scenario."""

    scenario: str

    @property
    def name(self) -> str:
        return f"{self.scenario}/baselines"

    def perform(self) -> Finished:
        problem = SCENARIOS[self.scenario]
        record = new_record(
            "baselines",
            scenario=self.scenario,
            problem=problem,
            scores=baseline_scores(problem),
            ages=sample_ages(problem, shared_oracle(problem)),
            versions=package_versions(),
        )
        return Finished(record)


@dataclass(frozen=True)
class RunJob:
    """Train one agent on one scenario from one seed, and score its final policy."""

    scenario: str
    agent: str
    seed: int
    recipe: Settings | OwnAgent

    @property
    def name(self) -> str:
        return f"{self.scenario}/{self.agent}-{self.seed}"

    @property
    def settings(self) -> Any:
        return self.recipe.settings if isinstance(self.recipe, OwnAgent) else self.recipe

    def perform(self) -> Finished:
        problem, start = SCENARIOS[self.scenario], time.process_time()
        if isinstance(self.recipe, OwnAgent):
            task = Task(problem, self.seed, self.recipe.steps)
            policy = self.recipe.train(task)
            steps, curve, packed = task.steps_taken, task._curve, None
        else:
            require_training()
            from agents import _learners as learn

            curve = Curve(problem, self.recipe.steps)
            env = gym.make(self.recipe.env_id, problem=problem)
            model = learn.train(
                problem,
                self.recipe,
                self.seed,
                lambda steps, agent: curve.offer(steps, as_policy(agent, env)),
            )
            policy, steps = as_policy(learn.agent_of(model), env), model.num_timesteps
            packed = pack(model, self.agent, problem, self.recipe, self.seed)
        record = new_record(
            "run",
            scenario=self.scenario,
            agent=self.agent,
            seed=self.seed,
            steps=steps,
            **numbers_of(score(self.agent, problem, policy)),
            curve=curve.points,
            ages=sample_ages(problem, policy),
            problem=problem,
            settings=self.settings,
            versions=package_versions(),
            cpu_seconds=round(time.process_time() - start, 1),
        )
        return Finished(record, packed)


Job = BaselinesJob | RunJob
Outcome = Finished | Failed


def attempt(job: Job) -> Outcome:
    """What a worker calls. A fault comes back as text, since an exception may not pickle."""
    # What an agent prints must stay out of the table and the JSON.
    with _TURN, contextlib.redirect_stdout(sys.stderr):
        try:
            return job.perform()
        except (Exception, SystemExit) as error:
            return Failed(f"{type(error).__name__}: {error}", traceback.format_exc())
