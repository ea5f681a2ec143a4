"""Fox's adaptive age replacement problem as Gymnasium environments.

Importing this package registers the ids.
"""

import gymnasium as _gym

from age_env._problem import SCENARIOS, Problem

__all__ = ["SCENARIOS", "Problem"]

_gym.register(
    "AgeReplacement-v0",
    entry_point="age_env._single:AgeReplacementEnv",
    vector_entry_point="age_env._vector:AgeReplacementVectorEnv",
)
_gym.register(
    "AgeReplacementNormalized-v0",
    entry_point="age_env._single:NormalizedEnv",
    vector_entry_point="age_env._vector:NormalizedVectorEnv",
)
