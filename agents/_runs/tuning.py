"""Changing a built-in agent's settings by name, with checks."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from age_env._shared import finite_number, non_negative_number, positive_number, whole_number
from agents._runs.settings import MOST_WIDTH, NORMALIZED_ID, Settings, ShortSettings, checked_steps

_MOST_LAYERS = 8


def tunable(settings: Settings) -> dict[str, Any]:
    """The settings that this agent reads and that may be changed, with their values."""
    values = vars(settings) | settings.options
    if isinstance(settings, ShortSettings):
        fixed = {"activation", "reward_scale", "expected_stop"}
        # An agent has one kind of memory, or none.
        fixed |= {name for name, none in (("stacked", 1), ("recurrent", 0)) if values[name] == none}
    else:
        fixed = set() if settings.env_id == NORMALIZED_ID else {"expected_stop"}
    offered = _CHECKS.keys() - fixed
    return {name: it for name, it in values.items() if name in offered and it is not None}


def tuned(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """The settings with these changes, which name `steps` or what is `tunable`."""
    offered, fields, options = tunable(settings), {}, dict(settings.options)
    for name, value in changes.items():
        if name == "steps":
            fields[name] = checked_steps(value)
        elif name in offered:
            (options if name in options else fields)[name] = _CHECKS[name](name, value)
        else:
            raise ValueError(f"there is no setting {name!r}. Choose from {', '.join(offered)}.")
    changed: dict[str, Any] = {**fields, "options": options}
    return replace(settings, **changed)


def _widths(name: str, value: Any) -> tuple[int, ...]:
    widths = value if isinstance(value, list | tuple) else [value]
    whole_number(f"the number of layers of {name}", len(widths), least=0, most=_MOST_LAYERS)
    return tuple(whole_number(f"a width of {name}", each, most=MOST_WIDTH) for each in widths)


def _share(name: str, value: Any) -> float:
    if not 0 <= (share := finite_number(name, value)) <= 1:
        raise ValueError(f"{name} must be between 0 and 1, got {share:g}.")
    return share


def _one_of(choices: tuple[Any, ...], name: str, value: Any) -> Any:
    if type(value) is not type(choices[0]) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(str, choices))}, got {value!r}.")
    return value


_count = partial(whole_number, most=65_536)
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("actor", "critic"), _widths),
    **dict.fromkeys(("num_envs", "rollout", "epochs", "minibatches"), _count),
    **dict.fromkeys(("n_epochs", "gradient_steps", "policy_delay"), _count),
    **dict.fromkeys(("n_steps", "batch_size"), partial(_count, least=2)),
    **dict.fromkeys(("learning_rate", "reward_scale", "noise", "last_noise"), positive_number),
    **dict.fromkeys(("risk_power", "critic_weight", "target_policy_noise"), non_negative_number),
    **dict.fromkeys(("gae_lambda", "critic_lambda", "averaged_share", "tau"), _share),
    "stacked": partial(whole_number, most=MOST_WIDTH),
    "recurrent": partial(whole_number, least=0, most=MOST_WIDTH),
    "learning_starts": partial(whole_number, least=0, most=10**9),
    "degree": partial(whole_number, least=0, most=6),
    "reach": positive_number,
    "ridge": non_negative_number,
    "rounds": partial(whole_number, most=100),
    "target_entropy": finite_number,
    "activation": partial(_one_of, ("SiLU", "Tanh", "ReLU", "ELU", "GELU")),
    "expected_stop": partial(_one_of, (True, False)),
}
