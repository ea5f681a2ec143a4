"""Fox's adaptive age replacement problem as Gymnasium environments.

A part is replaced when it fails, or more cheaply at an age that the agent chooses. Its failure
rate is hidden, so each age also decides how much the agent learns. Importing this package registers
these ids for `gymnasium.make`, and for `gymnasium.make_vec` as native batches:

    AgeReplacement-v0            The belief and the time, as they are; the action is the age
    AgeReplacementNormalized-v0  The same decisions, shaped for neural networks
    AgeReplacementMemory-v0      Only the last step is seen, so the agent needs a memory
    AgeReplacementFamily-v0      A new problem at each reset
    AgeReplacementMeta-v0        A new problem at each reset, and only the last step is seen
    AgeReplacementPlant-v0       Many machines, distractors and late rewards, with the same optimum

All but the first take `actions=n`, for a menu of n discrete actions. These have 32 by default:

    AgeReplacementDiscrete-v0
    AgeReplacementMemoryDiscrete-v0
    AgeReplacementMetaDiscrete-v0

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

Three extensions from Fox's report have no native batch:

    AgeReplacementFleet-v0       Several parts at once, which share one rate
    AgeReplacementAdapting-v0    A fee for each adaptive step, and the option to freeze an age
    AgeReplacementHorizon-v0     A deadline, a stock of spares and the option to stop

`help(gymnasium.make(id).unwrapped)` gives an id's actions, observations, rewards and arguments.
`SCENARIOS` maps names to problems. `FAMILY_PROBLEMS` maps "test" and "beyond" to the problems on
which the family and meta ids are scored, inside their ranges and outside them.
"""

from age_env import _ids
from age_env._codec import Choices as _Row
from age_env._extensions import adapting as _adapting
from age_env._extensions import fleet as _fleet
from age_env._extensions import horizon as _horizon
from age_env._family import FAMILY_PROBLEMS
from age_env._plant import Dials as _Dials
from age_env._problem import SCENARIOS, Problem
from age_env._views import MEMORY_VIEW as _MEMORY
from age_env._views import NORMALIZED_VIEW as _NORMALIZED
from age_env._views import RAW_VIEW as _RAW

__version__ = "0.5.0"
__all__ = ["FAMILY_PROBLEMS", "SCENARIOS", "Problem"]

_ids.register(_ids.RAW, _Row(_RAW))
_ids.register(_ids.NORMALIZED, _Row(_NORMALIZED))
_ids.register(_ids.MEMORY, _Row(_MEMORY))
_ids.register(_ids.FAMILY, _Row(_NORMALIZED, family=True))
_ids.register(_ids.META, _Row(_MEMORY, family=True))
_ids.register(_ids.PLANT, _Row(_NORMALIZED, dials=_Dials()))
_ids.register(_ids.DISCRETE, _Row(_NORMALIZED, actions=32))
_ids.register(_ids.MEMORY_DISCRETE, _Row(_MEMORY, actions=32))
_ids.register(_ids.META_DISCRETE, _Row(_MEMORY, family=True, actions=32))
for _id, _dial in _ids.RUNG_IDS.items():
    _ids.register(_id, _Row(_NORMALIZED, dials=_Dials(**_dial)), scenario="vague")

_ids.register_classes("AgeReplacementFleet-v0", _fleet.FleetEnv)
_ids.register_classes("AgeReplacementAdapting-v0", _adapting.AdaptingEnv)
_ids.register_classes("AgeReplacementHorizon-v0", _horizon.HorizonEnv)
