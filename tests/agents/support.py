"""What the tests of `agents` share."""

import json
import shutil
import sys
import textwrap
import time
from pathlib import Path

import psutil
import pytest

from agents._cli.main import main
from tests.reference import DATA

ROOT = Path(__file__).parents[2]
EXAMPLE = DATA / "benchmark_v1"
AGE_RL = [sys.executable, "-c", "from agents._cli.main import main; raise SystemExit(main())"]


def age_rl(*argv):
    """The exit status, also where argparse exits."""
    try:
        return main([str(word) for word in argv])
    except SystemExit as stop:
        return stop.code


def strict_json(capsys, *argv, status=0):
    assert age_rl(*argv, "--json") == status
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def refusal(capsys, *argv):
    assert age_rl(*argv) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert err.count("\n") == 1
    return err


def started_folder(folder):
    """A quick benchmark whose heuristics, which take seconds, are scored already."""
    (folder / "default").mkdir(parents=True)
    for name in ("benchmark.json", "default/baselines.json"):
        shutil.copy(EXAMPLE / name, folder / name)
    return folder


def agent_file(path, body="pass"):
    """An agent that runs `body`, and then keeps one age that depends on its seed."""
    lines = f"{textwrap.dedent(body)}\nreturn lambda b, c, t: 0.5 + task.seed / 100\n"
    path.write_text("def train(task):\n" + textwrap.indent(lines, "    "))
    return path


def rival_agents(folder):
    """Two agents, each with a config.py of its own that also remembers earlier runs."""
    for name, age in (("alpha", 0.5), ("beta", 0.7)):
        (folder / name).mkdir()
        (folder / name / "config.py").write_text(f"AGE, RUNS = {age}, []")
        (folder / name / f"{name}.py").write_text(
            "import config\n"
            "def train(task):\n"
            "    config.RUNS.append(task.seed)\n"
            "    return lambda b, c, t: config.AGE * len(config.RUNS)\n"
        )
        yield folder / name / f"{name}.py"


# It counts its steps in a spawned process, and keeps an object of its own class.
WITH_CHILDREN = """
import multiprocessing, pickle

class Model:
    age = 0.5

def work(task):
    env = task.make_env()
    for seed in range(7):
        env.reset(seed=seed)
        env.step([0.0])

def train(task):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.map(work, [task, task])
    (task.folder / "deep").mkdir()
    (task.folder / "deep/model.pickle").write_bytes(pickle.dumps(Model()))
    return lambda b, c, t: 0.5
"""


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
