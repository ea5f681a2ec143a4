"""A run in the user's own process."""

import errno
import fcntl
import importlib
import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from argparse import Namespace
from collections import UserList
from contextlib import closing
from dataclasses import make_dataclass
from hashlib import sha256
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from age_env import Problem
from agents.benchmark import open_run, read_results
from agents.benchmark._results import PUBLISHED
from agents.benchmark._run import fingerprint, jobs, opening
from baselines.oracle import solve
from baselines.scoring import evaluate
from tests.agents.benchmark.folders import put
from tests.agents.support import age_rl, contents, wait_for

pytestmark = [
    pytest.mark.usefixtures("in_process"),
    pytest.mark.filterwarnings("ignore:this process has no script"),
]


def policy(b, c, t):
    return 0.5


def run(name="mine", inside=lambda task: None, **options):
    with open_run("out", name, **options) as task:
        inside(task)
        return task.submit(policy)


def edit_elsewhere(text, *paths):
    """As an editor does, unseen by this process."""
    subprocess.run(["tee", *paths], input=text.encode(), stdout=subprocess.DEVNULL, check=True)


def step(env):
    env.reset(seed=0)
    env.step(np.zeros(env.action_space.shape))


def test_a_submitted_agent_is_an_ordinary_run_beside_its_heuristics():
    def train(task):
        assert (task.seed, task.steps, task.problem) == (3, 2_000_000, Problem())
        step(task.make_env(10))
        task.log(loss=0.25)
        (task.folder / "weights").write_text("w")

    record = run(inside=train, seed=3, settings={"lr": 0.1}, tensorboard="board")
    results = read_results("out")
    assert results.runs == [record]
    assert record["regret"] == pytest.approx(evaluate(Problem(), policy).regret, abs=1e-6)
    assert (record["steps"], record["settings"]["lr"], record.get("departures")) == (10, 0.1, None)
    assert results.scores("best_fixed_ratio") == pytest.approx(0.0117, abs=1e-4)
    assert Path("out/weights/default/mine-3/weights").exists()
    events = EventAccumulator("board/default/mine-3").Reload()
    assert [(each.step, each.value) for each in events.Scalars("loss")] == [(10, 0.25)]
    assert events.Scalars("regret")[-1].value == pytest.approx(record["regret"])


@pytest.mark.slow
def test_a_changed_scenario_gets_its_own_optimum_and_heuristics_once(monkeypatch):
    record = run(scenario="default[failure_cost=5.0]")
    cheaper = evaluate(Problem(failure_cost=5), policy)
    assert record["scenario"] == "default[failure_cost=5]"
    assert record["regret"] == pytest.approx(cheaper.regret, abs=1e-6)
    scores = read_results("out").baselines[record["scenario"]]["scores"]
    assert scores[1]["risk"] == pytest.approx(cheaper.risk / (1 + cheaper.regret))
    monkeypatch.setattr(jobs, "baselines_record", pytest.fail)
    run(scenario="default[failure_cost=5]", seed=1)


@pytest.mark.usefixtures("unscored")
class TestStoring:
    def test_a_run_that_exists_is_refused_before_training(self):
        run()
        before = contents(Path("out"))
        with pytest.raises(FileExistsError, match="default/mine-0 already exists"):
            run(inside=pytest.fail)
        assert contents(Path("out")) == before

    def test_a_difference_is_reported_before_the_run_is_said_to_exist(self):
        run(settings={"lr": 0.1})
        with pytest.raises(ValueError, match=r"lr \(0.1 and 0.3\)") as refusal:
            run(settings={"lr": 0.3})
        assert not isinstance(refusal.value, FileExistsError)

    def test_ctrl_c_is_no_failed_run(self):
        with pytest.raises(KeyboardInterrupt):
            run(inside=lambda task: signal.default_int_handler(signal.SIGINT, None))
        assert read_results("out").failed == []
        assert run()["seed"] == 0

    def test_a_run_that_archives_its_folder_keeps_its_lock(self, tmp_path_factory):
        def second_launch():
            opening._OPEN = threading.Lock()  # a forked copy of this one is held
            with pytest.raises(ValueError, match="has that run open"):
                run()

        def train(task):
            (task.folder / "weights").write_text("w")
            shutil.make_archive(tmp_path_factory.mktemp("archive") / "code", "zip", ".")
            (rival := multiprocessing.get_context("fork").Process(target=second_launch)).start()
            rival.join()
            assert (rival.exitcode, os.listdir(task.folder)) == (0, ["weights"])

        run(inside=train)

    def test_an_error_and_a_missing_submit_are_failed_runs_until_a_retry(self):
        with pytest.raises(ZeroDivisionError):
            run("mine[a=1]", lambda task: 1 / 0)
        with pytest.warns(UserWarning, match="without task.submit") as said:  # noqa: SIM117
            with open_run("out", "mine", seed=1):
                pass
        assert said[-1].filename == __file__
        failed = {(each["agent"], each["seed"]) for each in read_results("out").failed}
        assert failed == {("mine[a=1]", 0), ("mine", 1)}
        run("mine[a=1]")
        with pytest.raises(ZeroDivisionError):
            run(seed=1, inside=lambda task: (task.submit(policy), 1 / 0))
        assert (len(read_results("out").runs), read_results("out").failed) == (2, [])

    def test_one_run_leaks_nothing_into_the_next(self):
        def stray(task):
            Path("first.json").read_text()
            step(gym.make("AgeReplacement-v0"))
            step(task.make_env(5))
            solve(Problem(), 1e-2)

        Path("first.json").write_text("1")
        environment = dict(os.environ)
        first = run(inside=stray)
        assert dict(os.environ) == environment
        step(gym.make("AgeReplacement-v0"))
        second = run(seed=1)
        assert (first["departures"], first["steps"]) == (["oracle", "uncounted_steps"], 5)
        assert (second.get("departures"), second["steps"], second.get("files")) == (None, 0, None)

    def test_a_run_inside_another_is_refused(self):
        def nest(task):
            with pytest.raises(ValueError, match="has a run open already"):
                run(seed=1)

        assert run(inside=nest)["seed"] == 0

    def test_another_budget_has_its_own_row_and_a_departure(self):
        record = run("mine[a=1]", steps=500, settings={"steps": 7})
        assert (record["agent"], record["departures"]) == ("mine[a=1,steps=500]", ["steps"])
        assert (record["settings"]["steps"], record["settings"]["train.steps"]) == (500, 7)
        assert run(steps=2_000_000)["agent"] == "mine"

    def test_a_family_run_fills_both_scenarios_with_the_published_heuristics(self):
        with pytest.raises(KeyError):
            run(track="family", inside=lambda task: {}[0])
        assert [each["scenario"] for each in read_results("out").failed] == ["test", "beyond"]
        name = "family/beyond/baselines.json"
        assert Path("out", name).read_bytes() == (PUBLISHED / name).read_bytes()

    def test_names_that_differ_only_in_case_are_refused(self):
        run("easy")
        with pytest.raises(ValueError, match="differ only in case"):
            run("Easy", seed=1)

    @pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
    @pytest.mark.parametrize("has_links", [True, False])
    def test_a_disk_without_locks_works_and_overwrites_nothing(
        self, number, has_links, monkeypatch
    ):
        def lacking(*_):
            raise OSError(number, os.strerror(number))

        for name in ("lockf", "fcntl"):
            monkeypatch.setattr(fcntl, name, lacking)
        if not has_links:
            monkeypatch.setattr(os, "link", lacking)
        with pytest.warns(UserWarning, match="has no file locks"):
            run()
        rival = Path("out/default/mine-1.json")
        with pytest.warns(UserWarning, match="no file locks"), pytest.raises(FileExistsError):
            run(seed=1, inside=lambda task: rival.write_text("theirs"))
        assert rival.read_text() == "theirs"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"name": "ppo"}, "my_ppo"),
        ({"name": "../up"}, "cannot name an agent"),
        ({"name": None}, "cannot name an agent"),
        ({"track": "nope"}, "Choose from control"),
        ({"scenario": "bold"}, "Choose from default"),
        ({"scenario": "default[shape=0.5]"}, "shape"),
        ({"seed": -1}, "seed must be"),
        ({"track": "offline", "steps": 10**9}, "past the limit"),
        ({"settings": [1]}, "must be a dict"),
        ({"settings": {"data": "x" * 10**6}}, "leave the large ones out"),
        ({"source": "absent.py"}, "source=__file__"),
        ({"ignore": [1]}, "list of names"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(options, words):
    with pytest.raises(ValueError, match=words):
        run(**options)
    assert not Path("out").exists()


@pytest.mark.usefixtures("unscored")
class TestLikeRuns:
    def test_the_runs_own_coordinates_and_ignored_settings_do_not_split_a_row(self):
        for seed, scenario in enumerate(["default", "vague"]):
            log = {"dir": Path(f"logs/{seed}"), "every": 5}
            flags = Namespace(seed=seed, scenario=scenario, track="control", log=log, lr=0.1)
            flags.results = [Path("out").absolute(), "out/"][seed]
            record = run(seed=seed, scenario=scenario, settings=flags, ignore="log.dir")
            assert record["settings"] == {"steps": 2_000_000, "log": {"every": 5}, "lr": 0.1}
        flags.lr = 0.3
        with pytest.raises(ValueError, match=r"lr \(0.1 and 0.3\)"):
            run(seed=2, settings=flags, ignore="log.dir", inside=pytest.fail)
        run(seed=100, settings=flags)

    def test_settings_of_any_kind_are_recorded_in_full(self):
        values = {"w": np.arange(2000), "l": UserList([1, np.float32(2)]), "x": np.nan, "f": len}
        settings = make_dataclass("Config", values)(**values)
        assert run(settings=settings)["settings"] == {
            **{"steps": 2_000_000, "w": list(range(2000)), "l": [1, 2.0]},
            **{"x": "nan", "f": "<built-in function len>"},
        }

    @pytest.mark.parametrize("before_the_block", [True, False])
    def test_an_edited_config_is_refused(self, before_the_block):
        config = Path("config.json")

        def reading(seed, **options):
            if before_the_block:
                config.read_text()
                return run(seed=seed, **options)
            return run(seed=seed, inside=lambda task: config.read_text(), **options)

        config.write_text("1")
        assert reading(0)["files"] == {"config.json": sha256(b"1").hexdigest()}
        config.write_text("2")
        with pytest.raises(ValueError, match=r"\(config.json\)"):
            reading(1, ignore=["config"])
        assert "files" not in reading(1, ignore=["*.json"])

    def test_a_file_read_before_one_launch_does_not_bind_a_launch_that_never_read_it(self):
        def launch(seed, *names):
            for name in names:
                Path(name).read_text()
            run(seed=seed)

        def exit_code(*arguments):
            child = multiprocessing.get_context("fork").Process(target=launch, args=arguments)
            child.start()
            child.join()
            return child.exitcode

        edit_elsewhere("1", "a.yaml", "b.yaml")
        assert exit_code(0, "a.yaml", "b.yaml") == 0
        edit_elsewhere("22", "b.yaml")
        assert exit_code(1, "a.yaml") == 0
        with pytest.raises(ValueError, match=r"\(b.yaml\)"):
            launch(2, "a.yaml", "b.yaml")

    def test_without_a_script_it_warns_once_and_the_table_says_so(self, capsys):
        with pytest.warns(UserWarning, match="source=__file__") as said:
            run(), run(seed=1)
        assert [each.filename for each in said] == [__file__]
        assert age_rl("report", "out") == 0
        assert "mine have no hash of their script" in " ".join(capsys.readouterr().out.split())

    @pytest.mark.filterwarnings("error")
    def test_source_names_the_script(self):
        Path("train.py").write_text("A = 1")
        record = run(source="train.py")
        assert record["settings"]["source_sha256"] == sha256(b"A = 1").hexdigest()
        assert "no_source" not in record
        Path("other.py").write_text("A = 2")
        with pytest.raises(ValueError, match=r"\(the source\)"):
            run(seed=1, source="other.py")

    def test_a_file_has_the_hash_of_what_was_read_though_it_is_edited_at_once(self, monkeypatch):
        # A process hashes only its first few hundred files early, and other tests have read those.
        monkeypatch.setattr(fingerprint, "_hashed", {})
        monkeypatch.syspath_prepend(Path.cwd())
        early, again, module = Path("early.json"), Path("again.json"), Path("hasty_net.py")
        for path in (early, again, module):
            path.write_text("1")
        early.read_text(), again.read_text(), importlib.import_module("hasty_net")
        try:
            edit_elsewhere("22", early, again, module)
            module.read_text()  # as a warning or a traceback would
            record = run(inside=lambda task: again.read_text())
        finally:
            del sys.modules["hasty_net"]
        old, new = sha256(b"1").hexdigest(), sha256(b"22").hexdigest()
        assert record["files"] == {"again.json": new, "early.json": old}
        assert record["settings"]["modules"] == {"hasty_net.py": old}

    def test_a_module_has_the_hash_of_the_code_that_is_running(self, monkeypatch):
        monkeypatch.syspath_prepend(Path.cwd())
        Path("small_net.py").write_text("A = 1")
        try:
            module = importlib.import_module("small_net")
            assert run()["settings"]["modules"] == {"small_net.py": sha256(b"A = 1").hexdigest()}
            Path("small_net.py").write_text("A = 22")
            run(seed=1)
            importlib.reload(module)
            with pytest.raises(ValueError, match=r"\(small_net.py\)"):
                run(seed=2)
        finally:
            del sys.modules["small_net"]

    def test_outputs_results_caches_and_packages_are_not_inputs(self):
        inputs = ["conf/benchmark.json", "data.npy"]
        others = ["env/pyvenv.cfg", "env/lib/x.json", ".cache/x", "x/site-packages/y", "all.json"]
        for name in inputs + others:
            put(Path(name), b"{}")
        run("earlier")
        Path("all.json").write_text(Path("all.json").read_text())

        def train(task):
            for path in (task.folder / "a.json", Path("log.txt"), Path("part")):
                path.write_text("mine")
                path.read_text()
            Path("part").rename("moved.json")
            subprocess.run(["sh", "-c", "sleep 0.02; echo mine > best.pt"], check=True)
            for name in [*inputs, *others[:-1], "best.pt", "moved.json"]:
                Path(name).read_text()
            read_results("out")

        assert list(run(inside=train)["files"]) == inputs

    def test_too_many_files_are_warned_of(self, monkeypatch):
        monkeypatch.setattr(jobs, "MOST_FILES", 1)
        for name in "ab":
            Path(name).touch()
            Path(name).read_text()
        with pytest.warns(UserWarning, match="read 2 files"):
            record = run()
        assert list(record["files"]) == ["a"]
        assert "read 2 files" in record["warnings"][0]


def test_a_full_disk_names_the_file_and_leaves_no_part(monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left on device: '.*out/benchmark.json'"):
        run()
    assert list(Path("out").iterdir()) == []


def test_only_a_process_that_imports_open_run_has_its_files_watched():
    program = """
import sys
hooks = []
sys.addaudithook(lambda event, _: event == "sys.addaudithook" and hooks.append(event))
from agents.benchmark import Task, read_results
from agents._cli.main import main
read_results("published", "raw")
assert not hooks
from agents.benchmark import open_run
assert len(hooks) == 1
"""
    subprocess.run([sys.executable, "-c", program], check=True)


SCRIPT = """
import json, multiprocessing, os, pathlib, sys, time
from agents.benchmark import open_run

def read():
    open(pathlib.Path(__file__).with_name("child.json")).close()

if __name__ == "__main__":
    seed, age = int(sys.argv[1]), json.load(open("config.json"))
    pathlib.Path(f"ready-{seed}").touch()
    while not os.path.exists("go"):
        time.sleep(0.001)
    with open_run("out", "mine", seed=seed) as task:
        if os.path.exists("stall"):
            if os.fork():
                pathlib.Path("stalled").touch()
            sys.stdin.read()
            os._exit(0)
        if seed == 0:
            (child := multiprocessing.get_context("spawn").Process(target=read)).start()
            child.join()
        task.submit(lambda b, c, t: age)
"""


def start_script(seed):
    command = [sys.executable, "code/train.py", str(seed)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, env=os.environ | {"TMPDIR": "scratch"})


@pytest.fixture
def script():
    Path("scratch").mkdir()
    for name, text in {"code/train.py": SCRIPT, "code/child.json": "", "config.json": "1"}.items():
        put(Path(name), text.encode())


@pytest.mark.slow
def test_an_array_of_scripts_fills_one_new_folder(script):
    array = [start_script(seed) for seed in range(3)]
    wait_for(lambda: len(list(Path().glob("ready-*"))) == 3)
    Path("go").touch()
    for each in array:
        each.communicate()
        assert each.returncode == 0
    runs = read_results("out").runs
    assert {each["settings"]["source_sha256"] for each in runs} == {
        sha256(SCRIPT.encode()).hexdigest()
    }
    assert [list(each["files"]) for each in runs] == [
        ["./config.json", "child.json"],
        *[["./config.json"]] * 2,
    ]
    assert json.loads(Path("out/default/baselines.json").read_text())["scores"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_script_leaves_nothing_and_blocks_no_retry_though_its_child_lives_on(
    number, script, unscored
):
    Path("go").touch()
    Path("stall").touch()
    process = start_script(0)
    with closing(process.stdin):
        try:
            wait_for(Path("stalled").exists)
            with pytest.raises(ValueError, match="has that run open"):
                run()
        finally:
            process.send_signal(number)
        assert process.wait() == -number
        assert run()["seed"] == 0
    wait_for(lambda: not os.listdir("scratch"))


FORK_SERVER = """
import multiprocessing
from age_env import Problem
from agents.benchmark import open_run
from baselines.oracle import solve

def work(name):
    open(name).close()
    if name == "2.json":
        solve(Problem(), 1e-2)

def in_a_worker(name):
    (child := multiprocessing.get_context("forkserver").Process(target=work, args=[name])).start()
    child.join()

if __name__ == "__main__":
    in_a_worker("0.json")
    for seed in (1, 2):
        with open_run("out", "mine", seed=seed) as task:
            in_a_worker(f"{seed}.json")
            task.submit(lambda b, c, t: 0.5)
"""


@pytest.mark.slow
def test_the_workers_of_a_fork_server_that_started_earlier_are_watched():
    edit_elsewhere(FORK_SERVER, "train.py", "0.json", "1.json", "2.json")
    subprocess.run([sys.executable, "train.py"], check=True)
    seen = [(list(each["files"]), each.get("departures")) for each in read_results("out").runs]
    assert seen == [(["1.json"], None), (["2.json"], ["oracle"])]


HYDRA = """
import hydra
from agents.benchmark import open_run

@hydra.main(config_path="conf", config_name="config", version_base=None)
def main(config):
    with open_run("out", config.opt.name, seed=config.seed, settings=config) as task:
        task.submit(lambda b, c, t: 0.5)

main()
"""


@pytest.mark.slow
def test_an_edit_to_one_option_of_a_hydra_multirun_refuses_that_option_alone():
    def multirun(seed):
        command = [sys.executable, "train.py", "-m", "opt=a,b", f"seed={seed}"]
        return subprocess.run(command, capture_output=True, text=True).stderr

    put(Path("conf/config.yaml"), b"defaults: [opt: a, _self_]\nseed: 0\nunused: ???")
    for name in "ab":
        put(Path(f"conf/opt/{name}.yaml"), f"name: {name}".encode())
    Path("train.py").write_text(HYDRA)
    multirun(0)
    Path("conf/opt/b.yaml").write_text("name: b\nlr: 1")
    assert "runs of b from other settings" in multirun(1)
    runs = [(each["agent"], each["seed"]) for each in read_results("out").runs]
    assert runs == [("a", 0), ("a", 1), ("b", 0)]
