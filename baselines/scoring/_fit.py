"""Whether a model fits the environment in which it is scored, as far as the model itself tells.

A stable-baselines3 model keeps its spaces, its last observations and, until it is saved, its
training environment. A plain function tells nothing.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete, Space
from gymnasium.wrappers.utils import RunningMeanStd

from age_env._shared import Codec, Description, whole_failures
from baselines.scoring._inside import Bases, layers

_DRIFT = 0.1  # in standard deviations: statistics that were copied a little earlier still fit
_CHANGE_OBSERVATIONS = gym.ObservationWrapper | gym.vector.VectorObservationWrapper


def check_fit(
    agent: object,
    env: object,
    stacklevel: int = 1,
    *,
    normalized: bool = False,
    same_spaces: bool = False,
) -> None:
    """Refuse an agent that cannot have been made for `env`, and warn of what may be meant.

    Args:
        normalized: Whether the caller applies a `VecNormalize` itself, outside `env`.
        same_spaces: Refuse other bounds too, where no wrapper could account for them.
    """
    own = getattr(agent, "__dict__", {})  # getattr would be passed on to a model that it adapts
    is_model, codec = "_last_original_obs" in own, Bases(env).codec()
    needs_statistics = _learned_normalized(own, codec) if is_model else None
    doubts = list(_of_spaces(own, env, is_model, bool(needs_statistics)))
    if doubts and same_spaces:
        raise ValueError(doubts[0])
    if is_model:
        doubts += _of_training(own.get("env"), env)
        doubts += _of_statistics(own.get("_vec_normalize_env"), needs_statistics, env, normalized)
    gamma = getattr(agent, "gamma", 1)
    if isinstance(gamma, Real) and gamma != 1:
        doubts.append(
            f"the agent has gamma={gamma}, so it was trained for another objective: the "
            "discount is already in the environment. Train with gamma=1."
        )
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=stacklevel + 1)


# Spaces


def _of_spaces(
    own: Mapping[str, object], env: object, is_model: bool, normalized: bool
) -> Iterator[str]:
    for name, verb in (("action_space", "acts in"), ("observation_space", "observes")):
        stated, whole = own.get(name), getattr(env, name)
        shown = getattr(env, f"single_{name}") if isinstance(env, gym.vector.VectorEnv) else whole
        if not isinstance(stated, Space) or stated == shown or (stated == whole and not is_model):
            continue
        doubt = (
            f"the model {verb} {stated!s:.200}, but the environment has {shown!s:.200}, so the "
            "model was not trained in it. Give it the id, the arguments and the wrappers of "
            "training."
        )
        if name == "action_space" and _menu_sizes(stated) != _menu_sizes(shown):
            raise ValueError(f"{doubt} The argument `actions` sets the size of a menu.")
        if is_model and stated.shape != shown.shape:
            raise ValueError(doubt)
        # A VecNormalize states the bounds of what goes into it, and other normalizers state none.
        if name == "action_space" or not normalized:
            yield doubt


def _menu_sizes(space: Space) -> set[int]:
    if isinstance(space, Discrete):
        return {int(space.n)}
    return set(space.nvec.ravel().tolist()) if isinstance(space, MultiDiscrete) else set()


# The training environment


def _of_training(training: object, env: object) -> Iterator[str]:
    trained: list[Description] = []
    with suppress(ValueError, EOFError, OSError, gym.error.Error):  # none, not ours, or closed
        trained = Bases(training).described()
    for scored in Bases(env).described() if trained else ():
        if all(_differences(each, scored) for each in trained):
            yield (
                f"the model was trained with {'; '.join(_differences(trained[0], scored))}. If "
                "you did not mean to test it on another task, make both environments with the same "
                "id and arguments."
            )
            return


def _differences(trained: Description, scored: Description) -> list[str]:
    then, now = _facts(trained), _facts(scored)
    if trained.drawn is not None:  # any one problem is a fair test of it
        del then["problems"]
    return [
        f"{name}={value}, but is scored with {now[name]}"
        for name, value in then.items()
        if now.get(name, value) != value
    ]


def _facts(env: Description) -> dict[str, object]:
    codec = env.codec
    facts = {
        "view": type(codec.view).__name__.lower(),
        "problems": "one" if env.drawn is None else "many",
        "true_rate": env.true_rate,
        "true_shape": env.true_shape,
    }
    fields = vars(codec.problem) if env.drawn is None else {}
    return {**facts, **fields, **(vars(codec.choices.dials) if codec.choices.dials else {})}


# The normalizer


def _of_statistics(
    trained: object, needed: bool | None, env: object, normalized: bool
) -> Iterator[str]:
    """`trained` is the `VecNormalize` that the model still has, if any."""
    wrappers = [getattr(layer, "__dict__", {}) for layer in layers(env)]
    found = [each for each in wrappers if "obs_rms" in each and each.get("norm_obs", True)]
    own = getattr(trained, "__dict__", {}).get("obs_rms")
    if needed is False and (normalized or any("norm_obs" in each for each in found)):
        yield (
            "the model learned from observations that no VecNormalize had changed, but here one "
            "changes them, so the score is wrong. Leave it out (in age-rl score, --vec-normalize)."
        )
    if not needed or normalized:
        return
    if not found and not any(isinstance(layer, _CHANGE_OBSERVATIONS) for layer in layers(env)):
        yield (
            "the model seems to have learned through a VecNormalize, and then the score is wrong "
            "without its statistics. Put a VecNormalize with the trained obs_rms around the "
            "environment. In age-rl score, pass the file from VecNormalize.save as --vec-normalize."
        )
    elif found and own is not None and not any(_alike(own, each["obs_rms"]) for each in found):
        yield (
            "the environment normalizes observations by other statistics than the model's "
            "VecNormalize has, so the score is wrong. Give it the obs_rms of training."
        )


def _alike(trained: RunningMeanStd, used: RunningMeanStd) -> bool:
    if isinstance(trained, dict) or isinstance(used, dict):
        return True  # they have statistics for each key, which we do not compare
    then, now = (np.array([each.mean, np.sqrt(each.var)]) for each in (trained, used))
    return then.shape == now.shape and bool(np.all(abs(now - then) <= _DRIFT * then[1] + 1e-6))


def _learned_normalized(model: Mapping[str, Any], codec: Codec) -> bool | None:
    """Whether a `VecNormalize` changed the last observations from which it learned, if that shows.

    `_last_obs` is what it saw. `_last_original_obs` is some observation from before any
    `VecNormalize`: an off-policy model always keeps one, and any other model keeps one for ever
    once it has trained through a `VecNormalize`, even one that changed only the rewards.
    """
    seen, original = model.get("_last_obs"), model["_last_original_obs"]
    if (normalizer := model.get("_vec_normalize_env")) is not None:
        return bool(normalizer.norm_obs)
    if seen is not None and (original is None or model.get("env") is not None):
        return False
    if seen is not None and _could_show(codec, original):
        return not _could_show(codec, seen)
    return True if original is not None and "replay_buffer" not in model else None


def _could_show(codec: Codec, observations: object) -> bool:
    """Every view shows a whole number of failures, which any normalizer makes a fraction."""
    if not isinstance(observations, np.ndarray):
        return False
    if observations.shape[1:] != codec.spaces()[0].shape:
        return False
    shown, running = codec.machines_in(observations.astype(float))
    if codec.view.shows_belief:
        with np.errstate(all="ignore"):
            c = codec.view.beliefs(codec.problem, shown[running], None)[:, 1]
            whole = whole_failures(codec.problem, c)[1]
    else:
        whole = np.isin(shown[running][:, 1:3].round(4), (0, 1))
    return bool(running.any(axis=1).all() and whole.all())
