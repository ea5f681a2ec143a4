"""Pickles of the releases before 0.3, which named our modules and held our attributes."""

import math
from typing import Any

import numpy as np

from age_env import _core as core
from age_env._ops import ARRAYS, FLOATS, Ops, spread
from age_env._pickles import alias

alias("age_env._rows", {"Problems": "age_env._problem:Problems"})
alias("age_env._terminal_loss", {"TerminalLoss": "age_env._horizon:TerminalLoss"})
alias("age_env._transition", {"Items": None})
alias(
    "age_env._track_codecs",
    {name: f"age_env._codecs:{name}" for name in ("MemoryCodec", "FamilyCodec", "DrawnCodec")},
)

_ARGUMENTS = "problem true_rate true_shape items adapting_cost max_stages horizon spares"
_UNUSED = "_log_life _loss_arguments _min_age _same_step _top"


def released_environment(env_id: str, old: dict[str, Any]) -> dict[str, Any]:
    """What `BaseEnv._data` gives, from the attributes. The first release lacked several."""
    size = old.get("num_envs")
    ops: Ops[Any] = ARRAYS if size else FLOATS
    prefix = "single_" if size else ""
    arguments = {name: old.pop(name) for name in _ARGUMENTS.split() if name in old}
    arguments["uniform_info"] = old.setdefault("_uniform_info", False)
    old.setdefault("_problem", arguments["problem"])
    old.setdefault("_spaces", (old[f"{prefix}observation_space"], old[f"{prefix}action_space"]))
    if "adapting_cost" in arguments:
        old.setdefault("_fee", arguments["adapting_cost"])
        old.setdefault("_cap", arguments["max_stages"])
    old.setdefault("_step_limit" if size else "_numpy_info", None)

    if loss := old.get("_terminal_loss"):
        old.setdefault("_live_loss", loss)
        arguments |= {"downtime_cost": loss.downtime_cost, "terminal_loss": loss._function}
        params = core.params_of(env_id, old["_problem"], loss.horizon)
    else:
        codec = old.pop("_codec")
        arguments["problem"] = codec.problem
        arguments["tail"] = old.pop("_tail", math.exp(-codec.problem.discount_rate * codec.end))
        params = old.pop("_live_codec", codec).params
    params = params._replace(true_shape=old.pop("_live_items", old.pop("_items")).shape)
    if isinstance(params.shape, np.ndarray):
        params = spread(params, len(params.shape))
        old["_problem"] = arguments["problem"]

    b, c, t = old.pop("_b"), old.pop("_c"), old.pop("_t")
    deadline = old.pop("_deadline", params.end)
    with np.errstate(invalid="ignore"):  # a batch that has not started holds zeros
        state = core.state_at(env_id, params, b, c, t, deadline, ops)
    if "_seen" in old:
        log_duration, failed, _ = np.array(old.pop("_seen"), float).T
        state = state._replace(log_duration=log_duration, failed=failed > 0)
    tapes = old.pop("_tapes", {}).items()
    return {
        "arguments": arguments,
        "params": params._asdict(),
        "state": state._asdict(),
        "tapes": [(token, [step._asdict() for step in tape]) for token, tape in tapes],
        "attributes": {name: old[name] for name in old if name not in _UNUSED.split()},
    }
