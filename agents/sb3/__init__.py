"""For users of stable-baselines3: train on the batched environment, and load saved agents."""

from agents._runs.saved import SavedAgent, load_agent

try:
    from agents.sb3._vec_env import VecEnvAdapter
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"agents.sb3 needs {error.name}. "
        "Install the train extra, from a clone: pip install '.[train]'."
    ) from None

__all__ = ["SavedAgent", "VecEnvAdapter", "load_agent"]
