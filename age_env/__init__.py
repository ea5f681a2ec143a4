"""Fox's adaptive age replacement problem as Gymnasium environments.

Importing this package registers the ids.
"""

import gymnasium as _gym

from age_env import _adapting, _family, _fleet, _horizon, _memory, _single, _vector, _watch
from age_env._problem import SCENARIOS, Problem

__all__ = ["SCENARIOS", "Problem"]


def _register(name: str, single: type, batch: type | None = None) -> None:
    # The environments check their own input and call order, so they skip Gymnasium's wrappers.
    _gym.register(
        f"AgeReplacement{name}-v0",
        entry_point=f"{single.__module__}:{single.__name__}",
        vector_entry_point=f"{batch.__module__}:{batch.__name__}" if batch else None,
        order_enforce=False,
        disable_env_checker=True,
    )


# Stored specs name these classes, so they keep their modules and their names.
_register("", _single.AgeReplacementEnv, _vector.AgeReplacementVectorEnv)
_register("Normalized", _single.NormalizedEnv, _vector.NormalizedVectorEnv)
_register("Memory", _memory.MemoryEnv, _memory.MemoryVectorEnv)
_register("Family", _family.FamilyEnv, _family.FamilyVectorEnv)
_register("Fleet", _fleet.FleetEnv)
_register("Adapting", _adapting.AdaptingEnv)
_register("Horizon", _horizon.HorizonEnv)
_watch.follow_variable()
