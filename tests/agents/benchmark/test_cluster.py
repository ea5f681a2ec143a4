"""A real Dask scheduler and two workers, all on loopback."""

import json
import subprocess
import sys

import pytest

from agents.benchmark import read_results
from tests.agents.support import agent_file, refusal, started_folder, strict_json, wait_for

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def scheduler(tmp_path):
    elsewhere = tmp_path / "cluster"
    elsewhere.mkdir()
    file, processes = elsewhere / "scheduler.json", []

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *LOOPBACK]
        processes.append(subprocess.Popen(command, cwd=elsewhere))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            # Two threads, as `dask worker` gives by default: runs must not share a generator.
            start("worker", address, "--nthreads", "2", "--no-nanny", "--local-directory", ".")
        yield address
    finally:
        for process in reversed(processes):
            process.kill()
            process.wait()


@pytest.mark.filterwarnings("ignore:waiting for a worker")
def test_a_seed_gives_the_same_result_on_a_cluster(scheduler, tmp_path, monkeypatch, capsys):
    # Relative paths, which mean nothing in the workers' folder.
    monkeypatch.chdir(tmp_path)
    agent_file(tmp_path / "mine.py", "assert task.seed != 1, 'my bug'")
    flags = ("benchmark", "--quick", "--algos", "ppo", "--agent", "mine.py", "--seeds", 0, 1, 2)
    found = {}
    for name, where in (("here", ["--workers", 1]), ("there", ["--scheduler", scheduler])):
        started_folder(tmp_path / name)
        printed = strict_json(capsys, *flags, *where, "--out", name, status=1)
        assert printed["failed"] == [{"job": "default/mine-1", "cause": "AssertionError: my bug"}]
        found[name] = [run | {"cpu_seconds": 0} for run in read_results(name).runs]
    assert len(found["here"]) == 5
    assert found["there"] == found["here"]
    assert (tmp_path / "there/weights/default/ppo-2/model.zip").exists()


def test_an_address_that_makes_no_sense_gets_one_line(tmp_path, capsys):
    flags = ("--quick", "--scheduler", "nonsense://", "--out", tmp_path / "out")
    assert "no Dask scheduler" in refusal(capsys, "benchmark", *flags)
