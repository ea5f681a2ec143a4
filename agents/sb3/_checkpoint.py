"""Scoring a file that stable-baselines3's `model.save` wrote."""

import copy
import json
import pickle
import zipfile
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from age_env._shared import BatchEnv, Codec
from agents.sb3._agent import ModelAgent
from baselines._shared import Bases, Score, check_fit, score_agent

# A checkpoint does not name its algorithm, but it stores the algorithm's attributes. The first
# entry whose attributes are all there is the one. DDPG is stored as the TD3 that it is.
_ALGORITHMS = {
    "recurrent_ppo": ("sb3_contrib:RecurrentPPO", {"clip_range", "lstm_actor"}),
    "maskable_ppo": ("sb3_contrib:MaskablePPO", {"sb3_contrib.common.maskable.policies"}),
    "ppo": ("stable_baselines3:PPO", {"clip_range", "n_epochs"}),
    "trpo": ("sb3_contrib:TRPO", {"cg_max_steps"}),
    "a2c": ("stable_baselines3:A2C", {"n_steps", "vf_coef", "normalize_advantage"}),
    "tqc": ("sb3_contrib:TQC", {"top_quantiles_to_drop_per_net"}),
    "crossq": ("sb3_contrib:CrossQ", {"target_entropy", "policy_delay"}),
    "sac": ("stable_baselines3:SAC", {"target_entropy"}),
    "td3": ("stable_baselines3:TD3", {"target_policy_noise"}),
    "qrdqn": ("sb3_contrib:QRDQN", {"exploration_fraction", "n_quantiles"}),
    "dqn": ("stable_baselines3:DQN", {"exploration_fraction"}),
    "ars": ("sb3_contrib:ARS", {"n_delta"}),
}
_OTHER_NAMES = {"ddpg": "td3", "ppo_lstm": "recurrent_ppo", "qr_dqn": "qrdqn"}
_OTHER_NAMES |= {name.replace("_", ""): name for name in _ALGORITHMS}
# Only training needs these. They often refer to the user's own modules, and buffers are large.
_LEFT_OUT = {
    "learning_rate": 0.0,
    "lr_schedule": lambda _: 0.0,
    "clip_range": 0.0,
    "clip_range_vf": None,
    "exploration_schedule": None,
    "action_noise": None,
    "replay_buffer_class": None,
    "replay_buffer_kwargs": {},
    "rollout_buffer_class": None,
    "rollout_buffer_kwargs": {},
    "buffer_size": 1,
    "n_envs": 1,
    "seed": None,
}

Options = Mapping[str, Any]  # for gym.make_vec


def score_checkpoint(
    path: Path, env_id: str, options: Options, algo: str | None, normalize: Path | None
) -> tuple[Score, Codec]:
    """The score, named after the algorithm, in `gym.make_vec(env_id, **options)`."""
    if not path.exists() and Path(f"{path}.zip").exists():  # as `model.save` adds it
        path = Path(f"{path}.zip")
    with closing(_batch(env_id, options)) as env:
        codec, algo = Bases(env).codec(), _algorithm_of(path, algo)
        model = _load_model(path, algo)
        statistics = _load_statistics(normalize, model) if normalize else None
        normalized = statistics is not None and statistics.norm_obs
        try:
            check_fit(model, env, normalized=normalized, same_spaces=True)
        except ValueError as error:
            raise ValueError(
                f"{path} does not fit {env_id}: {error} This command has flags for the arguments. "
                "For wrappers, score the model in Python with play(model, wrapped_env)."
            ) from None
    agent = ModelAgent(model, statistics)
    # With a problem given, the family id keeps that one.
    fixed: Options = {**options, "scenario": None, "problem": codec.problem}
    return score_agent(algo, agent, partial(gym.make_vec, env_id, **fixed)), codec


def _batch(env_id: str, options: Options) -> BatchEnv:
    ids = [
        name
        for name, spec in gym.registry.items()
        if str(spec.vector_entry_point).startswith("age_env.")
    ]
    if env_id.removeprefix("age_env:") not in ids:
        raise ValueError(f"{env_id!r} is not an id that has a regret. Use one of {', '.join(ids)}.")
    env = gym.make_vec(env_id, **options)
    assert isinstance(env, BatchEnv)
    return env


def _algorithm_of(path: Path, asked: str | None) -> str:
    if path.is_dir():
        raise ValueError(
            f"{path} is a folder. Pass the .zip file from model.save. For a folder from "
            "age-rl train, use age-rl compare."
        )
    with path.open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            data = json.loads(archive.read("data"))
            stored = {*data, data["policy_class"].get("__module__")}
            if b"lstm_actor" in archive.read("policy.pth"):  # only its weights set this one apart
                stored.add("lstm_actor")
        except Exception as error:  # a damaged archive fails in many ways
            raise ValueError(
                f"{path} is damaged, or is not a checkpoint of stable-baselines3 ({error}). "
                "Pass the .zip file from model.save."
            ) from None
    found = next((name for name, (_, needs) in _ALGORITHMS.items() if needs <= stored), None)
    choices = ", ".join(sorted([*_ALGORITHMS, "ddpg"]))
    if asked is None:
        if found is None:
            raise ValueError(f"cannot tell which algorithm saved {path}. Pass --algo: {choices}.")
        return found
    name = asked.lower().replace("-", "_")
    name = _OTHER_NAMES.get(name, name)
    if name not in _ALGORITHMS:
        raise ValueError(f"unknown algorithm {asked!r}. Choose from {choices}.")
    if found not in (None, name):
        raise ValueError(f"{path} was saved by {found}, not by {asked}. Leave --algo out.")
    return name


def _load_model(path: Path, algo: str) -> BaseAlgorithm:
    try:
        library = resolve_name(_ALGORITHMS[algo][0])
        kind: type[BaseAlgorithm] = type(algo, (library,), {"set_parameters": _set_policy})
        return kind.load(path, device="cpu", custom_objects=copy.deepcopy(_LEFT_OUT))
    except ModuleNotFoundError as error:
        raise ValueError(
            f"{path} needs the module {error.name}. Install it, or put its folder on PYTHONPATH."
        ) from None
    except Exception as error:  # loading unpickles, which can raise anything
        raise ValueError(
            f"{path} is damaged, or was not saved by {algo} ({error!r:.200}). Save the model again."
        ) from None


def _set_policy(
    model: BaseAlgorithm, stored: Mapping[str, dict[str, torch.Tensor]], exact_match: bool, **_: str
) -> None:
    """Acting needs no optimizer, and one that the user has replaced or regrouped would not load."""
    model.policy.load_state_dict(stored["policy"], strict=exact_match)


def _load_statistics(path: Path, model: BaseAlgorithm) -> VecNormalize:
    content = path.read_bytes()
    try:
        statistics = pickle.loads(content)
    except Exception:  # as above
        statistics = None
    if not isinstance(statistics, VecNormalize):
        raise ValueError(f"{path} is damaged, or is not a file that VecNormalize.save wrote.")
    if statistics.observation_space != model.observation_space:
        raise ValueError(
            f"{path} has statistics for {statistics.observation_space}, but the model observes "
            f"{model.observation_space}. Pass the file that was saved with this model."
        )
    return statistics
