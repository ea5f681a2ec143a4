"""What `make` does about the wrong Python, and about nightly builds."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def pretend_python(path, version):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\necho {version}\n")
    path.chmod(0o755)
    return path


def make_venv(venv, python):
    command = ["bash", ROOT / ".ci/make-venv", venv]
    variables = os.environ | {"PYTHON": str(python)}
    return subprocess.run(command, env=variables, capture_output=True, text=True)


@pytest.mark.parametrize("version", ["3.9", "3.10", "3.15"])
def test_the_wrong_python_is_named_before_anything_is_made(version, tmp_path):
    done = make_venv(tmp_path / "venv", pretend_python(tmp_path / "python", version))
    assert done.returncode == 1
    assert f"is Python {version}" in done.stderr
    assert "PYTHON=python3.11" in done.stderr
    assert not (tmp_path / "venv").exists()


@pytest.mark.slow
def test_a_venv_left_by_an_old_python_is_made_again_and_a_sound_one_is_kept(tmp_path):
    python, own_file = pretend_python(tmp_path / "bin/python", "3.9"), tmp_path / "own"
    (tmp_path / "pyvenv.cfg").touch()
    assert "It held 3.9" in make_venv(tmp_path, sys.executable).stdout
    version = subprocess.check_output([python, "-c", "import sys; print(sys.version)"], text=True)
    assert version.strip() == sys.version
    own_file.touch()
    assert make_venv(tmp_path, sys.executable).returncode == 0
    assert own_file.exists()


def test_every_nightly_build_that_ci_installs_is_pinned():
    files = [ROOT / "Makefile", ROOT / "pyproject.toml", *ROOT.glob(".ci/*")]
    text = "\n".join(path.read_text("utf-8") for path in files)
    named = set(re.findall(r"\w+-nightly", text))
    assert named == set(re.findall(r"^(\w+-nightly)==\d", text, re.MULTILINE)) == {"tfp-nightly"}
