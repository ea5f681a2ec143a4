"""The names of the ids, and how a row of choices becomes one. `__init__.py` has the table.

Stored specs find every environment in this module, under the name that `register` gives it.
"""

import inspect

import gymnasium as gym

from age_env import _family
from age_env._codec import Choices
from age_env._gymnasium.batch import BatchEnv
from age_env._gymnasium.single import SingleEnv
from age_env._plant import Dials
from age_env._views import Menu

RAW = "AgeReplacement-v0"
NORMALIZED = "AgeReplacementNormalized-v0"
MEMORY = "AgeReplacementMemory-v0"
FAMILY = "AgeReplacementFamily-v0"
META = "AgeReplacementMeta-v0"
PLANT = "AgeReplacementPlant-v0"
DISCRETE = "AgeReplacementDiscrete-v0"
MEMORY_DISCRETE = "AgeReplacementMemoryDiscrete-v0"
META_DISCRETE = "AgeReplacementMetaDiscrete-v0"

# The ladders of the track `scale`. Each rung turns one dial, and has an id.
RUNGS = {"machines": (4, 16, 64), "distractors": (16, 64, 256), "pay_every": (4, 16, 64)}
RUNG_IDS = {
    f"AgeReplacement{dial.title().replace('_', '')}{value}-v0": {dial: value}
    for dial, values in RUNGS.items()
    for value in values
}

ROWS: dict[str, Choices] = {}


def register(env_id: str, row: Choices, scenario: str | None = None) -> None:
    """Bind the single environment and the batch to a row, under the id's name and manual."""
    name = env_id.removeprefix("AgeReplacement").removesuffix("-v0") or "AgeReplacement"
    parts = SingleEnv, row.view, row.view.has_odds and Menu, row.family and _family, row.dials
    manual = "\n\n".join([f"`{env_id}`.", *(inspect.getdoc(x) or "" for x in parts if x)])
    bound = {"_row": row, "_sets_scenario": scenario is not None, "__module__": __name__}
    single = type(f"{name}Env", (SingleEnv,), bound, kind=f"age_env:{env_id}")
    batch = type(f"{name}VectorEnv", (BatchEnv,), bound, kind=f"age_env:{env_id} batch")
    single.__doc__, batch.__doc__ = manual, f"{manual}\n\n{inspect.getdoc(BatchEnv)}"

    # The row's numbers are defaults, which a user's arguments override.
    dials = vars(row.dials or Dials()).items() - vars(Dials()).items()
    arguments = {"scenario": scenario, "actions": row.actions, **dict(sorted(dials))}
    register_classes(env_id, single, batch, **{key: x for key, x in arguments.items() if x})
    ROWS[env_id] = row


def register_classes(
    env_id: str, single: type, batch: type | None = None, **arguments: str | int
) -> None:
    globals().update({each.__name__: each for each in (single, batch) if each})
    # The environments check their own input and call order, so they skip Gymnasium's wrappers.
    gym.register(
        env_id,
        entry_point=f"{__name__}:{single.__name__}",
        vector_entry_point=f"{__name__}:{batch.__name__}" if batch else None,
        order_enforce=False,
        disable_env_checker=True,
        kwargs=arguments,
    )
