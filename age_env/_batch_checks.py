"""The arguments that a native batch takes beyond those of a single environment."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from age_env._checks import whole_number
from age_env._episode import refuse_options
from age_env._limits import MAX_COUNT, MAX_ENVS, MAX_RENDERED_ENVS
from age_env._ops import Mask


def check_size(num_envs: int, rendered: bool) -> int:
    if rendered:
        return whole_number("num_envs (rendered)", num_envs, most=MAX_RENDERED_ENVS)
    return whole_number("num_envs", num_envs, most=MAX_ENVS)


def check_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        names = ", ".join(repr(known.value) for known in AutoresetMode)
        raise ValueError(f"autoreset_mode {mode!r} is unknown. Pass one of {names}.") from None


def check_step_limit(steps: int | None) -> int | None:
    if steps is None or steps == -1:  # -1 is how gym.make says "no limit"
        return None
    return whole_number("max_episode_steps", steps, most=MAX_COUNT)


def check_seed(seed: object) -> None:
    if seed is not None and not isinstance(seed, int):
        raise ValueError(
            f"seed must be an int, got {type(seed).__name__}. Pass one for all, or make the batch "
            'with vectorization_mode="sync", which takes a seed for each environment.'
        )


def reset_mask(options: dict[str, Any] | None, num_envs: int) -> Mask | None:
    others = dict(options or {})
    given = others.pop("reset_mask", None)
    refuse_options(others)
    if given is None:
        return None
    mask = np.asarray(given)
    if mask.dtype != bool or mask.shape != (num_envs,) or not mask.any():
        raise ValueError(
            f"reset_mask must hold {num_envs:,} booleans, at least one of them true, got "
            f"{given!r:.60}. Pass terminated | truncated once an episode has ended."
        )
    return mask
