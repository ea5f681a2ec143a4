"""Playing episodes in any of the ids."""

import copy

import gymnasium as gym
import numpy as np

import age_env  # noqa: F401

RAW, NORMALIZED = BASE_IDS = ("AgeReplacement-v0", "AgeReplacementNormalized-v0")
FLEET = "AgeReplacementFleet-v0"
ADAPTING = "AgeReplacementAdapting-v0"
HORIZON = "AgeReplacementHorizon-v0"
MEMORY, FAMILY = "AgeReplacementMemory-v0", "AgeReplacementFamily-v0"
META = "AgeReplacementMeta-v0"
PLANT = "AgeReplacementPlant-v0"  # not among IDS, whose `info` tells of each part
UNIT_BOX_IDS = (NORMALIZED, MEMORY, FAMILY, META)
DISCRETE_IDS = tuple(f"AgeReplacement{kind}Discrete-v0" for kind in ("", "Memory", "Meta"))
BATCHED_IDS = (RAW, *UNIT_BOX_IDS)
IDS = (*BATCHED_IDS, FLEET, ADAPTING, HORIZON)


def started(env_id, seed=0, **arguments):
    """An environment after reset. The horizon is long enough for a few dozen steps."""
    if env_id == HORIZON:
        arguments = {"horizon": 20.0, "spares": 40, **arguments}
    env = gym.make(env_id, **arguments)
    env.reset(seed=seed)
    return env


def action_for(env_id, value):
    """The action with this first entry that neither freezes nor stops."""
    return [value, -1.0] if env_id in (ADAPTING, HORIZON) else [value]


def cycle(env_id):
    in_unit_box = env_id in (*UNIT_BOX_IDS, PLANT)
    values = (-0.4, 0.2, -0.1, 1.0) if in_unit_box else (0.4, 1.5, 0.8, np.inf)
    return [action_for(env_id, value) for value in values]


def play(env, actions, steps):
    """Repeat the actions, through resets. Returns what each step gave, as plain values."""
    record = []
    for step in range(steps):
        observation, reward, terminated, truncated, info = env.step(actions[step % len(actions)])
        record.append((observation.tolist(), reward, terminated, truncated, info))
        if terminated:
            env.reset()
    return record


def episode(env, action):
    """Every step from here to the episode's end, under one action."""
    steps = [env.step(action)]
    while not steps[-1][2]:
        steps.append(env.step(action))
    return steps


def first_returns(envs, action, seed=0):
    """The return of each sub-environment's first episode. `action` maps (b, c, t) to actions."""
    envs.reset(seed=seed)
    returns, live = np.zeros(envs.num_envs), np.ones(envs.num_envs, bool)
    while live.any():
        _, rewards, terminated, _, _ = envs.step(action(*envs.unwrapped._state[:3]))
        returns += rewards * live
        live &= ~terminated
    return returns


def plain(thing):
    """Nested lists and dicts of Python's numbers, which compare far sooner than NumPy's."""
    if isinstance(thing, dict):
        return {key: plain(value) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [plain(part) for part in thing]
    return thing.tolist() if isinstance(thing, np.ndarray) else thing


def note_frames(monkeypatch, drawing="draw_frame"):
    """Have `render` return what it would draw, which takes no time."""
    drawing = f"age_env._gymnasium.picture.{drawing}"
    monkeypatch.setattr(drawing, lambda *shown: copy.deepcopy(shown))


def standard_error(samples):
    return np.std(samples, ddof=1) / np.sqrt(len(samples))
