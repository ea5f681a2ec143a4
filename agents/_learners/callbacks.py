"""What we add to a run of stable-baselines3."""

from collections.abc import Callable

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from agents._learners.network import WeightAverage
from agents._learners.vec_env import VecEnvAdapter


class BeforeRollout(BaseCallback):
    def __init__(self, call: Callable[[], object]) -> None:
        super().__init__()
        self._call = call

    def _on_rollout_start(self) -> None:
        self._call()

    def _on_step(self) -> bool:
        return True


class AverageWeights(BaseCallback):
    """End on the mean of the policy's weights from the step `since` on."""

    def __init__(self, policy: torch.nn.Module, since: float) -> None:
        super().__init__()
        self._average, self._since = WeightAverage(policy), since

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps >= self._since:
            self._average.add()

    def _on_training_end(self) -> None:
        self._average.apply()

    def _on_step(self) -> bool:
        return True


class ExpectedStop(BaseCallback):
    """Make the one-step target r + discount * V(next), where it was r + (not stopped) * V(next).

    The normalized id goes on with probability `discount`, so the two have the same mean.
    """

    def __init__(self, env: VecEnvAdapter) -> None:
        super().__init__()
        self._env = env

    def _on_step(self) -> bool:
        if isinstance(self.model, PPO):
            info = self._env.last_info
            reached = torch.as_tensor(info.get("final_obs", self.locals["new_obs"]))
            with torch.no_grad():
                values = self.model.policy.predict_values(reached).numpy().ravel()
            # In place, before PPO stores them, as it does itself at a time limit.
            self.locals["rewards"] += (info["discount"] - ~self.locals["dones"]) * values
        return True

    def _on_rollout_end(self) -> None:
        if isinstance(self.model, OffPolicyAlgorithm):
            # A rollout of SAC, TD3 or DQN is one step of the batch.
            replay = self.model.replay_buffer
            assert replay is not None
            replay.dones[replay.pos - 1] = 1 - self._env.last_info["discount"]
