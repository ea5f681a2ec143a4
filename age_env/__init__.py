"""Fox's adaptive age replacement problem as Gymnasium environments.

A part is replaced when it fails, or more cheaply at an age that the agent chooses. Its failure
rate is hidden, so each age also decides how much the agent learns. Importing this package registers
the ids for `gymnasium.make`, and the first five for `gymnasium.make_vec` as native batches:

    AgeReplacement-v0            The belief and the time, as they are; the action is the age
    AgeReplacementNormalized-v0  The same decisions, shaped for neural networks
    AgeReplacementMemory-v0      Only the last step is seen, so the agent needs a memory
    AgeReplacementFamily-v0      A new problem at each reset
    AgeReplacementPlant-v0       Many machines, distractors and late rewards, with the same optimum
    AgeReplacementFleet-v0       Several parts at once, which share one rate
    AgeReplacementAdapting-v0    A fee for each adaptive step, and the option to freeze an age
    AgeReplacementHorizon-v0     A deadline, a stock of spares and the option to stop

Each rung of the track `scale` has an id too. It is the plant on the scenario `vague`, with one dial
set to the number in its name:

    AgeReplacementMachines4-v0
    AgeReplacementMachines16-v0
    AgeReplacementMachines64-v0
    AgeReplacementDistractors16-v0
    AgeReplacementDistractors64-v0
    AgeReplacementDistractors256-v0
    AgeReplacementPayEvery4-v0
    AgeReplacementPayEvery16-v0
    AgeReplacementPayEvery64-v0

`help(gymnasium.make(id).unwrapped)` gives an id's actions, observations, rewards and arguments.
`SCENARIOS` maps names to problems. `FAMILY_PROBLEMS` maps "test" and "beyond" to the problems on
which the family id is scored, inside its ranges and outside them.
"""

import gymnasium as _gym

from age_env import (
    _adapting,
    _family,
    _fleet,
    _horizon,
    _memory,
    _plant,
    _plant_envs,
    _single,
    _vector,
)
from age_env._family import FAMILY_PROBLEMS
from age_env._problem import SCENARIOS, Problem

__version__ = "0.4.0"
__all__ = ["FAMILY_PROBLEMS", "SCENARIOS", "Problem"]


def _register(env_id: str, single: type, batch: type | None = None, **arguments: object) -> None:
    # The environments check their own input and call order, so they skip Gymnasium's wrappers.
    _gym.register(
        env_id,
        entry_point=f"{single.__module__}:{single.__name__}",
        vector_entry_point=f"{batch.__module__}:{batch.__name__}" if batch else None,
        order_enforce=False,
        disable_env_checker=True,
        kwargs=arguments,
    )


# Stored specs name these classes, so they keep their modules and their names.
_register("AgeReplacement-v0", _single.AgeReplacementEnv, _vector.AgeReplacementVectorEnv)
_register("AgeReplacementNormalized-v0", _single.NormalizedEnv, _vector.NormalizedVectorEnv)
_register("AgeReplacementMemory-v0", _memory.MemoryEnv, _memory.MemoryVectorEnv)
_register("AgeReplacementFamily-v0", _family.FamilyEnv, _family.FamilyVectorEnv)
_register("AgeReplacementPlant-v0", _plant_envs.PlantEnv, _plant_envs.PlantVectorEnv)
_register("AgeReplacementFleet-v0", _fleet.FleetEnv)
_register("AgeReplacementAdapting-v0", _adapting.AdaptingEnv)
_register("AgeReplacementHorizon-v0", _horizon.HorizonEnv)
for _id, _arguments in _plant.RUNG_IDS.items():
    _register(_id, _plant_envs.PlantEnv, _plant_envs.PlantVectorEnv, **_arguments)
