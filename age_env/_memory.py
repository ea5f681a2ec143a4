"""The id that hides the belief."""

from age_env._codecs import MemoryCodec
from age_env._single import CodecEnv
from age_env._vector import CodecVectorEnv


class MemoryEnv(CodecEnv, kind="age_env:AgeReplacementMemory-v0"):
    """`AgeReplacementMemory-v0`: the agent sees only what became of the last part.

    The history determines the belief, so the least risk is that of the other ids. To reach it an
    agent must learn Bayes' rule as well as the policy. Let η0 be the prior's typical life.

    Action:
        u in Box(-1, 1, (1,), float32) sets the age min_age + η0 * ((1 + u) / (1 - u))**2. Values
        outside the box are clipped. u = 1, like any age of log(1 / tail) / discount_rate or more,
        means "run to failure". NaN is an error.

    Observation:
        (log(x / η0), failed, 0) in float32, where x is the length of the last step. The logarithm
        is kept above -50.

    Start:
        (0, 0, 1), with the rate drawn from the prior.

    Reward, end, info and arguments:
        Those of `AgeReplacementNormalized-v0`.
    """

    _codec_type = MemoryCodec


class MemoryVectorEnv(CodecVectorEnv, kind="age_env:AgeReplacementMemory-v0 batch"):
    """`AgeReplacementMemory-v0` as a native batch, which `gymnasium.make_vec` gives."""

    _codec_type = MemoryCodec
