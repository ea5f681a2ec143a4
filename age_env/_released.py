"""All that exists only so that the specs and pickles of earlier releases open."""

import math
from typing import Any, ClassVar, TypeAlias

import numpy as np

from age_env import _core as core
from age_env._codec import RAW_CHOICES, Choices, Codec
from age_env._ops import ARRAYS, FLOATS, Ops, map_fields, spread
from age_env._pickles import alias
from age_env._plant import Dials, Ledger
from age_env._plant.running import RunningPlant
from age_env._views import MEMORY_VIEW, NORMALIZED_VIEW

Stored: TypeAlias = dict[str, Any]

# Up to 0.4, specs named the module that held each environment.
for _module, _names in {
    "_single": "AgeReplacementEnv NormalizedEnv",
    "_vector": "AgeReplacementVectorEnv NormalizedVectorEnv",
    "_memory": "MemoryEnv MemoryVectorEnv",
    "_plant_envs": "PlantEnv PlantVectorEnv",
    "_family": "FamilyEnv FamilyVectorEnv",
    "_fleet": "FleetEnv",
    "_adapting": "AdaptingEnv",
}.items():
    alias(f"age_env.{_module}", {name: f"age_env._ids:{name}" for name in _names.split()})

# Before 0.3, pickles named our modules too.
_LOSS = {"TerminalLoss": "age_env._extensions.horizon:TerminalLoss"}
alias("age_env._horizon", {"HorizonEnv": "age_env._ids:HorizonEnv", **_LOSS})
alias("age_env._terminal_loss", _LOSS)
alias("age_env._rows", {"Problems": "age_env._problem:Problems"})
alias("age_env._transition", {"Items": None})


class _OldCodec(Codec):
    """Up to 0.4, each id had a class of codec. One becomes a plain `Codec` as it loads."""

    row: ClassVar[Choices]

    def _load(self, data: Stored, version: int) -> None:
        dials = Dials(**data["dials"]) if "dials" in data else None
        choices = Choices(self.row.view, self.row.family, dials=dials)
        tail = math.exp(-np.max(data["problem"].discount_rate * data["end"]))
        super()._load({**data, "choices": choices, "tail": tail}, version)
        self.__class__ = Codec  # type: ignore[assignment]


_CODECS = {
    "RawCodec": RAW_CHOICES,
    "NormalizedCodec": Choices(NORMALIZED_VIEW),
    "PlantCodec": Choices(NORMALIZED_VIEW),
    "MemoryCodec": Choices(MEMORY_VIEW),
    "FamilyCodec": Choices(NORMALIZED_VIEW, family=True),
    "DrawnCodec": Choices(NORMALIZED_VIEW, family=True),
}
for _name, _row in _CODECS.items():
    globals()[_name] = type(_name, (_OldCodec,), {"row": _row}, kind=f"age_env:{_name}")
for _module in ("_codecs", "_track_codecs"):
    alias(f"age_env.{_module}", {name: f"{__name__}:{name}" for name in _CODECS})


def released_environment(row: Choices, old: Stored, version: int) -> Stored:
    """What `BaseEnv._data` gives today, from a pickle in format 1 or 2."""
    data = _from_attributes(row, old) if version == 1 else _from_flat_fields(row, old)
    data["arguments"] = {**data["arguments"], "actions": None}
    data["attributes"].pop("_numpy_info", None)
    if size := data["attributes"].get("num_envs"):
        data["attributes"] |= {"_episodes": np.arange(size), "_begun": size}
    return data


def released_state(old: Stored) -> Stored:
    """Format 2 had a field for what each view keeps, which was None on the other views."""
    old = dict(old)
    return {"kept": _take(old, "log_life", "log_duration", "failed"), **old}


def _take(old: Stored, *names: str) -> tuple[float, ...]:
    return tuple(value for name in names if (value := old.pop(name)) is not None)


def _from_flat_fields(row: Choices, old: Stored) -> Stored:
    params, attributes = dict(old["params"]), dict(old["attributes"])
    nested = {"constants": _take(params, "shift"), "shown": _take(params, "wear", "stakes", "pace")}
    state = core.State(**released_state(old["state"]))
    if row.dials:
        dials = Dials(*(old["arguments"][name] for name in vars(row.dials)))
        plant = attributes["_plant"] = RunningPlant.__new__(RunningPlant)
        plant.dials, plant.ledger = dials, Ledger(**old["ledger"])
        plant.observation = attributes.pop("_observation")
        if dials.distractors and "_noise" in attributes:
            plant._noise = attributes.pop("_noise")
        if "num_envs" not in attributes and dials.machines > 1:
            attributes["_shape"] = (dials.machines,)
        elif "num_envs" not in attributes:  # a lone machine ran on arrays
            state, plant.ledger = map_fields(_item, state), map_fields(_item, plant.ledger)
            attributes |= {name: _item(attributes[name]) for name in ("_rate", "_scale")}
    return old | {"params": params | nested, "state": state._asdict(), "attributes": attributes}


def _item(value: np.ndarray) -> float:
    return np.asarray(value).item()


_ARGUMENTS = "problem true_rate true_shape items adapting_cost max_stages horizon spares"
_UNUSED = "_log_life _loss_arguments _min_age _same_step _top"


def _from_attributes(row: Choices, old: Stored) -> Stored:
    """Format 1 was the attributes. The first release lacked several."""
    size = old.get("num_envs")
    ops: Ops = ARRAYS if size else FLOATS
    prefix = "single_" if size else ""
    arguments = {name: old.pop(name) for name in _ARGUMENTS.split() if name in old}
    arguments["uniform_info"] = old.setdefault("_uniform_info", False)
    old.setdefault("_problem", arguments["problem"])
    old.setdefault("_spaces", (old[f"{prefix}observation_space"], old[f"{prefix}action_space"]))
    if "adapting_cost" in arguments:
        old.setdefault("_fee", arguments["adapting_cost"])
        old.setdefault("_cap", arguments["max_stages"])
    if size:
        old.setdefault("_step_limit", None)

    if loss := old.get("_terminal_loss"):
        old.setdefault("_live_loss", loss)
        arguments |= {"downtime_cost": loss.downtime_cost, "terminal_loss": loss._function}
        params = row.params(old["_problem"], loss.horizon)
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
        state = core.state_at(row.view, params, b, c, t, deadline, ops)
    if "_seen" in old:
        log_duration, failed, _ = np.array(old.pop("_seen"), float).T
        state = state._replace(kept=(log_duration, failed > 0))
    tapes = old.pop("_tapes", {}).items()
    return {
        "arguments": arguments,
        "params": params._asdict(),
        "state": state._asdict(),
        "tapes": [(token, [step._asdict() for step in tape]) for token, tape in tapes],
        "attributes": {name: old[name] for name in old if name not in _UNUSED.split()},
    }
