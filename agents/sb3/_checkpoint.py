"""Scoring a file that stable-baselines3's `model.save` wrote."""

import json
import pickle
import warnings
import zipfile
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from age_env import Problem
from age_env._shared import BatchEnv
from agents.sb3._agent import ModelAgent
from baselines._shared import Score, score_agent, warn_of_gamma

# A checkpoint does not name its algorithm, but it stores the algorithm's attributes. The first
# entry whose attributes are all there is the one. DDPG is stored as the TD3 that it is.
_ALGORITHMS = {
    "recurrent_ppo": ("sb3_contrib:RecurrentPPO", {"clip_range", "lstm_actor"}),
    "ppo": ("stable_baselines3:PPO", {"clip_range", "n_epochs"}),
    "trpo": ("sb3_contrib:TRPO", {"cg_max_steps"}),
    "a2c": ("stable_baselines3:A2C", {"n_steps", "vf_coef", "normalize_advantage"}),
    "tqc": ("sb3_contrib:TQC", {"top_quantiles_to_drop_per_net"}),
    "crossq": ("sb3_contrib:CrossQ", {"target_entropy", "policy_delay"}),
    "sac": ("stable_baselines3:SAC", {"target_entropy"}),
    "td3": ("stable_baselines3:TD3", {"target_policy_noise"}),
    "ars": ("sb3_contrib:ARS", {"n_delta"}),
}
_OTHER_NAMES = {"ddpg": "td3", "recurrentppo": "recurrent_ppo", "ppo_lstm": "recurrent_ppo"}
# Only training needs these. Schedules often refer to the user's own modules, and buffers are large.
_LEFT_OUT = {
    "learning_rate": 0.0,
    "lr_schedule": lambda _: 0.0,
    "clip_range": 0.0,
    "clip_range_vf": None,
    "action_noise": None,
    "buffer_size": 1,
    "seed": None,
}


def score_checkpoint(
    path: Path, env_id: str, options: Mapping[str, Any], algo: str | None, normalize: Path | None
) -> tuple[Score, Problem]:
    """The score, named after the algorithm, in `gym.make_vec(env_id, **options)`."""
    with closing(_batch(env_id, options)) as env:
        problem = env.problem
    if not path.exists() and Path(f"{path}.zip").exists():  # as `model.save` adds it
        path = Path(f"{path}.zip")
    algo = _algorithm_of(path, algo)
    model = _load_model(path, algo)
    spaces = env.single_observation_space, env.single_action_space
    if spaces != (model.observation_space, model.action_space):
        raise ValueError(
            f"{path} was not trained in {env_id}. It observes {model.observation_space} and acts "
            f"in {model.action_space}, but the environment has {spaces[0]} and {spaces[1]}. Pass "
            "the id and the problem of training. If it trained through wrappers that change the "
            "spaces, score it in Python with play(model, wrapped_env)."
        )
    warn_of_gamma(model)
    _warn_of_normalization(model, given=normalize is not None)
    agent = ModelAgent(model, _load_statistics(normalize, model) if normalize else None)
    # With a problem given, the family id keeps that one.
    fixed = {**options, "scenario": None, "problem": problem}
    return score_agent(algo, agent, partial(gym.make_vec, env_id, **fixed)), problem


def _batch(env_id: str, options: Mapping[str, Any]) -> BatchEnv:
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
            stored = set(json.loads(archive.read("data")))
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
        return resolve_name(_ALGORITHMS[algo][0]).load(path, device="cpu", custom_objects=_LEFT_OUT)
    except ModuleNotFoundError as error:
        raise ValueError(
            f"{path} needs the module {error.name}. Install it, or put its folder on PYTHONPATH."
        ) from None
    except Exception as error:  # loading unpickles, which can raise anything
        raise ValueError(
            f"{path} is damaged, or was not saved by {algo} ({error!r:.200}). Save the model again."
        ) from None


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


def _warn_of_normalization(model: BaseAlgorithm, given: bool) -> None:
    # An on-policy model stores an unnormalized observation only if it had a VecNormalize.
    if not isinstance(model, OnPolicyAlgorithm) or not model.num_timesteps:
        return
    used = model._last_original_obs is not None
    if used and not given:
        warnings.warn(
            "the model was trained through VecNormalize. If that normalized observations, this "
            "score is wrong. Pass the file from VecNormalize.save as --vec-normalize.",
            stacklevel=1,
        )
    elif given and not used:
        warnings.warn(
            "the model seems to have been trained without VecNormalize. If so, this score is "
            "wrong. Leave --vec-normalize out.",
            stacklevel=1,
        )
