"""A saved agent: a folder with agent.json, which is plain data, and a model, which may not be."""

import hashlib
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from age_env import Problem
from age_env._shared import PROBLEM_FIELDS, ByValue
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
from agents._runs.settings import FAMILY_ID, FITTED_Q, MOST_WIDTH, SHORT_PPO, TRACK_AGENTS, Settings
from agents._runs.tracks import TRACKS
from baselines.scoring import Policy

DESCRIPTION = "agent.json"
FIX = "Restore it, or train the agent again."

_LIBRARY_FILE, _OWN_FILES = "model.zip", {SHORT_PPO: "weights.pt", FITTED_Q: "weights.npz"}
_LAYOUT = {"algo": str, "seed": int, "steps": int, "model_sha256": str}
_SIZE = set(range(MOST_WIDTH + 1))
SIZES = {"actor": [_SIZE], "critic": [_SIZE], "stacked": _SIZE, "recurrent": _SIZE}


@dataclass(frozen=True)
class PackedAgent:
    """The content of the two files, which can travel from a worker that shares no disk."""

    description: Record
    model: bytes

    def save(self, folder: Path) -> None:
        name, path = model_file(self.description), folder / DESCRIPTION
        earlier = path.read_bytes() if path.is_file() else b""
        write_whole(folder / name, self.model)
        write_record(path, self.description)
        # The replaced agent's model may have had another name.
        for other in {folder / each for each in (_LIBRARY_FILE, *_OWN_FILES.values())}:
            replaced = other.is_file() and _digest(other.read_bytes()).encode() in earlier
            if replaced and other.name != name:
                other.unlink()


def pack(
    model: Any,
    algo: str,
    problem: Problem | None,
    settings: Settings,
    seed: int,
    track: str = "control",
    scenario: str | None = None,
) -> PackedAgent:
    """`scenario` is stored where it names a dataset, which the problem does not tell."""
    content = {SHORT_PPO: _tensors, FITTED_Q: _arrays}.get(settings.algorithm, zipped)(model)
    since_tracks: Record = {} if track == "control" else {"track": track}
    if TRACKS[track].is_offline:
        since_tracks["dataset"] = scenario
    description = new_record(
        "agent",
        TRACKS[track].format_version,
        **since_tracks,
        algo=algo,
        problem=problem,
        seed=seed,
        steps=model.num_timesteps,
        settings=settings,
        versions=package_versions(),
        model_sha256=_digest(content),
    )
    return PackedAgent(description, content)


def _tensors(network: Any) -> bytes:
    import torch

    torch.save(dict(network.state_dict()), buffer := io.BytesIO())
    return buffer.getvalue()


def _arrays(model: Any) -> bytes:
    np.savez(buffer := io.BytesIO(), **vars(model))
    return buffer.getvalue()


def zipped(model: Any) -> bytes:
    # The schedules would pickle a reference to our private code, and acting does not need them.
    model.save(buffer := io.BytesIO(), exclude=["lr_schedule", "learning_rate"])
    return buffer.getvalue()


@dataclass(frozen=True)
class SavedAgent(ByValue, kind="agents.sb3:SavedAgent"):
    """What `load_agent` returns.

    Attributes:
        problem: The problem that it was trained on. None on the family track.
        policy: Its deterministic policy, `policy(b, c, t) -> age`. None on `memory` and `long`,
            where it is no function of the belief, and on `family`, where it takes a problem.
        model: The stable-baselines3 model, the PyTorch module of our own PPO, or the fitted Q.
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

    def _data(self) -> dict[str, Any]:
        # An agent of stable-baselines3 knows how to store its model.
        held = getattr(self.agent, "_model", None)
        return {key: it for key, it in vars(self).items() if key != "model" or it is not held}

    def _load(self, data: dict[str, Any], version: int) -> None:
        vars(self).update({"model": getattr(data.get("agent"), "_model", None)} | data)


def read_agent(folder: str | Path) -> tuple[PackedAgent, Problem | None]:
    """A folder's checked content, and the problem that the agent was trained on."""
    path = Path(folder, DESCRIPTION)
    if not path.is_file():
        raise ValueError(f"{folder} has no {DESCRIPTION}. Pass a folder that age-rl train wrote.")
    description = read_record(path, "agent", _LAYOUT, FIX)
    track = description.get("track", "control")
    require_layout({"track": track}, {"track": set(TRACK_AGENTS)}, path, FIX)
    agents = TRACK_AGENTS[track].values()
    known = {key: {getattr(each, key) for each in agents} for key in ("algorithm", "env_id")}
    require_layout(description, {"settings": known}, path, FIX)
    if description["settings"]["algorithm"] == SHORT_PPO:
        require_layout(description, {"settings": SIZES | {"last_noise": float}}, path, FIX)
    if TRACKS[track].is_offline:
        require_layout(description, {"dataset": set(TRACKS[track].scenarios)}, path, FIX)
    draws = description["settings"]["env_id"] == FAMILY_ID
    problem = None if draws else problem_in(description, path, FIX)
    content = (model := path.with_name(model_file(description))).read_bytes()
    if _digest(content) != description["model_sha256"]:
        raise damaged(model, f"it is not the model that {DESCRIPTION} names", FIX)
    return PackedAgent(description, content), problem


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def model_file(description: Record) -> str:
    return _OWN_FILES.get(description["settings"]["algorithm"], _LIBRARY_FILE)


def problem_in(record: Record, path: Path, fix: str) -> Problem:
    try:
        return Problem(**{name: record["problem"][name] for name in PROBLEM_FIELDS})
    except (KeyError, TypeError, ValueError, OverflowError):
        raise damaged(path, "its problem is not valid", fix) from None
