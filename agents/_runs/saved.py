"""A saved agent: a folder with agent.json, which is plain data, and model.zip, which is not."""

import hashlib
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from age_env import Problem
from age_env._shared import PROBLEM_FIELDS
from agents._runs.records import (
    Record,
    damaged,
    new_record,
    package_versions,
    read_record,
    write_record,
    write_whole,
)
from agents._runs.settings import NORMALIZED_ID, RAW_ID, Settings, require_training
from baselines.scoring import Policy

DESCRIPTION, MODEL = "agent.json", "model.zip"

_FIX = "Restore it, or train the agent again."
_LAYOUT = {
    "algo": str,
    "problem": dict,
    "seed": int,
    "steps": int,
    "settings": {"algorithm": {"PPO", "SAC", "TD3"}, "env_id": {NORMALIZED_ID, RAW_ID}},
    "model_sha256": str,
}


@dataclass(frozen=True)
class PackedAgent:
    """The content of the two files, which can travel from a worker that shares no disk."""

    description: Record
    model: bytes

    def save(self, folder: Path) -> None:
        write_whole(folder / MODEL, self.model)
        write_record(folder / DESCRIPTION, self.description)


def pack(model: Any, algo: str, problem: Problem, settings: Settings, seed: int) -> PackedAgent:
    buffer = io.BytesIO()
    # The schedules would pickle a reference to our private code, and acting does not need them.
    model.save(buffer, exclude=["lr_schedule", "learning_rate"])
    description = new_record(
        "agent",
        algo=algo,
        problem=problem,
        seed=seed,
        steps=model.num_timesteps,
        settings=settings,
        versions=package_versions(),
        model_sha256=hashlib.sha256(buffer.getvalue()).hexdigest(),
    )
    return PackedAgent(description, buffer.getvalue())


@dataclass(frozen=True)
class SavedAgent:
    """What `load_agent` returns.

    Attributes:
        problem: The problem that it was trained on.
        policy: Its deterministic policy, `policy(b, c, t) -> age`.
        model: The stable-baselines3 model.
        description: The content of agent.json: algo, seed, steps, settings and versions.
    """

    problem: Problem
    policy: Policy
    model: Any
    description: Record


def load_agent(folder: str | Path) -> SavedAgent:
    """Load a folder that `age-rl train` wrote. This unpickles: load only agents that you trust."""
    path = Path(folder, DESCRIPTION)
    if not path.is_file():
        raise ValueError(f"{folder} has no {DESCRIPTION}. Pass a folder that age-rl train wrote.")
    description = read_record(path, "agent", _LAYOUT, _FIX)
    problem = problem_in(description, path, _FIX)
    content = Path(folder, MODEL).read_bytes()
    if hashlib.sha256(content).hexdigest() != description["model_sha256"]:
        raise damaged(Path(folder, MODEL), f"it is not the model that {DESCRIPTION} names", _FIX)
    require_training()
    import stable_baselines3

    from agents.sb3._learn import policy_of

    settings = description["settings"]
    model = getattr(stable_baselines3, settings["algorithm"]).load(
        io.BytesIO(content), device="cpu"
    )
    return SavedAgent(problem, policy_of(model, problem, settings["env_id"]), model, description)


def problem_in(record: Record, path: Path, fix: str) -> Problem:
    try:
        return Problem(**{name: record["problem"][name] for name in PROBLEM_FIELDS})
    except (KeyError, ValueError, OverflowError):
        raise damaged(path, "its problem is not valid", fix) from None
