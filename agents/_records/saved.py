"""A saved agent: a folder with agent.json, which is plain data, and a model, which may not be."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from age_env import Problem
from age_env._shared import ByValue
from agents._learners import Learner, Model
from agents._records.files import (
    damaged,
    package_versions,
    problem_in,
    read_record,
    write_record,
    write_whole,
    wrong,
)
from agents._records.formats import AgentDescription, Record
from agents._tracks import CONTROL, TRACKS, Scenario, Track
from baselines._shared import plain_data
from baselines.scoring import Policy, as_policy

DESCRIPTION = "agent.json"
FIX = "Restore it, or train the agent again."


@dataclass(frozen=True)
class PackedAgent:
    """The content of the two files."""

    description: Record
    model_file: str
    model: bytes

    def save(self, folder: Path) -> None:
        path = folder / DESCRIPTION
        earlier = path.read_bytes() if path.is_file() else b""
        write_whole(folder / self.model_file, self.model)
        write_record(path, self.description)
        # The replaced agent's model may have had another name.
        names = {each.model_file for track in TRACKS.values() for each in track.agents.values()}
        for other in (folder / name for name in names - {self.model_file}):
            if other.is_file() and _digest(other.read_bytes()).encode() in earlier:
                other.unlink()


def pack(
    model: Model, algo: str, learner: Learner, seed: int, track: Track, scenario: Scenario
) -> PackedAgent:
    content = learner.save(model)
    description = AgentDescription(
        track=track.name,
        dataset=scenario.dataset,
        options=dict(scenario.options),
        algo=algo,
        problem=plain_data(scenario.problem),
        seed=seed,
        steps=model.num_timesteps,
        settings=plain_data(learner),
        versions=package_versions(),
        model_sha256=_digest(content),
    )
    return PackedAgent(description.record(), learner.model_file, content)


@dataclass(frozen=True)
class SavedAgent(ByValue, kind="agents.sb3:SavedAgent"):
    """What `load_agent` returns.

    Attributes:
        problem: The problem that it was trained on. None on `family` and `meta`.
        policy: Its deterministic policy, `policy(b, c, t) -> age`. None on `memory`, `long`,
            `meta` and `scale`, where it is no function of one belief, and on `family`, where it
            also takes a problem.
        model: The stable-baselines3 model, the PyTorch module of our own learner, or the fitted Q.
        description: The content of agent.json: algo, seed, steps, settings and versions. On
            `scale`, its `options` are the dials of the plant that the agent was trained in.
        agent: What `play` takes. It is deterministic, and acts in the id without any wrapper.
        track: The track that it was trained on.
    """

    problem: Problem | None
    policy: Policy | None
    model: Any
    description: Record
    agent: Any = None
    track: str = "control"

    def _data(self) -> Record:
        # An agent of stable-baselines3 knows how to store its model.
        held = getattr(self.agent, "_model", None)
        return {key: it for key, it in vars(self).items() if key != "model" or it is not held}

    def _load(self, data: Record, version: int) -> None:
        vars(self).update({"model": getattr(data.get("agent"), "_model", None)} | data)


def origin_of(description: Record, problem: Problem | None) -> tuple[Track, Scenario, Learner]:
    """A saved agent's track, what it meets there on this problem, and the learner that loads it."""
    track, settings = TRACKS[description.get("track", CONTROL.name)], description["settings"]
    options, dataset = description.get("options", {}), description.get("dataset")
    learners = {(each.algorithm, each.env_id): each for each in track.agents.values()}
    learner = learners[settings["algorithm"], settings["env_id"]]
    return track, Scenario("", problem, options=options, dataset=dataset), learner


def load_agent(folder: str | Path) -> SavedAgent:
    """Load a folder that `age-rl train` wrote. This unpickles: load only agents that you trust."""
    path = Path(folder, DESCRIPTION)
    if not path.is_file():
        raise ValueError(f"{folder} has no {DESCRIPTION}. Pass a folder that age-rl train wrote.")
    description, problem = _read_description(path)
    track, scenario, learner = origin_of(description, problem)
    for name in learner.stored_layout:  # or a damaged file could ask for a huge network
        try:
            value = description["settings"][name]
            if name in learner.checks:
                learner.checks[name](name, value)
        except (KeyError, ValueError, OverflowError):
            raise wrong(f"settings.{name}", path, FIX) from None
    content = (model_path := path.with_name(learner.model_file)).read_bytes()
    if _digest(content) != description["model_sha256"]:
        raise damaged(model_path, f"it is not the model that {DESCRIPTION} names", FIX)
    learner.require_installed()
    try:
        model = learner.load(content, description, problem)
    except (RuntimeError, TypeError) as error:
        raise damaged(path, f"it does not fit {learner.model_file}", FIX) from error
    agent: Any = learner.agent_of(model)
    env = track.make_env(scenario, env_id=learner.env_id)
    if env.unwrapped.menu:  # so that scoring refuses it where its numbers would mean other ages
        agent.action_space = env.action_space
    policy = as_policy(agent, env) if track.why_no_policy is None else None
    return SavedAgent(problem, policy, model, description, agent, track.name)


def _read_description(path: Path) -> tuple[Record, Problem | None]:
    """The checked content of agent.json, and the problem that the agent was trained on."""
    description = read_record(path, AgentDescription, FIX)
    if (track := TRACKS.get(description.get("track", CONTROL.name))) is None:
        raise wrong("track", path, FIX)
    settings, columns = description["settings"], track.columns
    ids = [it.env_id for it in track.agents.values() if it.algorithm == settings.get("algorithm")]
    fits = {
        "settings.algorithm": bool(ids),
        "settings.env_id": settings.get("env_id") in ids,
        "dataset": description.get("dataset") in [each.dataset for each in columns],
        "options": description.get("options", {}).keys() >= columns[0].options.keys(),
    }
    for name in fits:
        if not fits[name]:
            raise wrong(name, path, FIX)
    return description, None if columns[0].problem is None else problem_in(description, path, FIX)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
