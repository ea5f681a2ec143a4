"""Pickles of what the public functions return, and what each must still answer.

Only names of the first release are used, so that this runs on every release.
"""

import lzma
import pickle
from dataclasses import asdict
from pathlib import Path

import gymnasium as gym
import numpy as np

from age_env import Problem
from agents.benchmark import Results, read_results
from agents.sb3 import VecEnvAdapter
from baselines.adapting import solve_adapting
from baselines.advice import advise
from baselines.fleet import FoxRule
from baselines.heuristics import HEURISTICS
from baselines.horizon import solve_horizon
from baselines.known_rate import solve_known_rate
from baselines.oracle import solve
from baselines.report import characterize
from baselines.scoring import evaluate, simulate
from baselines.stagewise import solve_stagewise

# A firm prior keeps the tables small.
PROBLEM = Problem(shape=3, failure_cost=7, prior_b=30, prior_c=30)
B, C = np.array([30.0, 31.0]), np.array([30.0, 31.0])
COSTS = {"planned_cost": 1, "failure_cost": 7, "discount_rate": 0.1}


def objects():
    yield "oracle", solve(PROBLEM)
    yield "stagewise-1", solve_stagewise(PROBLEM, 1)
    stopped = solve_stagewise(PROBLEM, tolerance=1e-3)
    stopped.lower(B, C)
    yield "stagewise-rule", stopped
    yield "adapting-free", solve_adapting(PROBLEM, 1e-4)
    yield "adapting-capped", solve_adapting(PROBLEM, 1e-4, max_stages=3)
    yield "horizon", solve_horizon(PROBLEM, 1.5, 3, 9.0)
    yield "fleet", FoxRule(PROBLEM)
    yield from ((f"policy-{name}", make(PROBLEM)) for name, make in HEURISTICS.items())
    yield "evaluation", evaluate(PROBLEM, HEURISTICS["run_to_failure"](PROBLEM))
    yield "simulation", simulate(PROBLEM, HEURISTICS["thompson"](PROBLEM), episodes=3)
    yield "known_rate", solve_known_rate(shape=3, rate=1, **COSTS)
    yield "characterization", characterize(PROBLEM, B, C)
    yield "advice", advise([1, 2, 3], [1, 1, 0], shape=3, typical_life=2, prior_c=30, **COSTS)
    results = read_results(Path(__file__).parents[2] / "results/v1")
    yield "results", Results(results.protocol, results.quick, results.runs[:2], {})
    adapter = VecEnvAdapter(gym.make_vec("AgeReplacement-v0", 2, autoreset_mode="SameStep"), 2.0)
    adapter.seed(1)
    adapter.reset()
    adapter.step(np.ones((2, 1)))
    yield "adapter", adapter


ANSWERS = {
    "oracle": lambda it: [it.risk(B, C), it.action_risk(B, C, 1.0), it.risk(3.0, 2.5)],
    "stagewise": lambda it: [it.risk(B, C), it.lower(B, C), it.stages, it.gap or 0, it.converged],
    "adapting": lambda it: [it.risk(B, C), it.adapting_cost, it.max_stages or 0],
    "horizon": lambda it: [it.risk(B, C, [0, 1], [3, 2]), it.horizon],
    "fleet": lambda it: it.bounds(2),
    "policy": lambda it: [1 / it(B, C, 0.0)],
    "evaluation": lambda it: [it.risk, it.regret, it.error],
    "simulation": lambda it: [it.losses, it.regret, it.stderr],
    "known_rate": lambda it: [it.age, it.risk],
    "characterization": lambda it: [it.case, it.threshold],
    "advice": lambda it: [it.age, it.b, it.good_ages, it.oracle.risk(it.b, it.c)],
    "results": lambda it: [run["regret"] for run in asdict(it)["runs"]],
    "adapter": lambda it: [it.step(np.full((2, 1), 9.0))[1] for _ in range(150)][::30],
}


def answers(name, thing):
    return np.hstack(ANSWERS[name.partition("-")[0]](thing)).tolist()


def load(folder, name):
    return pickle.loads(lzma.decompress((folder / "objects" / f"{name}.pickle.xz").read_bytes()))


def store_objects(folder):
    (folder / "objects").mkdir()
    expected = {}
    for name, thing in objects():
        (folder / "objects" / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(thing)))
        expected[name] = answers(name, thing)
    return expected
