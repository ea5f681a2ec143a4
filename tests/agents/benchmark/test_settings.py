"""Grids, budgets, fingerprints, and what a run keeps."""

import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from agents._measure import Estimate, Scorer
from agents.benchmark import read_results
from agents.benchmark._results import is_row, run_name
from agents.benchmark._run import grid
from agents.benchmark._run.plan import plan
from tests.agents.support import age_rl, contents, refusal, started_folder
from tests.reference import DATA

pytestmark = pytest.mark.usefixtures("in_process", "unscored")

TUNABLE = """
import numpy as np

def train(task, age=0.5, *, width=32, act=np.tanh, most=np.inf, steps=3):
    env = task.make_env(100)
    env.reset(seed=0)
    while task.steps_taken < task.steps:
        env.step(np.zeros((100, 1)))
        task.checkpoint(lambda b, c, t: age)
    return lambda b, c, t: age
"""


def command(*flags, agent="mine.py"):
    if not Path("out").exists():
        started_folder(Path("out"))
    return "benchmark", "--quick", "--agent", agent, "--out", "out", *flags


def benchmark(*flags, **options):
    assert age_rl(*command(*flags, **options)) == 0
    return {(run["agent"], run["seed"]): run for run in read_results("out").runs}


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


def test_each_combination_is_a_row_with_all_its_settings(capsys):
    write({"mine.py": TUNABLE.replace("task.steps:", "0:")})
    flags = ("--set", "width=32", "age=0.5,0.7", "--seeds", 0)
    runs = benchmark(*flags)
    assert set(runs) == {("mine[age=0.5]", 0), ("mine[age=0.7]", 0)}
    run = runs["mine[age=0.7]", 0]
    assert (run["ages"][0][0], run["format_version"], run.get("departures")) == (0.7, 3, None)
    del run["settings"]["source_sha256"]
    theirs = {"age": 0.7, "width": 32, "act": "<ufunc 'tanh'>", "most": "inf", "train.steps": 3}
    assert run["settings"] == {"steps": 50_000, **theirs}
    benchmark("--set", "age=.70", "--seeds", 0)
    assert "0 jobs to do" in capsys.readouterr().err
    assert benchmark("--set", "age=0.5", "--seeds", 0)["mine", 0]["format_version"] == 1


def test_a_budget_has_its_own_row_a_mark_and_a_whole_curve(monkeypatch):
    regrets = iter(np.linspace(2, 1, 16))  # the scoring of points has tests of its own
    monkeypatch.setattr(
        Scorer, "quick", lambda scorer, agent: Estimate(next(regrets), 0.0, "evaluate")
    )
    write({"mine.py": TUNABLE})
    (run,) = benchmark("--steps", 3200, "--seeds", 0, "--tensorboard", "board").values()
    assert (run["agent"], run["departures"]) == ("mine[steps=3200]", ["steps"])
    points = [*run["curve"], run]
    assert points[0]["steps"] < 200  # on the track's own budget, no point would be due so early
    assert 3200 / 2 < points[-2]["steps"] < 3200 <= points[-1]["steps"]
    benchmark("--steps", 3200, "--seeds", 0, "--tensorboard", "board")  # logs nothing twice
    (folder,) = Path("board/default").iterdir()
    logged = EventAccumulator(str(folder)).Reload().Scalars("regret")
    assert [each.step for each in logged] == [each["steps"] for each in points]
    assert [each.value for each in logged] == pytest.approx([each["regret"] for each in points])


def test_a_built_in_agent_takes_settings_and_budgets():
    words = ["n_epochs=2", "actor=(4,4),[8]"]
    _, *jobs = plan(["default"], ["ppo"], [0], settings=words, budgets=[2_000_000, 10])
    assert [(job.agent, job.recipe.actor, job.recipe.steps, job.departures) for job in jobs] == [
        ("ppo[actor=(4,4),n_epochs=2]", (4, 4), 2_000_000, ()),
        ("ppo[actor=(4,4),n_epochs=2,steps=10]", (4, 4), 10, ("steps",)),
        ("ppo[actor=[8],n_epochs=2]", (8,), 2_000_000, ()),
        ("ppo[actor=[8],n_epochs=2,steps=10]", (8,), 10, ("steps",)),
    ]
    assert {job.recipe.options["n_epochs"] for job in jobs} == {2}


def values_of(text, default=None):
    found = grid.combinations("mine", grid.Signature({"x": default}), grid.parse([f"x={text}"]))
    return [values["x"] for values, _ in found], [labels for _, labels in found]


@pytest.mark.parametrize(
    ("text", "default", "values"),
    [
        ("1,1e-3,0.001,inf", 0.5, [1.0, 0.001, float("inf")]),
        ("1e5,2.5", 3, [100_000, 2.5]),
        ("true,0", True, [True, False]),
        ("relu,None,'1',007,a b,1#2", "tanh", ["relu", None, "1", "007", "a b", "1#2"]),
        ("(1,2),[3,[4]],'a,b'", None, [(1, 2), [3, [4]], "a,b"]),
    ],
)
def test_values_are_read_as_python_reads_them(text, default, values):
    assert repr(values_of(text, default)[0]) == repr(values)


PLAIN = st.text(st.characters(exclude_characters="'\""), max_size=9)
LEAVES = st.integers() | st.floats(-1e9, 1e9) | st.booleans() | PLAIN
VALUES = LEAVES | st.lists(LEAVES, max_size=3) | st.lists(LEAVES, max_size=3).map(tuple)


@given(st.lists(VALUES, min_size=2, max_size=4, unique_by=repr))
def test_any_values_get_rows_that_read_back_and_safe_files_of_their_own(values):
    read, labels = values_of(",".join(map(repr, values)))
    assert repr(read) == repr(values)
    assert repr(values_of(",".join(label[2:] for (label,) in labels))[0]) == repr(values)
    rows = [grid.row_name("mine", each) for each in labels]
    assert all(map(is_row, rows))
    names = {run_name(row, 0).lower() for row in rows}
    assert len(names) == len(values)
    assert all(name.isascii() and Path(name).name == name for name in names)


PROJECT = {
    "mine.py": (
        "import importlib\n"
        "def train(task):\n"
        "    from nets.small import AGE\n"
        "    late = importlib.import_module('la' + 'te')\n"
        "    return lambda b, c, t: AGE + late.SHIFT\n"
    ),
    "nets/__init__.py": "",
    "nets/small.py": "from .sizes import AGE",
    "nets/sizes.py": "from config import AGE",
    "config.py": "AGE = 0.5",
    "late.py": "SHIFT = 0",
    "unused.py": "",
}


def test_the_modules_that_an_agent_imports_are_its_fingerprint(capsys):
    write(PROJECT)
    (run,) = benchmark("--seeds", 0).values()
    assert {*run["settings"]["modules"]} == PROJECT.keys() - {"mine.py", "late.py", "unused.py"}
    capsys.readouterr()
    before = contents(Path("out"))
    for name in ("config.py", "nets/small.py", "late.py"):
        write({name: PROJECT[name] + "\n# edited"})
        assert f"({name})" in refusal(capsys, *command())
        write(PROJECT)
    assert contents(Path("out")) == before
    write({"unused.py": "# edited"})
    assert len(benchmark()) == 2
    write({"config.py": "AGE = 0.75"})  # Tuning runs never share a row with those.
    assert benchmark("--seeds", 100)["mine", 100]["ages"][0][0] == 0.75


def test_the_files_that_an_agent_reads_are_its_fingerprint_too(capsys):
    source = "def train(task):\n age = float(open('age.txt').read())\n return lambda b, c, t: age"
    write({"mine.py": source, "age.txt": "0.5", "unread.txt": ""})
    assert list(benchmark("--seeds", 0)["mine", 0]["files"]) == ["age.txt"]
    write({"age.txt": "0.05"})
    capsys.readouterr()
    assert "(age.txt)" in refusal(capsys, *command("--seeds", 1))
    assert "files" not in benchmark("--seeds", 1, "--ignore", "*.txt")["mine", 1]


def test_an_edit_during_a_command_does_not_reach_its_runs():
    edits = "def train(task):\n open('config.py', 'w').write('AGE = 9')\n import config\n"
    write({"mine.py": f"{edits} return lambda b, c, t: config.AGE", "config.py": "AGE = 0.5"})
    assert [run["ages"][0][0] for run in benchmark().values()] == [0.5, 0.5]


def test_a_folder_of_the_last_release_resumes(capsys):
    # Its agent, byte for byte. That release stored neither the default nor the module.
    source = (
        "import config\n\n\ndef train(task, shift=0.1):\n"
        "    return lambda b, c, t: config.AGE + shift + task.seed / 100\n"
    )
    write({"old.py": source, "config.py": "AGE = 0.5\n"})
    before = contents(shutil.copytree(DATA / "benchmark_own", Path("out")))
    assert [run["ages"][0][0] for run in benchmark(agent="old.py").values()] == [0.6, 0.61]
    said = capsys.readouterr().err
    assert "1 jobs to do" in said
    assert "no fingerprint of config.py" in said
    assert before.items() <= contents(Path("out")).items()


KEEPS = """
import pickle

class Model:
    def __call__(self, b, c, t):
        return 0.5

def train(task):
    (task.folder / "model.pickle").write_bytes(pickle.dumps(Model()))
    return Model()
"""


def test_a_class_of_the_agents_file_loads_again_from_its_folder(monkeypatch):
    write({"keeps.py": KEEPS})
    benchmark("--seeds", 0, agent="keeps.py")
    monkeypatch.syspath_prepend(Path.cwd())
    model = pickle.loads(Path("out/weights/default/keeps-0/model.pickle").read_bytes())
    del sys.modules["keeps"]
    assert model(1, 1, 0) == 0.5


def test_a_file_that_is_named_like_a_library_still_runs(capsys):
    write({"json.py": f"import json\nassert json.dumps\n{KEEPS}"})
    (run,) = benchmark("--seeds", 0, agent="json.py").values()
    assert "Rename the file" in run["warnings"][0]
    assert run["warnings"][0] in capsys.readouterr().err
