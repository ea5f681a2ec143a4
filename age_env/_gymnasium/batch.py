"""A native batch, in Gymnasium's form: the core on arrays, with a row for each environment."""

import math
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from age_env import _core as core
from age_env._checks import whole_number
from age_env._core import Params, State
from age_env._family import drawn_params
from age_env._gymnasium import picture
from age_env._gymnasium.base import (
    BLANK_INFO,
    Fixed,
    Info,
    Observation,
    Setting,
    plain_seed,
    refuse_options,
)
from age_env._gymnasium.scored import ScoredEnv
from age_env._limits import DEFAULT_TAIL, MAX_BATCH_ENTRIES, MAX_COUNT, MAX_ENVS, MAX_RENDERED_ENVS
from age_env._ops import ARRAYS, Floats, Indices, Mask, put_rows, spread, stack, take_rows
from age_env._plant import settle
from age_env._plant.running import RunningPlant
from age_env._problem import PROBLEM_FIELDS, Problem, Problems
from age_env._watch import notice


class BatchEnv(ScoredEnv, VectorEnv):
    """A native batch takes two further arguments, `autoreset_mode` and `max_episode_steps`.

    By default the step after an episode's last only resets (`AutoresetMode.NEXT_STEP`). With
    `AutoresetMode.SAME_STEP` the last step resets too, and `info["final_obs"]` is an array of the
    observations before that reset, to be read where `info["_final_obs"]` is true. With
    `AutoresetMode.DISABLED`, call `reset(options={"reset_mask": terminated | truncated})`.

    A seed fixes the rate and the parts of each environment's first episode, whatever the policy.
    With num_envs=1 that is the episode which the single environment plays.
    """

    metadata = picture.RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    max_episode_steps = Fixed()
    _state: State[Floats]  # a plant's arrays have a second axis, of machines
    _outdated: Mask | None = None  # the environments whose episodes began before an assignment
    _begun = 0  # episodes

    def __init__(
        self,
        num_envs: int = 1,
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
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        uniform_info: bool = False,
        **fields: float | None,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, most=MAX_ENVS)
        if render_mode is not None:
            whole_number("num_envs (rendered)", num_envs, most=MAX_RENDERED_ENVS)
        self.metadata = {**self.metadata, "autoreset_mode": _check_mode(autoreset_mode)}
        self._step_limit = None
        if max_episode_steps not in (None, -1):  # -1 is how gym.make says "no limit"
            self._step_limit = whole_number("max_episode_steps", max_episode_steps, most=MAX_COUNT)
        shared = problem, scenario, fields, true_rate, true_shape, render_mode, uniform_info
        own = self._dial_arguments(machines, distractors, pay_every)
        self._set_up(*shared, actions=actions, tail=tail, **own)

    def _stand_idle(self) -> None:
        size, blank, dials = self.num_envs, self._spaces[0].low, self._codec.choices.dials
        _require_room(size, len(blank))
        self.single_observation_space, self.single_action_space = self._spaces
        self.observation_space, self.action_space = (batch_space(x, size) for x in self._spaces)
        self._plant = RunningPlant(dials, (size,), blank) if dials else None
        shape = (size, dials.machines) if dials else size
        self._state = spread(core.reset(self._view, self._params, 0.0, ARRAYS), shape)
        self._rate, self._scale, self._steps = np.zeros(shape), np.zeros(shape), np.zeros(size)
        self._episodes, self._ended = np.zeros(size, np.intp), np.zeros(size, bool)
        self._histories: list[list[picture.Replacement]] = []

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self.metadata["autoreset_mode"]

    @property
    def _running(self) -> Mask:
        return ~self._ended

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        mask, seed = _reset_mask(options, self.num_envs), _check_seed(seed)
        if mask is None or (mask.all() and (seed is not None or not self._started)):
            super().reset(seed=seed)
            self._reset_all()
        else:
            self._require_reset()
            if seed is not None:
                self._restarts = gym.utils.seeding.np_random(seed)[0]
            self._restart(mask.nonzero()[0], self._restarts)
            self._ended = self._ended & ~mask
        if not self._uniform_info:
            return self._observe(), {}
        started = np.ones(self.num_envs, bool) if mask is None else mask.copy()
        return self._observe(), _with_masks(self._blank_info(), started)

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats, Mask, Mask, Info]:
        self._require_reset()
        resetting, active, mode = self._ended.nonzero()[0], self._running, self.autoreset_mode
        if resetting.size and mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"the episode of environment {resetting[0]} is over, and autoreset is disabled. "
                'Call reset(options={"reset_mask": terminated | truncated}) first.'
            )
        rewards, terminated, facts = self._advance(actions, active)
        truncated = self._truncate(active)
        if resetting.size:
            self._restart(resetting, self._restarts)

        revealed = {}
        if self._uniform_info or np.count_nonzero(terminated):
            # Transposed, since the plant has a rate for each machine along a second axis.
            revealed = _with_masks({"rate": (self._rate.T * terminated).T}, terminated.copy())
        info = _with_masks(facts, active) | revealed
        over = terminated | truncated
        if mode is not AutoresetMode.SAME_STEP:
            self._ended = over
        elif np.count_nonzero(over):
            final = _with_masks({key: x * over for key, x in facts.items()}, over) | revealed
            info |= _with_masks({"final_obs": self._observe(), "final_info": final}, over)
            self._restart(over.nonzero()[0], self._restarts)
        self._report_steps(self.num_envs - resetting.size)
        return self._observe(), rewards, terminated, truncated, info

    def _advance(self, actions: ArrayLike, active: Mask) -> tuple[Floats, Mask, Info]:
        """Step the `active` environments. Returns rewards, terminated and the facts for `info`."""
        params, before, plant = self._for_machines(self._params), self._state, self._plant
        running = active if plant is None else plant.ledger.running & active[:, None]
        chosen = self._read_actions(actions, running)
        lives = core.hidden_life(params, self._scale, self.np_random.random(running.shape), ARRAYS)
        self._state, outcome = core.step(self._view, params, before, chosen, lives, ARRAYS)
        if self._tapes:
            if self._starts.endless:
                outcome = outcome._replace(terminated=outcome.terminated & False)
            self._write_tapes(params, before, outcome, running.copy(), self._hidden(), ARRAYS)

        if plant is not None:
            ledger, limit = plant.ledger._replace(running=running), self._step_limit or math.inf
            plant.ledger, paid, over = settle(plant.dials, ledger, outcome, limit, ARRAYS)
            plant.look(self._view.observe(params, self._state, ARRAYS) + params.shown)
            if self._histories:
                picture.note_replacements(self._histories, running, self._state.t, outcome)
            return paid, over & active, {}

        rewards, terminated, _, failed, duration, cost, discount = outcome
        for index, history in enumerate(self._histories):
            if cost[index] > 0:  # only a replacement has a cost
                history.append((self._state.t[index], duration[index], failed[index]))
        # The environments that only reset have taken a step too, which is dropped here.
        duration, dropped = duration.copy(), self._ended.nonzero()[0]  # the view may keep it
        if dropped.size:
            rewards[dropped] = duration[dropped] = cost[dropped] = discount[dropped] = 0.0
        terminated, failed = terminated & active, failed & active
        facts = {"failed": failed, "duration": duration, "cost": cost, "discount": discount}
        return rewards, terminated, facts

    def _blank_info(self) -> Info:
        blank = {"rate": 0.0} if self._plant else BLANK_INFO
        return {key: np.full(self._rate.shape, value) for key, value in blank.items()}

    def render(self) -> tuple[picture.Frame, ...] | None:
        if self.render_mode is None:
            gym.logger.warn('render() draws nothing. Pass render_mode="rgb_array" to make_vec.')
            return None
        self._require_reset()
        notice("render")
        shown = self._each_row(self._problems_in_force()), self._histories
        if self._plant is None:
            return tuple(map(picture.draw_frame, *shown, self._state.b, self._state.c))
        states = (take_rows(self._state, row) for row in range(self.num_envs))
        return tuple(map(picture.draw_plant, *shown, states, self._plant.ledger.running))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The attribute for each environment, as the sync form gives it."""
        return self._each_row(getattr(self, name))

    def set_attr(self, name: str, values: object) -> None:
        """Assign one setting for all environments. It holds from the next reset of each."""
        if isinstance(values, list | tuple) or not isinstance(
            getattr(type(self), name, None), Setting
        ):
            raise ValueError(
                f"cannot set {name} to {values!r:.60}: a native batch takes one problem, true_rate "
                "or true_shape for all its environments. To give each its own, make the batch "
                'with vectorization_mode="sync".'
            )
        setattr(self, name, values)

    def _reset_all(self) -> None:
        if self.render_mode is not None:
            self._histories = [[] for _ in range(self.num_envs)]
        if self._plant:
            self._plant.seed(self.np_random)
        self._use_one_problem()
        self._restart(np.arange(self.num_envs), self.np_random)
        # When episodes end depends on the policy. Restarts therefore draw from a stream of their
        # own, or one environment's restart would change the parts that the others meet.
        self._restarts = np.random.default_rng(deepcopy(self.np_random).integers(2**63, size=2))
        self._ended = np.zeros(self.num_envs, bool)
        self._started = True

    def _restart(self, rows: Indices, random: np.random.Generator) -> None:
        params = self._codec.params
        if self._draws_problems:
            params = drawn_params(self._view, self._starts.problems(random, rows.size), self.tail)
        params = self._with_true_shape(params)
        if self._draws_problems or self._outdated is not None:
            self._params = put_rows(self._params, rows, params, self.num_envs)
        if self._outdated is not None:
            self._outdated[rows] = False
            if not self._outdated.any():
                self._use_one_problem()

        self._episodes[rows] = episodes = np.arange(self._begun, self._begun + rows.size)
        self._begun += rows.size
        params, shape = self._for_machines(params), (rows.size, *self._rate.shape[1:])
        rate, scale, state = self._draw_episodes(params, random, ARRAYS, shape, episodes)
        self._rate[rows], self._scale[rows] = rate, scale
        self._state = put_rows(self._state, rows, state, self._rate.shape)
        if self._plant:
            self._plant.restart(rows, self._view.observe(params, state, ARRAYS) + params.shown)
        if self._step_limit:
            self._steps[rows] = 0
        if self._histories:
            for row in rows:
                self._histories[row].clear()

    def _for_machines(self, params: Params) -> Params:
        """A plant's machines share its problem."""
        if self._plant and (self._draws_problems or self._outdated is not None):
            return take_rows(params, np.s_[:, None])
        return params

    def _use_one_problem(self) -> None:
        self._problem, self._params = self._codec.problem, self._with_true_shape(self._codec.params)
        self._outdated = None

    def _setting(self, name: str) -> Any:
        if name == "problem" and self._draws_problems:
            return self._problems_in_force()
        return self._step_limit if name == "max_episode_steps" else super()._setting(name)

    def _assign(self, name: str, value: object) -> None:
        super()._assign(name, value)
        if not self._draws_problems:
            self._outdated = np.ones(self.num_envs, bool)

    def _problems_in_force(self, machines: int = 1) -> Problem | Problems:
        """Those of the running episodes, with this many entries for each if they differ."""
        if self._outdated is None and not self._draws_problems:
            return self._problem
        fields = np.broadcast_arrays(self._steps, *self._params[: len(PROBLEM_FIELDS)])[1:]
        return Problems(*np.repeat(fields, machines, axis=1))

    def _hidden(self) -> tuple[Problem | Problems, Floats, Indices]:
        machines = self._codec.choices.machines
        episodes = self._episodes.repeat(machines).reshape(self._rate.shape)
        return self._problems_in_force(machines), self._rate.copy(), episodes

    def _each_row(self, value: object) -> tuple[Any, ...]:
        rows = range(self.num_envs)
        return tuple(value[row] if isinstance(value, Problems) else value for row in rows)

    def _truncate(self, active: Mask) -> Mask:
        """Count a step, and say which episodes have reached `max_episode_steps`."""
        if not self._step_limit:
            return np.zeros(self.num_envs, bool)
        self._steps += 1
        return (self._steps >= self._step_limit) & active

    def _require_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("no episode has started. Call reset() first.")

    def _observe(self) -> Observation:
        if self._plant:
            return self._plant.observation.copy()
        features = self._view.observe(self._params, self._state, ARRAYS) + self._params.shown
        return stack(features, (self.num_envs,), self._view.dtype)


def _with_masks(values: Info, mask: Mask) -> Info:
    """Gymnasium's vector info: beside each key, "_key" says which environments have it."""
    return values | {"_" + key: mask for key in values}


def _check_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        names = ", ".join(repr(known.value) for known in AutoresetMode)
        raise ValueError(f"autoreset_mode {mode!r} is unknown. Pass one of {names}.") from None


def _check_seed(seed: int | None) -> int | None:
    if np.iterable(seed) and not isinstance(seed, str):
        raise ValueError(
            f"seed must be an int, got {type(seed).__name__}. Pass one for all, or make the batch "
            'with vectorization_mode="sync", which takes a seed for each environment.'
        )
    return plain_seed(seed)


def _reset_mask(options: Info | None, num_envs: int) -> Mask | None:
    others = dict(options or {})
    given = others.pop("reset_mask", None)
    refuse_options(others)
    if given is None:
        return None
    mask = np.asarray(given)
    if mask.dtype != bool or mask.shape != (num_envs,) or not mask.any():
        raise ValueError(
            f"reset_mask must hold {num_envs:,} booleans, at least one of them true, got "
            f"{given!r:.60}. Pass terminated | truncated once an episode has ended."
        )
    return mask


def _require_room(num_envs: int, width: int) -> None:
    if num_envs * width > MAX_BATCH_ENTRIES:
        raise ValueError(
            f"{num_envs:,} observations of {width:,} numbers each are past a batch's limit of "
            f"{MAX_BATCH_ENTRIES:,} numbers. Pass num_envs={MAX_BATCH_ENTRIES // width} or less, "
            "or fewer machines or distractors."
        )
