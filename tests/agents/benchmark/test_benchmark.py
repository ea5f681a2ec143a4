import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import tempfile
import textwrap
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from age_env import SCENARIOS, Problem
from agents.benchmark import SCENARIO_NAMES, read_results
from agents.benchmark._run import processes
from agents.benchmark._run.jobs import RunJob
from agents.benchmark._run.plan import plan
from baselines.scoring import evaluate
from tests.agents.support import (
    AGE_RL,
    EXAMPLE,
    ROOT,
    age_rl,
    agent_file,
    contents,
    edit,
    is_alive,
    refusal,
    rival_agents,
    started_folder,
    strict_json,
    wait_for,
)

LEAVES_FILES = """
import atexit, threading
global LOG
LOG = open(task.folder / "log", "w")
LOG.write("left open")
atexit.register((task.folder / "last").write_text, "at exit")
"""
LEFT = {"log": b"left open", "last": b"at exit"}


def runs_in(jobs):
    return [job for job in jobs if isinstance(job, RunJob)]


def test_the_protocol_is_six_scenarios_by_three_algorithms_by_five_seeds_and_two_variants():
    runs = runs_in(plan())
    assert set(SCENARIO_NAMES) == set(SCENARIOS) - {"explore", "bold"}
    counts = Counter(job.agent for job in runs)
    assert counts == {"ppo": 30, "sac": 30, "td3": 30, "ppo_plain": 5, "ppo_raw": 5}
    assert {job.scenarios for job in runs if job.agent == "ppo_raw"} == {("default",)}


def test_subsets_run_what_they_name_once():
    jobs = plan(["vague", "vague"], ["ppo_raw"], [7, 7])
    assert [job.name for job in jobs] == ["vague/baselines", "vague/ppo_raw-7"]


def test_a_sweep_gives_a_column_and_its_heuristics_for_each_value():
    jobs = plan(algos=["ppo_raw"], seeds=[0], sweeps=["shape=4,4.0", "failure_cost=10"])
    column = "default[failure_cost=10,shape=4]"
    assert [job.name for job in jobs] == [f"{column}/baselines", f"{column}/ppo_raw-0"]


@pytest.mark.slow
def test_each_value_of_a_sweep_is_scored_against_its_own_optimum(in_process, capsys):
    agent = agent_file(Path("mine.py"), "assert task.problem.failure_cost in (5, 20)")
    flags = ("--agent", agent, "--seeds", 0, "--env", "failure_cost=5,20", "--workers", 1)
    strict_json(capsys, "benchmark", *flags, "--out", "out")
    results = read_results("out")
    for cost in (5, 20):
        name = f"default[failure_cost={cost}]"
        exact = evaluate(Problem(failure_cost=cost), lambda b, c, t: 0.5).regret
        assert results.scores("mine", [name]) == pytest.approx(exact, abs=1e-6)
        assert results.baselines[name]["problem"]["failure_cost"] == cost


@pytest.mark.slow
def test_quick_mode_runs_every_algorithm_from_an_empty_folder(in_process, tmp_path, capsys):
    flags = ("benchmark", "--quick", "--seeds", 0, "--workers", 1, "--out", tmp_path)
    printed = strict_json(capsys, *flags)
    assert [run["agent"] for run in printed["runs"]] == ["ppo", "sac", "td3"]
    cells = {cell["policy"]: cell["regret"] for cell in printed["table"]}
    assert cells["certainty_equivalent"] == pytest.approx(25.26177 / 24.71638842 - 1, abs=2e-5)
    assert all(run["curve"] for run in read_results(tmp_path).runs)
    assert (tmp_path / "weights/default/sac-0/model.zip").exists()
    before = contents(tmp_path)
    assert age_rl(*flags) == 0
    assert "0 jobs to do, 4 already done" in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_failed_runs_are_reported_stop_no_others_and_are_tried_again(
    tmp_path, capfd, request, monkeypatch
):
    """Processes are slow to start, so these also show how each one is set up and how it ends."""
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    monkeypatch.delenv("NPROC", raising=False)
    monkeypatch.setenv("MKL_NUM_THREADS", "3")
    out, broken = started_folder(tmp_path / "out"), tmp_path / "broken"
    broken.touch()
    body = f"""
        import os, sys
        if os.path.exists({str(broken)!r}):
            print("chatter")
            assert "torch" not in sys.modules
            names = "XLA_PYTHON_CLIENT_PREALLOCATE", "NPROC", "MKL_NUM_THREADS"
            assert [os.environ[name] for name in names] == ["false", "1", "3"]
{textwrap.indent(LEAVES_FILES, 12 * " ")}
            if task.seed == 0:
                os._exit(9)
            if task.seed == 1:
                raise KeyError("my bug")
    """
    flags = ("--agent", agent_file(tmp_path / "mine.py", body), "--seeds", 0, 1, 2)
    flags = ("benchmark", "--quick", *flags, "--workers", 1, "--out", out)
    printed = strict_json(capfd, *flags, status=1)
    assert printed["failed"] == [
        {"job": "default/mine-0", "cause": "its process died, with exit code 9"},
        {"job": "default/mine-1", "cause": "KeyError: 'my bug'"},
    ]
    assert "Traceback" in (out / "default/mine-1.log").read_text()
    (run,) = printed["runs"]
    assert run["risk"] == pytest.approx(evaluate(Problem(), lambda b, c, t: 0.52).risk)
    assert contents(out / "weights/default/mine-1") == LEFT
    assert contents(out / "weights/default/mine-2") == LEFT
    broken.unlink()
    request.getfixturevalue("in_process")
    request.getfixturevalue("unscored")
    assert len(strict_json(capfd, *flags)["runs"]) == 3
    assert not list(out.rglob("*.log"))


@pytest.mark.slow
def test_a_killed_benchmark_resumes_and_leaves_no_lock(in_process, unscored, tmp_path, capsys):
    out, stall = started_folder(tmp_path / "out"), tmp_path / "stall"
    stall.touch()
    stalled = tmp_path / "stalled"
    body = f"""
        import os, time
        while task.seed == 1 and os.path.exists({str(stall)!r}):
            open({str(stalled)!r}, "a").close()
            time.sleep(0.05)
    """
    flags = ["benchmark", "--quick", "--agent", agent_file(tmp_path / "mine.py", body)]
    flags += ["--seeds", "0", "1", "--workers", "1", "--out", out]

    (scratch := tmp_path / "scratch").mkdir()
    process = psutil.Popen([*AGE_RL, *flags], env=os.environ | {"TMPDIR": str(scratch)})
    try:
        # Between two runs there is no worker, so the first one's result is no sign of the second.
        wait_for(stalled.exists)
        workers = process.children()
        assert "another age-rl benchmark is running" in refusal(capsys, *flags)
    finally:
        process.kill()
    assert process.wait() == -signal.SIGKILL
    assert workers
    wait_for(lambda: not any(map(is_alive, workers)))
    assert not list(scratch.glob("age-rl-*"))
    finished = contents(out)
    assert "default/mine-0.json" in finished
    stall.unlink()

    assert age_rl(*flags) == 0
    assert [run["seed"] for run in read_results(out).runs] == [0, 1]
    assert finished.items() <= contents(out).items()


@pytest.mark.slow
def test_ctrl_z_stops_the_runs_and_their_timeout(tmp_path):
    out, pid, go = started_folder(tmp_path / "out"), tmp_path / "pid", tmp_path / "go"
    body = f"""
        import os, time
        os.symlink(str(os.getpid()), {str(pid)!r})
        while not os.path.exists({str(go)!r}):
            time.sleep(0.05)
    """
    # The command's clock jumps by a day while it is stopped.
    clock = (
        "import os, time; real = time.monotonic; "
        f"time.monotonic = lambda: real() + 86400 * os.path.exists({str(go)!r}); {AGE_RL[2]}"
    )
    flags = ["--quick", "--agent", agent_file(tmp_path / "mine.py", body), "--seeds", "0"]
    command = psutil.Popen(
        [*AGE_RL[:2], clock, "benchmark", *flags, "--timeout", "1000", "--out", out]
    )
    try:
        wait_for(pid.is_symlink)
        both = command, psutil.Process(int(pid.readlink().name))
        command.send_signal(signal.SIGTSTP)
        wait_for(lambda: all(each.status() == psutil.STATUS_STOPPED for each in both))
        go.touch()
        command.send_signal(signal.SIGCONT)
        assert command.wait(120) == 0
    finally:
        with suppress(psutil.NoSuchProcess):
            command.kill()


@pytest.mark.slow
def test_a_command_that_is_killed_as_it_writes_leaves_no_damaged_file(tmp_path):
    out = started_folder(tmp_path / "out")
    flags = ["benchmark", "--quick", "--agent", agent_file(tmp_path / "mine.py"), "--out", out]
    sabotage = "import os; os.fsync = lambda file: (os.ftruncate(file, 9), os.kill(os.getpid(), 9))"
    command = [*AGE_RL[:2], f"{sabotage}; {AGE_RL[2]}", *flags, "--seeds", "0"]
    assert subprocess.run(command).returncode == -signal.SIGKILL
    assert read_results(out).runs == []


def test_a_folder_of_other_settings_is_refused_and_left_alone(tmp_path, capsys):
    out = shutil.copytree(EXAMPLE, tmp_path / "out")
    for path in out.glob("default/ppo-*.json"):
        edit(path, settings=json.loads(path.read_text())["settings"] | {"learning_rate": 1.0})
    before = contents(out)
    assert "learning_rate" in refusal(capsys, "benchmark", "--quick", "--seeds", 5, "--out", out)
    assert "with --quick" in refusal(capsys, "benchmark", "--algos", "sac", "--out", out)
    changed = agent_file(tmp_path / "own_agent.py")
    assert "the source" in refusal(capsys, "benchmark", "--quick", "--agent", changed, "--out", out)
    assert "holds other files" in refusal(capsys, "benchmark", "--out", tmp_path)
    assert contents(out) == before
    edit(out / "benchmark.json", protocol=0)
    assert "protocol 0" in refusal(capsys, "benchmark", "--quick", "--out", out)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--scenarios", "nope"], "cheap_failure"),
        (["--track", "nope"], "memory"),
        (["--track", "memory", "--algos", "sac"], "pass --track control or explore"),
        (["--track", "raw", "--scenarios", "bold"], "Choose from default, vague"),
        (["--scenarios", "bold"], "pass --track explore"),
        (["--seeds", "-1"], "seed must be"),
        (["--workers", "0"], "--workers must be"),
        (["--steps", "0"], "steps must be"),
        (["--timeout", "nan"], "--timeout must be"),
        (["--set", "lr"], "as in lr=0.001,0.003"),
        (["--set", "lr=1,,2"], "cannot read"),
        (["--set", "steps=5"], "--steps"),
        (["--set", "noise=1", "noise=2"], "twice"),
        (["--set", "lr=0.1"], "Choose from num_envs, learning_rate"),
        (["--algos", "ppo", "--set", "learning_rate=0.1,-1"], "learning_rate must be"),
        (["--algos", "ppo", "--set", "expected_stop=no"], "Pass True or False"),
        (["--set", *(f"x{n}=1,2" for n in range(60))], "the limit is 256"),
        (["--agent", "mine.py", "--set", "lr=1"], "keyword argument of train"),
        (["--agent", "needy.py"], "Pass --set lr=VALUE"),
        (["--agent", "needy.py", "--set", f"lr={'x' * 1000}"], "shorter values"),
        (["--agent", "empty.py"], "has no train(task)"),
        (["--agent", "absent.py"], "not a .py file"),
        (["--agent", "myopic.py"], "cannot name an agent"),
        (["--agent", "=1+1.py"], "cannot name an agent"),
        (["--agent", "unfinished.py"], "not valid Python"),
        (["--agent", "mine.py", "./mine.py"], "two agents"),
        (["--agent", "mine.py", "other/Mine.py"], "differ only in case"),
        (["--track", "offline", "--steps", "1000000000"], "past the limit"),
        (["--env", "shape"], "as in discount_rate=0.1,0.03"),
        (["--env", "shap=3"], "Choose from actions, shape"),
        (["--env", "machines=4"], "scale track"),
        (["--env", "shape=3,x"], "must be a number"),
        (["--env", "shape=3,0.5"], "shape must be"),
        (["--env", "discount_rate=0"], "discount_rate"),
        (["--env", *(f"x{n}=1,2" for n in range(60))], "the limit is 64"),
        (["--track", "scale", "--env", "machines=2,2.5"], "machines must be"),
        (["--track", "family", "--env", "shape=3"], "draws its own problems"),
        (["--track", "offline", "--env", "shape=3"], "has its own datasets"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(
    flags, words, in_process, tmp_path, capsys
):
    (tmp_path / "needy.py").write_text("def train(task, lr): ...")
    (tmp_path / "empty.py").touch()
    (tmp_path / "other").mkdir()
    for name in ("myopic.py", "=1+1.py", "mine.py", "other/Mine.py"):
        agent_file(tmp_path / name)
    agent_file(tmp_path / "unfinished.py", "if")
    assert words in refusal(capsys, "benchmark", *flags, "--out", "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def train(task): pass", "Return a policy"),
        ("def train(task): raise SystemExit(0)", "SystemExit"),
        ("def train(task): raise OSError(28, 'No space')", "No space. The run writes to /"),
        ("def train(task): return lambda b, c, t: b * float('nan')", "returned NaN"),
    ],
)
def test_a_faulty_agent_fails_with_its_cause(source, words, own_run):
    assert words in own_run(source).cause


@pytest.mark.parametrize("flag", ["--out", "--tensorboard"])
def test_a_folder_that_cannot_be_written_is_found_before_training(flag, in_process, capsys):
    agent = agent_file(Path("mine.py"), "open('trained', 'w')")
    folders = {"--out": "out", flag: agent / "below_a_file"}
    flags = [word for pair in folders.items() for word in pair]
    assert f"Pass another folder as {flag}" in refusal(
        capsys, "benchmark", "--agent", agent, *flags
    )
    assert not Path("trained").exists()


def test_a_run_that_hangs_times_out_and_leaves_nothing_behind(tmp_path, monkeypatch, capsys):
    out, scratch = started_folder(tmp_path / "out"), tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    agent = agent_file(tmp_path / "mine.py", "import time; time.sleep(1000)")
    flags = ("--quick", "--agent", agent, "--seeds", 0, "--steps", 7, "--timeout", 0.3)
    before = set(psutil.Process().children())
    (failed,) = strict_json(capsys, "benchmark", *flags, "--out", out, status=1)["failed"]
    assert "--timeout of 0.3 s" in failed["cause"]
    assert read_results(out).failed == [
        {"scenario": "default", "agent": "mine[steps=7]", "seed": 0}
    ]
    assert set(psutil.Process().children()) <= before
    assert list(scratch.iterdir()) == []


@pytest.mark.slow
def test_a_thread_that_never_ends_costs_neither_the_run_nor_its_files(
    tmp_path, monkeypatch, capsys
):
    body = LEAVES_FILES + "threading.Thread(target=threading.Event().wait).start()"
    monkeypatch.setattr(processes, "EXIT_SECONDS", 5.0)
    out, agent = started_folder(tmp_path / "out"), agent_file(tmp_path / "mine.py", body)
    assert age_rl("benchmark", "--quick", "--agent", agent, "--seeds", 0, "--out", out) == 0
    assert contents(out / "weights/default/mine-0") == LEFT
    assert "so it is interrupted" in capsys.readouterr().err


@pytest.mark.slow
def test_a_prompt_at_the_terminal_fails_the_run_with_its_cause(tmp_path):
    out = started_folder(tmp_path / "out")
    agent = agent_file(tmp_path / "mine.py", "import getpass; getpass.getpass()")
    flags = ["benchmark", "--quick", "--agent", agent, "--seeds", "0", "--timeout", "60"]
    at_terminal = f"import os; os.login_tty(0); {AGE_RL[2]}"
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", at_terminal, *flags, "--out", out]
    with open(ours), open(theirs):
        done = subprocess.run(command, stdin=theirs, stdout=theirs, stderr=theirs)
    assert done.returncode == 1
    assert "a run has no terminal" in (out / "default/mine-0.log").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("to_all", [False, True])
def test_sigterm_at_a_runs_start_leaves_no_folder_and_no_traceback(to_all, tmp_path):
    out, scratch = started_folder(tmp_path / "out"), tmp_path / "scratch"
    scratch.mkdir()
    flags = ["--quick", "--agent", agent_file(tmp_path / "mine.py"), "--seeds", "0", "--out", out]
    command = psutil.Popen(
        [*AGE_RL, "benchmark", *flags],
        env=os.environ | {"TMPDIR": str(scratch)},
        stderr=subprocess.PIPE,
    )

    def has_loaded_numpy(child):
        return any("numpy" in each.path for each in child.memory_maps())

    wait_for(lambda: list(scratch.glob("*/job")) and any(map(has_loaded_numpy, command.children())))
    for each in [command, *(command.children() if to_all else ())]:
        each.terminate()
    assert b"Traceback" not in command.communicate()[1]
    assert list(scratch.iterdir()) == []


@pytest.mark.slow
def test_each_run_has_its_own_modules(tmp_path):
    out = started_folder(tmp_path / "out")
    flags = ("--quick", "--agent", *rival_agents(tmp_path), "--out", out)
    assert age_rl("benchmark", *flags, "--workers", 1) == 0
    assert [run["ages"][0][0] for run in read_results(out).runs] == [0.5, 0.5, 0.7, 0.7]


@pytest.mark.slow
def test_the_example_agent_learns(own_run):
    (record,) = own_run((ROOT / "examples/own_agent.py").read_text(), steps=2_000_000)
    assert 2_000_000 <= record["steps"] < 2_000_250  # the step of the batch that gets there
    untrained = evaluate(Problem(), lambda b, c, t: 0.01 + (b / c) ** 0.25)
    assert record["regret"] < untrained.regret / 3
    assert not {"departures", "warnings"} & record.keys()
