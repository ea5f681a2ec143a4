"""What goes to a Dask worker, and what comes back."""

import os
import shutil
from pathlib import Path

import pytest

from agents.benchmark._run import shipping
from agents.benchmark._run.project import Project
from agents.benchmark._run.shipping import Snapshot, pack_folder, unpack_folder
from tests.agents.benchmark.folders import put
from tests.agents.support import contents

SENT = {"code/mine.py": b"1", "code/conf/net.yaml": b"2", "work/config.json": b"3"}
KEPT = {
    "code/big.npy": bytes(10**6 + 1),
    "code/.secrets.json": b"",
    "work/key.pem": b"",
    "work/private.json": b"",
    "work/env/pyvenv.cfg": b"",
}


@pytest.fixture
def snapshot(tmp_path):
    for name, content in (SENT | KEPT).items():
        put(tmp_path / "here" / name, content)
    return Snapshot.take(Project(tmp_path / "here/code", tmp_path / "here/work", ("private.*",)))


def test_a_worker_without_the_files_gets_the_small_ones(snapshot, tmp_path):
    shutil.rmtree(tmp_path / "here")
    project = snapshot.unpack(tmp_path / "there")
    assert contents(project.home.parent) == SENT
    assert project.name_of(project.working / "config.json") == "./config.json"


def test_a_shared_disk_is_used_but_for_files_that_differ(snapshot, tmp_path):
    assert snapshot.unpack(tmp_path / "there") == snapshot.project
    (tmp_path / "here/code/conf/net.yaml").write_text("stale")
    project = snapshot.unpack(tmp_path / "there")
    assert (project.home / "conf/net.yaml").read_text() == "2"
    assert (project.home / "big.npy").read_bytes() == KEPT["code/big.npy"]
    assert project.name_of(project.home / "big.npy") == "big.npy"


def test_a_project_with_too_many_files_is_warned_of(snapshot, monkeypatch):
    monkeypatch.setattr(shipping, "_MOST_LOOKED_AT", 3)
    with pytest.warns(UserWarning, match="too many files"):
        Snapshot.take(snapshot.project)


def test_links_in_a_runs_folder_lead_to_the_same_content_afterwards(tmp_path):
    there, here = tmp_path / "there", tmp_path / "here"
    put(there / "step_9/model", b"inside")
    put(tmp_path / "logs/deep/events", b"outside")
    (there / "latest").symlink_to(there / "step_9")
    (there / "logs").symlink_to(tmp_path / "logs")
    (tmp_path / "logs/deep/circle").symlink_to(tmp_path / "logs")
    (there / "broken").symlink_to("absent")
    packed = pack_folder(there)
    shutil.rmtree(there)
    shutil.rmtree(tmp_path / "logs")
    unpack_folder(packed, here)
    assert (here / "latest/model").read_text() == "inside"
    assert (here / "logs/deep/events").read_text() == "outside"
    assert [os.readlink(here / name) for name in ("latest", "broken")] == ["step_9", "absent"]


def test_a_folder_too_large_to_send_stays_on_its_worker(tmp_path, monkeypatch):
    monkeypatch.setattr(shipping, "MOST_BYTES_BACK", 3)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    put(tmp_path / "run/weights", b"1234")
    files = pack_folder(tmp_path / "run")
    (kept,) = Path(tmp_path).glob("age-rl-kept-*/run/weights")
    assert str(kept.parent) in files["TOO_LARGE.txt"].decode()
