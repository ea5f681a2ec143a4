"""One episode at a time, in Gymnasium's form."""

import math
from typing import ClassVar, TypeAlias

import gymnasium as gym
import numpy as np
from numpy import array  # found sooner than np.array, which counts in a step of 3 µs
from numpy.typing import ArrayLike

from age_env import _core as core
from age_env._checks import one_number
from age_env._core import Outcome, Params
from age_env._family import drawn_fields
from age_env._gymnasium import picture
from age_env._gymnasium.base import (
    BLANK_INFO,
    BaseEnv,
    Info,
    Observation,
    Shape,
    plain_seed,
    refuse_options,
)
from age_env._gymnasium.scored import ScoredEnv
from age_env._limits import DEFAULT_TAIL
from age_env._ops import ARRAYS, FLOATS, Ops, Values, spread
from age_env._plant import Ledger, settle
from age_env._plant.running import RunningPlant
from age_env._problem import Problem
from age_env._watch import notice

Step: TypeAlias = tuple[Observation, float, bool, bool, Info]

_ONE = np.float64(1)  # `_ONE * x` is np.float64(x), but quicker


class EpisodeEnv(BaseEnv, gym.Env[Observation, ArrayLike]):
    """All of a single environment but its decisions, which are in `step` and `_observe`."""

    metadata = picture.RENDER_METADATA
    _BLANK_INFO: ClassVar[Info] = BLANK_INFO
    _shape: Shape = None  # an episode runs on floats, unless it has several machines
    _episode = 0
    _rate: Values
    _scale: Values
    _np_random: np.random.Generator  # from the first reset on

    def _stand_idle(self) -> None:
        self.observation_space, self.action_space = self._spaces
        self._state = core.reset(self._view, self._params, 0.0, FLOATS)
        self._running = False
        self._history: list[picture.Replacement] = []

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        refuse_options(options)
        super().reset(seed=plain_seed(seed))
        self._begin()
        self._started = self._running = True
        self._history = []
        return self._observe(), self._blank_info() if self._uniform_info else {}

    def render(self) -> picture.Frame | None:
        if self.render_mode is None:
            gym.logger.warn('render() draws nothing. Pass render_mode="rgb_array" to gym.make.')
            return None
        notice("render")
        return self._draw()

    def _draw(self) -> picture.Frame:
        return picture.draw_frame(self._problem, self._history, self._state.b, self._state.c)

    def _begin(self) -> None:
        """Put the settings in force, draw an episode, and set up whatever else it needs."""
        self._problem, self._params = self._codec.problem, self._with_true_shape(self._codec.params)
        ops: Ops = ARRAYS if self._shape else FLOATS
        self._episode += 1
        self._rate, self._scale, self._state = self._draw_episodes(
            self._params, self.np_random, ops, self._shape, self._episode
        )

    def _draw_life(self) -> float:
        return core.hidden_life(self._params, self._scale, self._np_random.random(), FLOATS)

    def _observe(self) -> Observation:
        raise NotImplementedError

    def _blank_info(self) -> Info:
        return _with_dtypes(self._BLANK_INFO)

    def _answer(
        self, outcome: Outcome[float], more: Info | None = None, age: float | None = None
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
        if self._uniform_info:
            info = _with_dtypes(self._BLANK_INFO | info)
        self._report_steps(1)
        return self._observe(), reward, over, False, info

    def _step_outside_episode(self) -> Step:
        if not self._started:
            raise gym.error.ResetNeeded("step() was called before reset(). Call reset() first.")
        gym.logger.warn("step() does nothing once the episode is over. Call reset().")
        return self._final_answer()

    def _final_answer(self) -> Step:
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
    """The outcome of a `transition` that ended at time t, paid as the raw view pays it."""
    reward = -cost * math.exp(-params.discount_rate * t)
    discount = math.exp(-params.discount_rate * duration)
    return Outcome(reward, over, age, failed, duration, cost, discount)


def _with_dtypes(info: Info) -> Info:
    # Gymnasium's wrappers and batches take NumPy's numbers and arrays, but not its lone bool.
    return {
        key: array(value) if type(value) is bool else np.asarray(value)[()]
        for key, value in info.items()
    }


class SingleEnv(ScoredEnv, EpisodeEnv):
    """Parts with P(life > y) = exp(-rate * y**shape) run one after another.

    The rate is hidden, and the belief about it is Gamma with shape c and rate b. Each reset draws
    it from the prior. Let A = log(1 / tail) / discount_rate. A part that runs to failure and
    reaches the age A ends the episode at no cost.

    Info:
        `failed`, `duration` (x), `cost` and `discount` (exp(-discount_rate * x)). The last step
        also reveals `rate`.

    Arguments:
        problem, scenario: A `Problem`, or a name in `SCENARIOS`. The default is `Problem()`.
        fields: shape, planned_cost, failure_cost, discount_rate, prior_b, prior_c or min_age. Each
            one given changes that field of the problem.
        tail: The discount at the time A, 1e-4 by default.
        true_rate: Use this rate instead of drawing one.
        true_shape: Draw lifetimes with this shape, while the belief still assumes `shape`.
        render_mode: "rgb_array" draws the replacements so far and the belief about the lifetime.
        uniform_info: Give `info` the same keys on every step and at reset, each with a dtype.
    """

    def __init__(
        self,
        *,
        problem: Problem | None = None,
        scenario: str | None = None,
        actions: int | None = None,
        machines: int = 1,
        distractors: int = 0,
        pay_every: int = 1,
        tail: float = DEFAULT_TAIL,
        true_rate: float | None = None,
        true_shape: float | None = None,
        render_mode: str | None = None,
        uniform_info: bool = False,
        **fields: float | None,
    ) -> None:
        shared = problem, scenario, fields, true_rate, true_shape, render_mode, uniform_info
        own = self._dial_arguments(machines, distractors, pay_every)
        self._set_up(*shared, actions=actions, tail=tail, **own)
        dials = self._codec.choices.dials
        self._plant = RunningPlant(dials, (), self._spaces[0].low) if dials else None
        self._shape = (dials.machines,) if dials and dials.machines > 1 else None
        if self._shape:
            self._state = spread(self._state, self._shape)

    def step(self, action: ArrayLike) -> Step:
        if not self._running:
            return self._step_outside_episode()
        params, before, plant, shape = self._params, self._state, self._plant, self._shape
        running: Values = True if plant is None else plant.ledger.running
        ops: Ops = FLOATS if shape is None else ARRAYS
        if shape is not None:
            chosen: Values = self._read_actions(action, running)
        else:
            chosen = one_number(action) if self._menu is None else self._menu.read_one(action)

        uniform: Values = self._np_random.random(shape)
        life = core.hidden_life(params, self._scale, uniform, ops)
        self._state, outcome = core.step(self._view, params, before, chosen, life, ops)
        if self._tapes:
            if self._starts.endless:
                outcome = outcome._replace(terminated=outcome.terminated & False)
            episode = np.full(shape, self._episode) if shape else self._episode
            hidden = self._problem, self._rate, episode
            self._write_tapes(params, before, outcome, running, hidden, ops)
        if plant is None:
            return self._answer(outcome)

        plant.ledger, paid, over = settle(plant.dials, plant.ledger, outcome, math.inf, ops)
        plant.look(self._view.observe(params, self._state, ops) + params.shown)
        if self.render_mode is not None:
            picture.note_replacements([self._history], running, self._state.t, outcome)
        self._report_steps(1)
        if over:
            self._running = False
            return self._final_answer(float(paid))
        info = self._blank_info() if self._uniform_info else {}
        return plant.observation.copy(), float(paid), False, False, info

    def _begin(self) -> None:
        if self._draws_problems:
            fields = drawn_fields(self._starts.problems(self.np_random, 1)[0], ARRAYS)
            self._arguments["problem"] = problem = Problem(**fields)
            self._use(self._codec.on(problem))
        super()._begin()
        if (plant := self._plant) is None:
            return
        ops: Ops = FLOATS
        plant.ledger = Ledger(True, 0.0, 0)
        if shape := self._shape:
            self._rate, self._scale = np.full(shape, self._rate), np.full(shape, self._scale)
            self._state, ops = spread(self._state, shape), ARRAYS
            plant.ledger = Ledger(np.ones(shape, bool), 0.0, 0)
        plant.seed(self.np_random)
        plant.look(self._view.observe(self._params, self._state, ops) + self._params.shown)

    def _observe(self) -> Observation:
        if self._plant is not None:
            return self._plant.observation.copy()
        params = self._params
        return array(self._view.observe(params, self._state, FLOATS) + params.shown, self._dtype)

    def _blank_info(self) -> Info:
        return {"rate": np.zeros(self.machines)} if self._plant else super()._blank_info()

    def _final_answer(self, paid: float = 0.0) -> Step:
        if self._plant is None:
            return super()._final_answer()
        return self._observe(), paid, True, False, {"rate": array(self._rate, ndmin=1)}

    def _draw(self) -> picture.Frame:
        if self._plant is None:
            return super()._draw()
        return picture.draw_plant(
            self._problem, self._history, self._state, self._plant.ledger.running
        )
