"""A real Dask scheduler and worker, on loopback."""

import json
import sys
from contextlib import suppress

import psutil
import pytest

from agents.benchmark import read_results
from tests.agents.support import (
    WITH_CHILDREN,
    agent_file,
    refusal,
    rival_agents,
    started_folder,
    strict_json,
    wait_for,
)

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def scheduler(tmp_path):
    elsewhere = tmp_path / "cluster"
    elsewhere.mkdir()
    file, processes = elsewhere / "scheduler.json", []

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *LOOPBACK]
        processes.append(psutil.Popen(command, cwd=elsewhere))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        address = json.loads(file.read_text())["address"]
        # As `dask worker` does by default: with several threads, and as a nanny's daemon.
        start("worker", address, "--nthreads", "2", "--local-directory", ".")
        yield address
    finally:
        for process in reversed(processes):
            for each in [process, *process.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
            process.wait()


@pytest.mark.filterwarnings("ignore:waiting for a worker")
def test_a_seed_gives_the_same_result_on_a_cluster(scheduler, tmp_path, monkeypatch, capsys):
    # Relative paths, which mean nothing in the workers' folder.
    monkeypatch.chdir(tmp_path)
    agent_file(tmp_path / "mine.py", "assert task.seed != 1, 'my bug'")
    agent_file(tmp_path / "sound.py")
    flags = (
        "benchmark",
        "--quick",
        "--algos",
        "ppo",
        "--agent",
        "mine.py",
        "sound.py",
        "--seed",
        1,
    )
    found = {}
    for name, where in (("here", ["--workers", 1]), ("there", ["--scheduler", scheduler])):
        started_folder(tmp_path / name)
        printed = strict_json(capsys, *flags, *where, "--out", name, status=1)
        assert printed["failed"] == [{"job": "default/mine-1", "cause": "AssertionError: my bug"}]
        found[name] = [run | {"cpu_seconds": 0} for run in read_results(name).runs]
    assert len(found["here"]) == 2
    assert found["there"] == found["here"]
    assert (tmp_path / "there/weights/default/ppo-1/model.zip").exists()


@pytest.mark.filterwarnings("ignore:waiting for a worker")
def test_runs_on_a_cluster_are_kept_apart(scheduler, tmp_path, capsys):
    tries = tmp_path / "tries"
    fatal = f"import os\nopen({str(tries)!r}, 'a').write('x')\nos._exit(9)"
    files = [agent_file(tmp_path / "fatal.py", fatal), *rival_agents(tmp_path)]
    (tmp_path / "parent.py").write_text(WITH_CHILDREN)
    flags = ("--agent", *files, tmp_path / "parent.py", "--seeds", 0, "--scheduler", scheduler)
    out = started_folder(tmp_path / "out")
    printed = strict_json(capsys, "benchmark", "--quick", *flags, "--out", out, status=1)
    assert [each["job"] for each in printed["failed"]] == ["default/fatal-0"]
    assert tries.read_text() == "x"
    runs = {run["agent"]: run for run in read_results(out).runs}
    assert [runs[name]["ages"][0][0] for name in ("alpha", "beta")] == [0.5, 0.7]
    assert runs["parent"]["steps"] == 14


@pytest.mark.filterwarnings("ignore:waiting for a worker")
def test_a_run_that_ends_its_worker_fails_no_other(scheduler, tmp_path, capsys):
    tries, begun = tmp_path / "tries", tmp_path / "begun"
    # The worker is this test's own, and goes down while the healthy run is under way on it.
    fatal = f"""
        import os, time
        while not os.path.exists({str(begun)!r}):
            time.sleep(0.05)
        with open({str(tries)!r}, "a") as file:
            file.write("x")
        os.kill(os.getppid(), 9)
        time.sleep(100)
    """
    beside = f"""
        import os, time
        if not os.path.exists({str(begun)!r}):
            open({str(begun)!r}, "w").close()
            time.sleep(100)
    """
    bodies = {"fatal": fatal, "beside": beside, "behind": "pass"}
    files = [agent_file(tmp_path / f"{name}.py", body) for name, body in bodies.items()]
    flags = ("--agent", *files, "--seeds", 0, "--scheduler", scheduler)
    out = started_folder(tmp_path / "out")
    printed = strict_json(capsys, "benchmark", "--quick", *flags, "--out", out, status=1)
    (failed,) = printed["failed"]
    assert failed["job"] == "default/fatal-0"
    assert "lost twice" in failed["cause"]
    assert tries.read_text() == "xx"
    assert {run["agent"] for run in read_results(out).runs} == {"beside", "behind"}


def test_an_address_that_makes_no_sense_gets_one_line(tmp_path, capsys):
    flags = ("--quick", "--scheduler", "nonsense://", "--out", tmp_path / "out")
    assert "no Dask scheduler" in refusal(capsys, "benchmark", *flags)
