"""Pickles of what the public functions return, and what each must still answer."""

import lzma
import pickle
from dataclasses import asdict
from functools import partial
from pathlib import Path

import gymnasium as gym
import jax
import numpy as np

from age_env import Problem
from age_env.jax import beliefs
from age_env.jax import make as make_jax
from agents.benchmark import Results, read_results
from agents.sb3 import VecEnvAdapter, load_agent
from baselines.adapting import solve_adapting
from baselines.advice import advise
from baselines.fleet import FoxRule
from baselines.heuristics import HEURISTICS
from baselines.horizon import solve_horizon
from baselines.known_rate import iterate_known_rate, solve_known_rate
from baselines.offline import score_estimates, targets
from baselines.oracle import solve
from baselines.report import characterize, truncate
from baselines.scoring import as_agent, diagnose, evaluate, play, policy_values, simulate
from baselines.stagewise import solve_stagewise

# A firm prior keeps the tables small.
PROBLEM = Problem(shape=3, failure_cost=7, prior_b=30, prior_c=30)
B, C = np.array([30.0, 31.0]), np.array([30.0, 31.0])
NORMALIZED, MEMORY, FAMILY = (f"AgeReplacement{n}-v0" for n in ("Normalized", "Memory", "Family"))
META = "AgeReplacementMeta-v0"
PLANT, DIALS = "AgeReplacementPlant-v0", {"machines": 3, "distractors": 2, "pay_every": 4}
SEEN = np.array([[-0.15, 1.7], [-0.1, 1.8]], np.float32)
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
    results = read_results("published")
    yield "results", Results(results.protocol, results.quick, results.runs[:2], {})
    adapter = VecEnvAdapter(gym.make_vec("AgeReplacement-v0", 2, autoreset_mode="SameStep"), 2.0)
    adapter.seed(1)
    adapter.reset()
    adapter.step(np.ones((2, 1)))
    yield "adapter", adapter
    yield "values", policy_values(PROBLEM, HEURISTICS["certainty_equivalent"](PROBLEM))
    agent, batch = partial(np.mean, axis=1), gym.make_vec(NORMALIZED, 20, problem=PROBLEM)
    yield "simulation-played", play(agent, batch, episodes=20)
    yield "diagnosis", diagnose(agent, batch, episodes=20)
    yield "fleet_risk", FoxRule(PROBLEM).simulate(2, episodes=30)
    yield "truncation", truncate(PROBLEM, B, C, epsilon=0.01, stages=3)
    yield "known_rate-stages", iterate_known_rate(shape=3, rate=1, stages=3, **COSTS)
    yield "results-family", read_results(Path(__file__).parent / "e971114/results", "family")
    yield "problems", under_way(gym.make_vec(FAMILY, 3)).problem
    for form, make in (("single", gym.make), ("batch", partial(gym.make_vec, num_envs=3))):
        yield f"env-{form}-drawing", under_way(make(FAMILY))
        yield f"env-{form}-limited", under_way(make(MEMORY, max_episode_steps=5, tail=1e-6))
        options = {"true_rate": 2.0, "true_shape": 2.5, "uniform_info": True}
        yield f"env-{form}-told", under_way(make(NORMALIZED, render_mode="rgb_array", **options))
        yield f"env-{form}-plant", under_way(make(PLANT, problem=PROBLEM, **DIALS))
        for name, env_id in (("memory", MEMORY), ("family", FAMILY)):
            assigned = under_way(make(env_id))
            assigned.unwrapped.problem, assigned.unwrapped.true_shape = PROBLEM, 2.0
            yield f"env-{form}-assigned-{name}", assigned
    yield "unstarted", gym.make(NORMALIZED, problem=PROBLEM)
    yield "values-noisy", policy_values(PROBLEM, HEURISTICS["myopic"](PROBLEM), noise=0.2)
    yield "agent", as_agent(HEURISTICS["myopic"](PROBLEM), gym.make(NORMALIZED, problem=PROBLEM))
    for name in ("ppo", "explore-ppo"):
        yield f"saved-{name}", load_agent(Path(__file__).parent / "e971114" / name)
    yield "target", targets()[4]
    yield "grade", score_estimates(np.linspace(25, 30, 15))
    env, params = make_jax(MEMORY, problem=PROBLEM)
    state = env.step(jax.random.key(1), env.reset(jax.random.key(0))[1], 0.3)[1]
    yield "jax", (env, params, state)
    env, params = make_jax(PLANT, problem=PROBLEM, **DIALS)
    state = env.step(jax.random.key(1), env.reset(jax.random.key(0))[1], np.full(3, 0.3))[1]
    yield "jax-plant", (env, params, state)
    yield from objects_on_menus()


def objects_on_menus():
    env = gym.make(NORMALIZED, problem=PROBLEM, actions=24)
    menu = env.unwrapped.menu
    yield "menu", menu
    yield "oracle-menu", solve(PROBLEM, menu=menu)
    yield from ((f"policy-{it}-menu", make(PROBLEM, menu=menu)) for it, make in HEURISTICS.items())
    yield "agent-menu", as_agent(HEURISTICS["myopic"], env)
    for form, make in (("single", gym.make), ("batch", partial(gym.make_vec, num_envs=3))):
        yield f"env-{form}-meta", under_way(make(META, actions=24))
        yield f"env-{form}-plant-menu", under_way(make(PLANT, problem=PROBLEM, actions=24, **DIALS))
    env, params = make_jax(META, actions=24)
    state = env.step(jax.random.key(1), env.reset(jax.random.key(0))[1], 9)[1]
    yield "jax_meta", (env, params, state)


def under_way(env):
    env.reset(seed=4)
    rollout(env, 2)
    return env


def some_action(env):
    space = env.action_space
    return np.full(space.shape, 0.3 if space.dtype.kind == "f" else 20)


def rollout(env, steps=40):
    """Observations, rewards and recorded regrets under one action, through resets."""
    action = some_action(env)
    if action.shape == (2,):
        action[1] = -1  # neither freeze nor stop
    seen = []
    for _ in range(steps):
        observation, reward, over, cut, info = env.step(action)
        seen.append(np.r_[observation.ravel(), reward, info.get("regret", [])].tolist())
        if over is True or cut is True:
            env.reset()
    return seen


def diagnosis_answers(diagnosis):
    drawn = [len(diagnosis.plot().axes) > 0]
    return [diagnosis.regret, diagnosis.too_late, diagnosis.by_failures_stderr, drawn]


ANSWERS = {
    "oracle": lambda it: [it.risk(B, C), it.action_risk(B, C, 1.0), it.risk(3.0, 2.5)],
    "stagewise": lambda it: [it.risk(B, C), it.lower(B, C), it.stages, it.gap or 0, it.converged],
    "adapting": lambda it: [it.risk(B, C), it.adapting_cost, it.max_stages or 0],
    "horizon": lambda it: [it.risk(B, C, [0, 1], [3, 2]), it.horizon],
    "menu": lambda it: [1 / it.ages(PROBLEM, B, C).ravel()],
    "fleet": lambda it: it.bounds(2),
    "policy": lambda it: [1 / it(B, C, 0.0)],
    "evaluation": lambda it: [it.risk, it.regret, it.error],
    "simulation": lambda it: [it.losses, it.regret, it.stderr],
    "known_rate": lambda it: [it.age, it.risk],
    "characterization": lambda it: [it.case, it.threshold],
    "advice": lambda it: [it.age, it.b, it.good_ages, it.oracle.risk(it.b, it.c)],
    "results": lambda it: [run["regret"] for run in asdict(it)["runs"]],
    "adapter": lambda it: [it.step(np.full((2, 1), 9.0))[1] for _ in range(150)][::30],
    "values": lambda it: [it.risk(B, C), it.action_risk(B, C, 1.0), it.converged],
    "diagnosis": diagnosis_answers,
    "fleet_risk": lambda it: [it.items, it.episodes, it.risk, it.stderr],
    "truncation": lambda it: [it.age, it.bound],
    "env": lambda it: rollout(it, 60)[::4],
    "unstarted": lambda it: rollout(under_way(it), 3),
    "agent": lambda it: [it(SEEN).ravel()],
    "saved": lambda it: [it.policy(B, C, 0 * B), it.description["steps"]],
    "target": lambda it: [it.log_prob(SEEN, np.full((2, 1), -0.4)), it.noise],
    "grade": lambda it: [it.error, it.rank_correlation, it.regret_at_1],
    "jax": lambda it: [*beliefs(it[2], it[1]), it[0].get_obs(it[2], it[1]), it[1].failure_cost],
    "jax_meta": lambda it: [*beliefs(it[2], it[1]), it[0].get_obs(it[2], it[1]), it[0].menu.size],
    "problems": lambda it: [it.shape, it[1].failure_cost, len(it)],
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
