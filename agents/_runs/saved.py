"""A saved agent: a folder with agent.json, which is plain data, and a model, which may not be."""

import hashlib
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from age_env import Problem
from age_env._shared import PROBLEM_FIELDS
from agents._runs.records import (
    Record,
    damaged,
    new_record,
    package_versions,
    read_record,
    require_layout,
    write_record,
    write_whole,
)
from agents._runs.settings import (
    FAMILY_ID,
    MEMORY_ID,
    SHORT_PPO,
    TRACK_AGENTS,
    Settings,
    require_training,
)
from baselines.scoring import Policy, as_policy

DESCRIPTION, MODEL, WEIGHTS = "agent.json", "model.zip", "weights.pt"

_FIX = "Restore it, or train the agent again."
_LAYOUT = {"algo": str, "seed": int, "steps": int, "model_sha256": str}
# The limit keeps a damaged file from asking for all the memory there is.
_SIZE = set(range(1025))
_SIZES = {"actor": [_SIZE], "critic": [_SIZE], "stacked": _SIZE, "recurrent": _SIZE}


@dataclass(frozen=True)
class PackedAgent:
    """The content of the two files, which can travel from a worker that shares no disk."""

    description: Record
    model: bytes

    def save(self, folder: Path) -> None:
        name, path = _model_file(self.description), folder / DESCRIPTION
        earlier = path.read_bytes() if path.is_file() else b""
        write_whole(folder / name, self.model)
        write_record(path, self.description)
        # The replaced agent's model may have had the other name.
        other = folder / (MODEL if name == WEIGHTS else WEIGHTS)
        if other.is_file() and _digest(other.read_bytes()).encode() in earlier:
            other.unlink()


def pack(
    model: Any,
    algo: str,
    problem: Problem | None,
    settings: Settings,
    seed: int,
    track: str = "control",
) -> PackedAgent:
    buffer = io.BytesIO()
    if settings.algorithm == SHORT_PPO:
        import torch

        torch.save(dict(model.state_dict()), buffer)
    else:
        # The schedules would pickle a reference to our private code, and acting does not need them.
        model.save(buffer, exclude=["lr_schedule", "learning_rate"])
    since_tracks: Record = {} if track == "control" else {"version": 2, "track": track}
    description = new_record(
        "agent",
        **since_tracks,
        algo=algo,
        problem=problem,
        seed=seed,
        steps=model.num_timesteps,
        settings=settings,
        versions=package_versions(),
        model_sha256=_digest(buffer.getvalue()),
    )
    return PackedAgent(description, buffer.getvalue())


@dataclass(frozen=True)
class SavedAgent:
    """What `load_agent` returns.

    Attributes:
        problem: The problem that it was trained on. None on the family track.
        policy: Its deterministic policy, `policy(b, c, t) -> age`. None on the memory track, where
            it is no function of the belief, and on the family track, where it takes a problem.
        model: The stable-baselines3 model, or the PyTorch module of our own PPO.
        description: The content of agent.json: algo, seed, steps, settings and versions.
        agent: What `play` takes. It is deterministic, and acts in the id without any wrapper.
        track: The track that it was trained on.
    """

    problem: Problem | None
    policy: Policy | None
    model: Any
    description: Record
    agent: Any = None
    track: str = "control"


def load_agent(folder: str | Path) -> SavedAgent:
    """Load a folder that `age-rl train` wrote. This unpickles: load only agents that you trust."""
    path = Path(folder, DESCRIPTION)
    if not path.is_file():
        raise ValueError(f"{folder} has no {DESCRIPTION}. Pass a folder that age-rl train wrote.")
    description = read_record(path, "agent", _LAYOUT, _FIX)
    track = _checked_track(description, path)
    env_id = description["settings"]["env_id"]
    problem = None if env_id == FAMILY_ID else problem_in(description, path, _FIX)
    model = _load_model(description, problem, Path(folder, _model_file(description)))
    from agents._learners import agent_of

    agent, policy = agent_of(model), None
    if env_id not in (MEMORY_ID, FAMILY_ID):
        policy = as_policy(agent, gym.make(env_id, problem=problem))
    return SavedAgent(problem, policy, model, description, agent, track)


def _checked_track(description: Record, path: Path) -> str:
    """The track, once the settings are known to be those of an agent that runs on it."""
    track = description.get("track", "control")
    require_layout({"track": track}, {"track": set(TRACK_AGENTS)}, path, _FIX)
    agents = TRACK_AGENTS[track].values()
    known = {key: {getattr(each, key) for each in agents} for key in ("algorithm", "env_id")}
    require_layout(description, {"settings": known}, path, _FIX)
    if description["settings"]["algorithm"] == SHORT_PPO:
        require_layout(description, {"settings": _SIZES}, path, _FIX)
    return track


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _model_file(description: Record) -> str:
    return WEIGHTS if description["settings"]["algorithm"] == SHORT_PPO else MODEL


def _load_model(description: Record, problem: Problem | None, path: Path) -> Any:
    settings, content = description["settings"], path.read_bytes()
    if _digest(content) != description["model_sha256"]:
        raise damaged(path, f"it is not the model that {DESCRIPTION} names", _FIX)
    require_training(settings["algorithm"])
    import torch

    from agents._learners.network import Network
    from agents.sb3._learn import class_named

    if settings["algorithm"] != SHORT_PPO:
        return class_named(settings["algorithm"]).load(io.BytesIO(content), device="cpu")
    try:
        network = Network(problem, settings["env_id"], **{key: settings[key] for key in _SIZES})
        network.load_state_dict(torch.load(io.BytesIO(content), weights_only=True))
    except (RuntimeError, TypeError):
        raise damaged(path.with_name(DESCRIPTION), f"it does not fit {path.name}", _FIX) from None
    network.num_timesteps = description["steps"]
    return network


def problem_in(record: Record, path: Path, fix: str) -> Problem:
    try:
        return Problem(**{name: record["problem"][name] for name in PROBLEM_FIELDS})
    except (KeyError, TypeError, ValueError, OverflowError):
        raise damaged(path, "its problem is not valid", fix) from None
