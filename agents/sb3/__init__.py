"""For users of stable-baselines3: train on the native batch, log the regret, load saved agents."""

import agents._aliases  # noqa: F401
from agents._records.saved import SavedAgent, load_agent

try:
    # These define what the pickle of a saved agent holds.
    from agents._learners import library, network, pqn, shared_ppo  # noqa: F401
    from agents._learners.vec_env import VecEnvAdapter
    from agents.sb3._callback import RegretCallback
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"agents.sb3 needs {error.name}. "
        "Install the train extra, from a clone: pip install '.[train]'."
    ) from None

__all__ = ["RegretCallback", "SavedAgent", "VecEnvAdapter", "load_agent"]
