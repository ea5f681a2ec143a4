"""Store what a release lets users keep: python -m tests.released.snapshot FOLDER

Run it on the released code, once. `test_released.py` then holds every later release to it.
"""

import argparse
import inspect
import json
import pickle
import re
import shutil
import subprocess
import sys
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np

from age_env import Problem
from age_env._shared import ids
from agents._tracks import CONTROL, TRACKS
from agents.benchmark import open_run, read_results
from agents.benchmark._results import PUBLISHED
from agents.sb3 import load_agent
from baselines.scoring import RecordRegret, as_policy
from docs.public_api import public_modules
from tests.released.objects import rollout, some_action, store_objects

PROBLEM = Problem(shape=3, failure_cost=7)
# ppo_raw needs more steps before its ages leave the bottom of the box.
STEPS = {"ppo": 8000, "sac": 8000, "td3": 8000, "ppo_plain": 8000, "ppo_raw": 300_000}
TRACK_STEPS = 20_000
BELIEFS = ([0.25, 1.0, 9.0], [0.25, 1.25, 4.25], [0.0, 1.0, 5.0])


def parameters(function):
    """Each parameter's name and kind, and its default where that is a plain value."""
    plain = (int, float, str, type(None))
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        if p.default is p.empty or isinstance(p.default, plain)
        else [p.name, p.kind.name, "optional"]
        for p in inspect.signature(function).parameters.values()
    ]


def public_names():
    """Every public name, with its parameters if it is a function or a class."""
    found = {}
    for module in public_modules():
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            is_class = inspect.isclass(value) and not issubclass(value, Warning)
            found[path] = parameters(value) if is_class or inspect.isfunction(value) else None
            if is_class:
                stored = [field.name for field in fields(value)] if is_dataclass(value) else []
                for member in {*vars(value), *stored}:
                    if member == "__call__" or not member.startswith("_"):
                        method = getattr(value, member, None)
                        has_parameters = inspect.isfunction(method)
                        found[f"{path}.{member}"] = parameters(method) if has_parameters else None
    return dict(sorted(found.items()))


def command(*words):
    program = Path(sys.executable).with_name(words[0])
    return subprocess.run([program, *words[1:]], check=True, capture_output=True, text=True).stdout


def flags():
    found = {}
    for program in ("age-dp", "age-rl"):
        for name in re.findall(r"^    ([a-z-]+)", command(program, "--help"), re.MULTILINE):
            usage = command(program, name, "--help")
            found[f"{program} {name}"] = sorted(
                set(re.findall(r"(?:^  |, )(--[a-z-]+)", usage, re.M))
            )
    return found


def environments():
    # A rung is the plant with its dials set, and `objects` has one of those.
    for env_id, spec in gym.registry.items():
        if env_id.startswith("AgeReplacement") and env_id not in ids.RUNG_IDS:
            yield env_id, gym.make(env_id, problem=PROBLEM)
            if spec.vector_entry_point:
                yield f"{env_id}-recorded", RecordRegret(gym.make(env_id, problem=PROBLEM))
                yield f"{env_id}-batch", gym.make_vec(env_id, 3, problem=PROBLEM)
                batch = gym.make_vec(env_id, 3, problem=PROBLEM, autoreset_mode="SameStep")
                yield f"{env_id}-recorded-batch", RecordRegret(batch)


def actions(saved, steps=12):
    """What an agent answers, with its state carried, to episodes that another policy plays."""
    dials = saved.description.get("options", {})
    env = gym.make_vec(saved.description["settings"]["env_id"], 2, **dials)
    state, answers = None, []
    observations, _ = env.reset(seed=3)
    for step in range(steps):
        if hasattr(saved.agent, "predict"):
            starts = np.full(2, step == 0)
            action, state = saved.agent.predict(observations, state, starts, deterministic=True)
        else:
            action = saved.agent(observations)
        answers.append(np.ravel(action).tolist())
        observations = env.step(some_action(env))[0]
    return answers


def regrets(folder, track):
    runs = read_results(folder, track).runs
    return {"{scenario}/{agent}-{seed}".format_map(run): run["regret"] for run in runs}


def store_tracks(folder):
    """A short run of each agent, and the published results of one seed on one scenario."""
    expected, results = {"track_agents": {}, "results": {}}, folder / "results"
    for name, track in TRACKS.items():
        if track is CONTROL:
            continue
        for algo in track.agents:
            out, flags = folder / f"{name}-{algo}", ("--track", name, "--algo", algo)
            command("age-rl", "train", *flags, "--steps", str(TRACK_STEPS), "--out", out)
            expected["track_agents"][out.name] = actions(load_agent(out))
        place, other_seeds = Path(name, track.scenarios[0]), shutil.ignore_patterns("*-[1-9].json")
        shutil.copytree(PUBLISHED / place, results / place, ignore=other_seeds)
        shutil.copy(PUBLISHED / "benchmark.json", results)
        expected["results"][name] = regrets(results, name)
    experiment = (
        "--scenario default --algos ppo --set learning_rate=0.005 --steps 8000 --seeds 0 100"
    )
    command("age-rl", "benchmark", "--out", results, *experiment.split())
    ladder = "--scenario default --algos ppo --env discount_rate=1 --steps 8000 --seeds 0"
    command("age-rl", "benchmark", "--out", results, *ladder.split())
    store_a_scripts_run(results)
    for lock in results.glob(".lock*"):
        shutil.rmtree(lock) if lock.is_dir() else lock.unlink()
    shutil.rmtree(results / "weights")
    expected["results"][CONTROL.name] = regrets(results, CONTROL.name)
    return expected


def store_a_scripts_run(results):
    settings = {"optimizer": {"lr": 0.1}}
    with open_run(results, "script", scenario="default", seed=0, settings=settings) as task:
        env = task.make_env(num_envs=10_000)
        env.reset(seed=0)
        env.step(np.zeros(env.action_space.shape))
        task.log(loss=0.5)
        task.offer(partial(np.mean, axis=1))
        task.submit(partial(np.mean, axis=1))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir()
    expected = {"names": public_names(), "flags": flags(), "pickles": {}, "specs": {}, "agents": {}}
    for name, env in environments():
        env.reset(seed=1)
        rollout(env, 2)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(env))
        expected["pickles"][name] = rollout(env, 25)
        if isinstance(env, gym.Env):
            (folder / f"{name}.spec.pickle").write_bytes(pickle.dumps(env.spec))
            as_json = gym.make(env.spec.id, shape=3.0, failure_cost=7.0)
            as_json = RecordRegret(as_json) if name.endswith("recorded") else as_json
            (folder / f"{name}.spec.json").write_text(as_json.spec.to_json())
            env.reset(seed=2)
            expected["specs"][name] = rollout(env, 10)
    policy = as_policy(partial(np.mean, axis=1), gym.make("AgeReplacementNormalized-v0"))
    (folder / "policy.pickle").write_bytes(pickle.dumps(policy))
    expected["policy"] = {"ages": policy(*BELIEFS).tolist()}

    for algo, steps in STEPS.items():
        command("age-rl", "train", "--algo", algo, "--steps", str(steps), "--out", folder / algo)
        expected["agents"][algo] = load_agent(folder / algo).policy(*BELIEFS).tolist()
    expected["objects"] = store_objects(folder)
    for part, content in (expected | store_tracks(folder)).items():
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
