"""The built-in agents. Importing this package does not import PyTorch.

`interface` says what every learner offers. `fitted_q` is the offline learner, in one file. Those
that need PyTorch have their fields in `settings`, and `neural` leads from each to its training:

- `ppo` is our own PPO. `network` has its actor and critic, and `shaping` says how they meet an id.
- `shared_ppo` runs that network on every machine of the plant.
- `pqn` is our own Q-learner, for a menu of actions.
- `library` runs stable-baselines3, through `vec_env` and with `callbacks`.
"""

import agents._aliases  # noqa: F401
from agents._learners.fitted_q import FittedQLearner
from agents._learners.interface import (
    Learner,
    Model,
    Training,
    checked_seed,
    checked_steps,
    codec_of,
)
from agents._learners.neural import PQN, Library, SharedPPO, ShortPPO, WideTD3

__all__ = [
    "PQN",
    "FittedQLearner",
    "Learner",
    "Library",
    "Model",
    "SharedPPO",
    "ShortPPO",
    "Training",
    "WideTD3",
    "checked_seed",
    "checked_steps",
    "codec_of",
]
