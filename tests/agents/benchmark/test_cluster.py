"""A real Dask scheduler and worker, on loopback."""

import json
import shutil
import signal
import sys
from contextlib import contextmanager, suppress
from subprocess import PIPE

import psutil
import pytest

from agents.benchmark import read_results
from agents.benchmark._run.shipping import Snapshot
from tests.agents.benchmark.folders import put
from tests.agents.support import (
    AGE_RL,
    WITH_CHILDREN,
    agent_file,
    contents,
    is_alive,
    refusal,
    started_folder,
    strict_json,
    wait_for,
)

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

pytestmark = pytest.mark.filterwarnings("ignore:waiting for a worker")


@contextmanager
def started_cluster(folder):
    """Its address, and the scheduler's process."""
    file, processes = folder / "scheduler.json", []

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *LOOPBACK]
        processes.append(psutil.Popen(command, cwd=folder))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        address = json.loads(file.read_text())["address"]
        # As `dask worker` does by default: with several threads, and as a nanny's daemon.
        start("worker", address, "--nthreads", "2", "--local-directory", ".")
        yield address, processes[0]
    finally:
        for process in reversed(processes):
            with suppress(psutil.NoSuchProcess):
                for each in [process, *process.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        each.kill()
            process.wait()


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with started_cluster(tmp_path_factory.mktemp("cluster")) as (address, _):
        yield address


@pytest.mark.slow
def test_modules_go_to_a_worker_and_files_come_back(scheduler, in_process, tmp_path, capsys):
    # It takes its module away before it imports it, as on a worker that shares no disk.
    imports = (
        f"import os\n    os.remove({str(tmp_path / 'config.py')!r})\n    from config import AGE"
    )
    source = WITH_CHILDREN.replace("return lambda b, c, t: 0.5", "return lambda b, c, t: AGE")
    (tmp_path / "parent.py").write_text(
        source.replace("train(task):", f"train(task):\n    {imports}")
    )
    (tmp_path / "config.py").write_text("AGE = 0.7")
    out = started_folder(tmp_path / "out")
    flags = ("--quick", "--agent", "parent.py", "--seeds", 0, "--scheduler", scheduler)
    strict_json(capsys, "benchmark", *flags, "--out", "out")
    (run,) = read_results(out).runs
    assert (run["steps"], run["ages"][0][0], run.get("departures")) == (14, 0.7, None)
    assert b"parent" in contents(out)["weights/default/parent-0/deep/model.pickle"]


@pytest.mark.slow
def test_config_files_go_to_a_worker_that_lacks_them(scheduler, tmp_path, monkeypatch, capsys):
    body = """
        import json, pathlib
        beside = json.loads(pathlib.Path(__file__).with_name("age.json").read_text())
        shift = json.load(open("conf/shift.json"))
        return lambda b, c, t: beside + shift
    """
    for name, text in {"code/age.json": "0.5", "work/conf/shift.json": "0.25"}.items():
        put(tmp_path / name, text.encode())
    agent, take = agent_file(tmp_path / "code/mine.py", body), Snapshot.take

    def take_and_remove(project):
        snapshot = take(project)
        shutil.rmtree(tmp_path / "code")
        shutil.rmtree(tmp_path / "work/conf")
        return snapshot

    monkeypatch.setattr(Snapshot, "take", take_and_remove)
    monkeypatch.chdir(tmp_path / "work")
    out = started_folder(tmp_path / "out")
    flags = ("--quick", "--agent", agent, "--seeds", 0, "--scheduler", scheduler, "--out", out)
    strict_json(capsys, "benchmark", *flags)
    (run,) = read_results(out).runs
    assert (run["ages"][0][0], list(run["files"])) == (0.75, ["./conf/shift.json", "age.json"])


@contextmanager
def hanging_command(address, folder):
    """The command's process, and that of its run on the worker."""
    pid = folder / "pid"
    body = f"import os, time\nos.symlink(str(os.getpid()), {str(pid)!r})\ntime.sleep(1000)"
    flags = ["--agent", agent_file(folder / "hangs.py", body), "--seeds", "0"]
    flags += ["--quick", "--scheduler", address, "--out", started_folder(folder / "out")]
    # A shell's background job inherits a SIGINT that is ignored.
    listens = f"import signal; signal.signal(2, signal.default_int_handler); {AGE_RL[2]}"
    command = psutil.Popen([*AGE_RL[:2], listens, "benchmark", *flags], stderr=PIPE, text=True)
    try:
        wait_for(pid.is_symlink)
        yield command, psutil.Process(int(pid.readlink().name))
    finally:
        with suppress(psutil.NoSuchProcess):
            command.kill()
        command.wait()


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_command_that_is_stopped_ends_its_runs(how, scheduler, tmp_path):
    with hanging_command(scheduler, tmp_path) as (command, run):
        command.send_signal(how)
        said = command.communicate(timeout=120)[1]
        assert how == signal.SIGKILL or said.endswith("age-rl: interrupted\n")
        wait_for(lambda: not is_alive(run))


@pytest.mark.slow
def test_a_scheduler_that_dies_is_named_and_the_runs_end(tmp_path):
    with (
        started_cluster(tmp_path) as (address, scheduler),
        hanging_command(address, tmp_path) as (command, run),
    ):
        scheduler.kill()
        said = command.communicate(timeout=120)[1]
        assert f"scheduler at {address} was lost" in said.splitlines()[-1]
        assert "Traceback" not in said
        wait_for(lambda: not is_alive(run))
    assert read_results(tmp_path / "out").failed == []


@pytest.mark.slow
def test_a_seed_gives_the_same_result_on_a_cluster(scheduler, in_process, tmp_path, capsys):
    source = "def train(task, noise=1):\n assert noise < 1, 'my bug'\n return lambda b, c, t: noise"
    (tmp_path / "mine.py").write_text(source)
    agent_file(tmp_path / "hangs.py", "import time; time.sleep(1000)")
    flags = ("benchmark", "--quick", "--algos", "ppo", "--agent", "mine.py", "--seed", 1)
    found = {}
    for name, where in (("here", ["--workers", 1]), ("there", ["--scheduler", scheduler])):
        started_folder(tmp_path / name)
        strict_json(capsys, *flags, "--set", "noise=0.2", *where, "--out", name)
        found[name] = [run | {"cpu_seconds": 0} for run in read_results(name).runs]
    assert len(found["here"]) == 2
    assert found["there"] == found["here"]
    assert list(tmp_path.glob("there/weights/default/ppo_noise=0.2_*-1/model.zip"))
    there = ("benchmark", "--quick", "--seed", 1, "--scheduler", scheduler, "--out", "there")
    for flags, cause in ((["mine.py"], "my bug"), (["hangs.py", "--timeout", 0.3], "timed out")):
        (failed,) = strict_json(capsys, *there, "--agent", *flags, status=1)["failed"]
        assert cause in failed["cause"]


@pytest.mark.slow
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
