"""The two base ids, one episode at a time."""

import math
from typing import Any

import numpy as np

from age_env._actions import one_number
from age_env._codecs import NormalizedCodec, RawCodec
from age_env._coded import Coded
from age_env._episode import EpisodeEnv, Observation, Step
from age_env._ops import FLOATS
from age_env._tape import Decision, Taped
from age_env._transition import DEFAULT_TAIL, transition


class CodecEnv(Taped, Coded, EpisodeEnv):
    def __init__(self, *, tail: float = DEFAULT_TAIL, **shared: Any) -> None:
        self._tail = tail
        super().__init__(**shared)

    def step(self, action: Any) -> Step:
        if not self._running:
            return self._step_outside_episode()
        codec, b, c, t = self._live_codec, self._b, self._c, self._t
        age = codec.age(one_number(action), b, c, FLOATS)
        life = self._live_items.draw_lives(self.np_random, self._scale, FLOATS)
        self._b, self._c, self._t, failed, duration, cost = transition(
            self._problem, b, c, t, life, age, codec.end, FLOATS
        )
        if self.render_mode:
            self._record(duration, failed, cost)
        discount = math.exp(-self._problem.discount_rate * duration)
        reward = -cost * codec.weight(self._t, discount, FLOATS)
        over = self._t >= self._deadline or cost == 0
        if self._tapes:
            weight = codec.weight(t, 1.0, FLOATS)
            self._write_tapes(
                Decision(b, c, t, age, failed, -reward, weight, t == 0, over, self._problem)
            )
        return self._outcome(reward, over, failed, duration, cost, discount)

    def _begin(self, clock: float) -> None:
        self._deadline: float = self._live_codec.deadline(clock)

    def _observe(self) -> Observation:
        codec = self._live_codec
        return np.array(codec.features(self._b, self._c, self._t, FLOATS), codec.dtype)


class AgeReplacementEnv(CodecEnv):
    """`AgeReplacement-v0`: Fox's Markov decision process as it stands.

    Items with P(life > y) = exp(-rate * y**shape) run one after another. The rate is hidden, and
    the belief about it is Gamma with shape c and rate b. Let A = log(1 / tail) / discount_rate.

    Action:
        The age at which to replace the next item, in Box(min_age, A, (1,), float32). A lower age
        is raised to min_age. The top, or anything above it, means "run to failure". NaN is an
        error.

    Observation:
        (b, c, t) in float64. A stage of length x adds x**shape to b, x to the time t, and 1 to c
        if the item failed.

    Reward:
        -cost * exp(-discount_rate * t) at the stage's end, where cost is failure_cost or
        planned_cost. The discount is in the reward, so use gamma = 1.

    Start:
        (prior_b, prior_c, 0), with the rate drawn from the prior.

    End:
        Terminated once t >= A. An item that runs to failure and reaches the age A ends the
        episode at no cost. There is no step limit.

    Info:
        `failed`, `duration` (x), `cost` and `discount` (exp(-discount_rate * x)). The last step
        also reveals `rate`.

    Arguments:
        problem, scenario: A `Problem`, or a name in `SCENARIOS`. Any field of `Problem` may be
            passed as well, and changes that field.
        tail: The discount at which an episode ends, 1e-4 by default.
        true_rate: Use this rate instead of drawing one.
        true_shape: Draw lifetimes with this shape, while the belief still assumes `shape`.
        render_mode: "rgb_array" draws the replacements so far and the belief about the lifetime.
        uniform_info: Give `info` the same keys on every step and at reset, all NumPy scalars.
    """

    _codec_type = RawCodec


class NormalizedEnv(CodecEnv):
    """`AgeReplacementNormalized-v0`: the same decisions, shaped for neural networks.

    Let η = (b / c) ** (1 / shape) be the typical life under the current belief.

    Action:
        u in Box(-1, 1, (1,), float32) sets the age min_age + η * (1 + u) / (1 - u). Values outside
        the box are clipped. u = 1, like any age of A = log(1 / tail) / discount_rate or more,
        means "run to failure". NaN is an error.

    Observation:
        (1 + log(discount_rate * η) / 2, log(c) / 2) in float32.

    Reward:
        -cost * exp(-discount_rate * x) for a stage of length x. Use gamma = 1.

    Start:
        The prior, with the rate drawn from it.

    End:
        Terminated with probability 1 - exp(-discount_rate * x) after each stage. This does the
        discounting, so the expected return is minus the risk. An item that runs to failure and
        reaches the age A ends the episode at no cost.

    Info and arguments:
        Those of `AgeReplacement-v0`.
    """

    _codec_type = NormalizedCodec
