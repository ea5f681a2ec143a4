"""Fox's adaptive age replacement problem as Gymnasium environments.

An item is replaced when it fails, or more cheaply at an age that the agent chooses. Its failure
rate is hidden, so each age also decides how much the agent learns. Importing this package registers
the ids for `gymnasium.make`, and the first four for `gymnasium.make_vec` as native batches:

    AgeReplacement-v0            The belief and the time, as they are; the action is the age
    AgeReplacementNormalized-v0  The same decisions, shaped for neural networks
    AgeReplacementMemory-v0      Only the last stage is seen, so the agent needs a memory
    AgeReplacementFamily-v0      A new problem at each reset
    AgeReplacementFleet-v0       Several items at once, which share one rate
    AgeReplacementAdapting-v0    A fee for each adaptive stage, and the option to freeze an age
    AgeReplacementHorizon-v0     A deadline, a stock of spares and the option to stop

`help(gymnasium.make(id).unwrapped)` gives an id's actions, observations, rewards and arguments.
`SCENARIOS` maps names to problems. `FAMILY_PROBLEMS` maps "test" and "beyond" to the problems on
which the family id is scored, inside its ranges and outside them.
"""

import gymnasium as _gym

from age_env import _adapting, _family, _fleet, _horizon, _memory, _single, _vector
from age_env._family import FAMILY_PROBLEMS
from age_env._problem import SCENARIOS, Problem

__version__ = "0.3.0"
__all__ = ["FAMILY_PROBLEMS", "SCENARIOS", "Problem"]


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
