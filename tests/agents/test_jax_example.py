"""The example agent that trains in JAX."""

import runpy
from pathlib import Path

import gymnasium as gym
import pytest

from age_env import Problem
from agents.benchmark import Task
from baselines.scoring import play

MEMORYLESS = 0.0286  # no more than the regret of the memory track's floor on `default`


@pytest.mark.slow
def test_it_declares_its_steps_and_learns_to_use_its_memory():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/jax_ppo.py"))
    task = Task(Problem(), 100, 1_000_000, "memory")
    offered = []
    task.offer = offered.append  # scoring each would take longer than the training
    agent = example["train"](task)
    assert len(offered) > 1
    assert 990_000 < task.steps_taken <= 1_000_000
    assert play(agent, gym.make_vec("AgeReplacementMemory-v0", 500), 2000).regret < MEMORYLESS
