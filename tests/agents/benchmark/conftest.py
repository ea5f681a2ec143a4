"""Runs without processes of their own, for the tests that are not about isolation."""

import pickle
import sys
import tempfile
from pathlib import Path

import pytest

from agents._measure import Scorer
from agents._tracks import TRACKS
from agents.benchmark._run import processes
from agents.benchmark._run.jobs import RunJob, attempt
from agents.benchmark._run.own import OwnAgent
from baselines._shared import Score, optimum


@pytest.fixture
def in_process(tmp_path, monkeypatch):
    """Jobs share this process's imports and solves. Agents' files must be under `tmp_path`."""

    class Job:
        def __init__(self, job, folder=None, timeout=None):
            path, before = [*sys.path], set(sys.modules)
            with tempfile.TemporaryDirectory() as scratch:
                self._outcome = attempt(job, Path(scratch), (folder or Path(scratch)).absolute())
            sys.path[:] = path
            for name in sys.modules.keys() - before:
                module = sys.modules[name]
                if str(tmp_path) in str(
                    vars(module).get("__file__") or vars(module).get("__path__")
                ):
                    del sys.modules[name]

        def outcome(self):
            return pickle.loads(pickle.dumps(self._outcome))

        def kill(self):
            pass

    monkeypatch.setattr(processes, "JobProcess", Job)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def unscored(monkeypatch):
    """Skips the final scoring, which is most of a short run. Its ages and its curve are real."""

    real = Scorer.scores

    def scores(scorer, name, agent, episodes=None):
        if episodes:
            return real(scorer, name, agent, episodes)
        method = "play" if "Memory" in scorer.track.env_id else "evaluate"
        return [
            Score(name, 1.25 * optimum(problem), 0.25, 0.0, method)
            for problem in scorer.scenario.problems
        ]

    monkeypatch.setattr(Scorer, "scores", scores)


@pytest.fixture
def own_run(in_process, tmp_path):
    """The records of one run of this source, or its failure."""

    def run(source, track="control", scenarios=("default",), seed=0, steps=100):
        recipe = OwnAgent(str(tmp_path / "mine.py"), source.encode(), steps)
        job = RunJob(TRACKS[track], scenarios, "mine", seed, recipe)
        outcome = processes.JobProcess(job).outcome()
        return getattr(outcome, "records", outcome)

    return run
