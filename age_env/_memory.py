"""The id that hides the belief."""

from typing import Any

import numpy as np

from age_env._episode import Observation, Step
from age_env._ops import ARRAYS, FLOATS, Floats, Indices, Mask
from age_env._single import CodecEnv
from age_env._track_codecs import MemoryCodec
from age_env._vector import CodecVectorEnv


class MemoryEnv(CodecEnv):
    """`AgeReplacementMemory-v0`: the agent sees only what became of the last item.

    The history determines the belief, so the least risk is that of the other ids. To reach it an
    agent must learn Bayes' rule as well as the policy. Let η0 be the prior's typical life.

    Action:
        u in Box(-1, 1, (1,), float32) sets the age min_age + η0 * ((1 + u) / (1 - u))**2. Values
        outside the box are clipped. u = 1, like any age of log(1 / tail) / discount_rate or more,
        means "run to failure". NaN is an error.

    Observation:
        (log(x / η0), failed, 0) in float32, where x is the length of the last stage. The logarithm
        is kept above -50.

    Start:
        (0, 0, 1), with the rate drawn from the prior.

    Reward, end, info and arguments:
        Those of `AgeReplacementNormalized-v0`.
    """

    _codec_type = MemoryCodec
    _live_codec: MemoryCodec

    def _begin(self, clock: float) -> None:
        super()._begin(clock)
        self._seen: tuple[float, ...] = MemoryCodec.START

    def _outcome(
        self,
        reward: float,
        over: bool,
        failed: bool,
        duration: float,
        cost: float,
        discount: float,
        more: dict[str, Any] | None = None,
    ) -> Step:
        if self._running:
            self._seen = self._live_codec.last_stage(duration, failed, FLOATS)
        return super()._outcome(reward, over, failed, duration, cost, discount, more)

    def _observe(self) -> Observation:
        return np.array(self._seen, np.float32)


class MemoryVectorEnv(CodecVectorEnv):
    """`AgeReplacementMemory-v0`, batched. See `CodecVectorEnv` for autoreset and seeding."""

    _codec_type = MemoryCodec
    _live_codec: MemoryCodec

    def __init__(self, num_envs: int = 1, **shared: Any) -> None:
        super().__init__(num_envs, **shared)
        self._seen = np.zeros((self.num_envs, 3), np.float32)

    def _remember(self, duration: Floats, failed: Mask, cost: Floats) -> None:
        super()._remember(duration, failed, cost)
        self._seen = seen = np.zeros((self.num_envs, 3), np.float32)
        # A strided cast of booleans branches on each one, and a cast of bytes does not.
        stage = self._live_codec.last_stage(duration, failed.view(np.uint8), ARRAYS)
        seen[:, 0], seen[:, 1], _ = stage

    def _restart(self, rows: Indices, random: np.random.Generator) -> None:
        super()._restart(rows, random)
        for column, value in zip(self._seen.T, MemoryCodec.START, strict=True):
            column[rows] = value  # several times faster than assigning whole rows

    def _observe(self) -> Observation:
        return self._seen.copy()
