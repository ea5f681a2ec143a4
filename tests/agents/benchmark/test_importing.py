"""An agent's file sees what it would see under `python agent.py`, which is the reference here."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from agents._tracks import CONTROL
from agents.benchmark._run import processes
from agents.benchmark._run.jobs import SignatureJob
from agents.benchmark._run.own import OwnAgent
from tests.agents.benchmark.folders import put

MERGE = '__path__ = __import__("pkgutil").extend_path(__path__, __name__)\n'
AGENT = """
import argparse, importlib, json, sys
import agents.benchmark, baselines.mine, net, nets.deep, tabulate
from agents import GREETING
from agents.lru import WHO

parser = argparse.ArgumentParser()
parser.add_argument("--lr", default=0.1)
SEEN = [
    *(net.WHO, nets.deep.WHO, tabulate.WHO, baselines.mine.WHO, WHO, GREETING),
    *(importlib.import_module("la" + "te").WHO, agents.benchmark.Task.__name__),
    *(parser.parse_args().lr, sys.argv),
]

def train(task, seen=SEEN): ...

if __name__ == "__main__":
    print(json.dumps(SEEN))
"""


def loaded(path):
    return processes.JobProcess(SignatureJob(OwnAgent.read(path, 10, CONTROL))).outcome()


@pytest.mark.slow
def test_imports_and_arguments_are_those_of_python_itself(tmp_path, monkeypatch):
    shared = ["net.py", "late.py", "nets/__init__.py", "nets/deep.py"]
    for name in [*shared, "tabulate.py", "agents/lru.py", "baselines/mine.py"]:
        put(tmp_path / "home" / name, b"WHO = 'beside'\ntabulate = None")
    for name in shared:
        put(tmp_path / "other" / name, b"WHO = 'other'")
    put(tmp_path / "home/agents/__init__.py", f"{MERGE}GREETING = 'hello'".encode())
    put(tmp_path / "working/json.py", b"raise SystemExit('the working directory')")
    (agent := tmp_path / "home/mine.py").write_text(AGENT)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "other"))
    monkeypatch.syspath_prepend(tmp_path / "other")
    monkeypatch.chdir(tmp_path / "working")
    by_python = json.loads(subprocess.check_output([sys.executable, agent]))
    assert by_python.count("beside") == 6
    assert loaded(agent).records[0]["defaults"]["seen"] == by_python


def test_a_module_that_one_of_ours_would_hide_is_refused(in_process):
    put(Path("agents/benchmark.py"), b"")
    Path("mine.py").write_text("import agents.benchmark\ndef train(task): ...")
    assert "agents/benchmark.py has the name of" in loaded(Path("mine.py")).cause
