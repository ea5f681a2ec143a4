"""One episode at a time, in Gymnasium's form, and the two base ids."""

import math
import sys
from typing import Any, ClassVar, TypeAlias

import gymnasium as gym
import numpy as np
from numpy import array  # found sooner than np.array, which counts in a step of 3 µs

from age_env import _core as core
from age_env._base import BLANK_INFO, BaseEnv, Observation, plain_seed, refuse_options
from age_env._checks import one_number
from age_env._codecs import NormalizedCodec
from age_env._core import Outcome, Params
from age_env._limits import DEFAULT_TAIL
from age_env._ops import FLOATS
from age_env._problem import Problem
from age_env._rendering import RENDER_METADATA, Replacement, draw_frame
from age_env._tape import Taped, decision
from age_env._watch import notice

Step: TypeAlias = tuple[Observation, float, bool, bool, dict[str, Any]]

_ONE = np.float64(1)  # `_ONE * x` is np.float64(x), but quicker


class EpisodeEnv(BaseEnv, gym.Env[Observation, Any]):
    """All of a single environment but its decisions, which are in `step` and `_observe`."""

    metadata = RENDER_METADATA
    _BLANK_INFO: ClassVar[dict[str, Any]] = BLANK_INFO
    _rate: Any  # a float, or in the plant an array
    _scale: Any
    _np_random: np.random.Generator  # from the first reset on

    def _stand_idle(self) -> None:
        self.observation_space, self.action_space = self._spaces
        self._state = core.reset(self._env_id, self._params, 0.0, FLOATS)
        self._running = self._numpy_info = False
        self._history: list[Replacement] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=plain_seed(seed))
        self._begin()
        self._rate, self._scale, self._state = self._draw_episodes(
            self._params, self.np_random, FLOATS
        )
        self._started = self._running = True
        self._history = []
        # TorchRL reads each value's dtype. Others rely on bool and int: JSON, or `failed is True`.
        self._numpy_info = self._uniform_info or "torchrl" in sys.modules
        return self._observe(), _with_dtypes(self._BLANK_INFO) if self._uniform_info else {}

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn('render() draws nothing. Pass render_mode="rgb_array" to gym.make.')
            return None
        notice("render")
        return draw_frame(self._problem, self._history, self._state.b, self._state.c)

    def _begin(self) -> None:
        """Put the settings in force, and set up whatever else an episode of this id needs."""
        self._problem, self._params = self._codec.problem, self._with_true_shape(self._codec.params)

    def _draw_life(self) -> float:
        return core.hidden_life(self._params, self._scale, self._np_random.random(), FLOATS)

    def _observe(self) -> Observation:
        raise NotImplementedError

    def _answer(
        self, outcome: Outcome[float], more: dict[str, Any] | None = None, age: float | None = None
    ) -> Step:
        """What `step` returns. `age` is that of the part replaced, where it is not the duration."""
        reward, over, _, failed, duration, cost, discount = outcome
        if self.render_mode is not None and cost > 0:  # only a replacement has a cost
            self._history.append((self._state.t, duration if age is None else age, failed))
        # A float64 is a float too, so it suits JSON as well as a reader that wants a dtype.
        info = {
            "failed": failed,
            "duration": _ONE * duration,
            "cost": _ONE * cost,
            "discount": _ONE * discount,
        }
        if over:
            self._running = False
            info["rate"] = np.float64(self._rate)
        if more:
            info |= more
        if self._numpy_info:
            info = _with_dtypes(self._BLANK_INFO | info if self._uniform_info else info)
        self._report_steps(1)
        return self._observe(), reward, over, False, info

    def _step_outside_episode(self) -> Step:
        if not self._started:
            raise gym.error.ResetNeeded("step() was called before reset(). Call reset() first.")
        gym.logger.warn("step() does nothing once the episode is over. Call reset().")
        return self._answer(Outcome(0.0, True, 0.0, False, 0.0, 0.0, 1.0))


def discounted(
    params: Params[float],
    t: float,
    over: bool,
    age: float,
    failed: bool,
    duration: float,
    cost: float,
) -> Outcome[float]:
    """The outcome of a `transition` that ended at time t, paid as the raw id pays it."""
    reward = -cost * math.exp(-params.discount_rate * t)
    discount = math.exp(-params.discount_rate * duration)
    return Outcome(reward, over, age, failed, duration, cost, discount)


def _with_dtypes(info: dict[str, Any]) -> dict[str, Any]:
    # Gymnasium's wrappers and batches take NumPy's numbers and arrays, but not its lone bool.
    return {
        key: array(value) if type(value) is bool else np.asarray(value)[()]
        for key, value in info.items()
    }


class CodecEnv(Taped, EpisodeEnv):
    """The four ids whose step is the core's."""

    def __init__(
        self,
        *,
        problem: Problem | None = None,
        scenario: str | None = None,
        tail: float = DEFAULT_TAIL,
        true_rate: float | None = None,
        true_shape: float | None = None,
        render_mode: str | None = None,
        uniform_info: bool = False,
        **fields: float | None,
    ) -> None:
        self._set_up(
            problem,
            scenario,
            fields,
            render_mode,
            uniform_info,
            tail=tail,
            true_rate=true_rate,
            true_shape=true_shape,
        )

    def step(self, action: Any) -> Step:
        if not self._running:
            return self._step_outside_episode()
        env_id, params, before = self._env_id, self._params, self._state
        action = one_number(action)
        life = core.hidden_life(params, self._scale, self._np_random.random(), FLOATS)
        self._state, outcome = core.step(env_id, params, before, action, life, FLOATS)
        if self._tapes:
            taped = decision(env_id, params, before, outcome, self._problem, self._rate, FLOATS)
            self._write_tapes(taped)
        return self._answer(outcome)

    def _observe(self) -> Observation:
        return array(core.observe(self._env_id, self._params, self._state, FLOATS), self._dtype)


class AgeReplacementEnv(CodecEnv, kind="age_env:AgeReplacement-v0"):
    """`AgeReplacement-v0`: Fox's Markov decision process as it stands.

    Parts with P(life > y) = exp(-rate * y**shape) run one after another. The rate is hidden, and
    the belief about it is Gamma with shape c and rate b. Let A = log(1 / tail) / discount_rate.

    Action:
        The age at which to replace the next part, in Box(min_age, A, (1,), float32). A lower age
        is raised to min_age. The top, or anything above it, means "run to failure". NaN is an
        error.

    Observation:
        (b, c, t) in float64. A step of length x adds x**shape to b, x to the time t, and 1 to c
        if the part failed.

    Reward:
        -cost * exp(-discount_rate * t) at the step's end, where cost is failure_cost or
        planned_cost. The discount is in the reward, so use gamma = 1.

    Start:
        (prior_b, prior_c, 0), with the rate drawn from the prior.

    End:
        Terminated once t >= A. A part that runs to failure and reaches the age A ends the
        episode at no cost. There is no step limit.

    Info:
        `failed`, `duration` (x), `cost` and `discount` (exp(-discount_rate * x)). The last step
        also reveals `rate`.

    Arguments:
        problem, scenario: A `Problem`, or a name in `SCENARIOS`. The default is `Problem()`.
        fields: shape, planned_cost, failure_cost, discount_rate, prior_b, prior_c or min_age. Each
            one given changes that field of the problem.
        tail: The discount at which an episode ends, 1e-4 by default.
        true_rate: Use this rate instead of drawing one.
        true_shape: Draw lifetimes with this shape, while the belief still assumes `shape`.
        render_mode: "rgb_array" draws the replacements so far and the belief about the lifetime.
        uniform_info: Give `info` the same keys on every step and at reset, each with a dtype.
    """


class NormalizedEnv(CodecEnv, kind="age_env:AgeReplacementNormalized-v0"):
    """`AgeReplacementNormalized-v0`: the same decisions, shaped for neural networks.

    Let η = (b / c) ** (1 / shape) be the typical life under the current belief.

    Action:
        u in Box(-1, 1, (1,), float32) sets the age min_age + η * (1 + u) / (1 - u). Values outside
        the box are clipped. u = 1, like any age of A = log(1 / tail) / discount_rate or more,
        means "run to failure". NaN is an error.

    Observation:
        (1 + log(discount_rate * η) / 2, log(c) / 2) in float32.

    Reward:
        -cost * exp(-discount_rate * x) for a step of length x. Use gamma = 1.

    Start:
        The prior, with the rate drawn from it.

    End:
        Terminated with probability 1 - exp(-discount_rate * x) after each step. This does the
        discounting, so the expected return is minus the risk. A part that runs to failure and
        reaches the age A ends the episode at no cost.

    Info and arguments:
        Those of `AgeReplacement-v0`.
    """

    _codec_type = NormalizedCodec
