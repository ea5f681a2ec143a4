"""The plant in Gymnasium's forms, single and batched, around the layer in `_plant.py`."""

import math
from copy import deepcopy
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike, NDArray

from age_env import _core as core
from age_env import _plant as plant
from age_env._base import BaseEnv, Fixed, Observation, plain_seed, refuse_options
from age_env._checks import numbers, whole_number
from age_env._codecs import NormalizedCodec
from age_env._core import FEATURE_BOUND, Params, State
from age_env._limits import DEFAULT_TAIL, MAX_ENVS
from age_env._ops import ARRAYS, Floats, Indices, Mask, Ops, V, spread, take_rows
from age_env._plant import Dials, Ledger
from age_env._plant_picture import draw_plant
from age_env._problem import Problem, Problems
from age_env._rendering import Replacement
from age_env._single import CodecEnv, Step
from age_env._tape import Taped, decision
from age_env._vector import CodecVectorEnv
from age_env._watch import notice

MAX_BATCH_ENTRIES = 30_000_000  # num_envs times the length of an observation


def mix(vectors: NDArray[np.floating]) -> NDArray[np.floating]:
    """The orthonormal DCT-IV along the last axis, which is its own inverse."""
    from scipy.fft import dct  # here, so that importing age_env does not wait for SciPy

    return dct(vectors, type=4, norm="ortho")


class PlantCodec(NormalizedCodec, kind="age_env:PlantCodec"):
    """The plant's spaces. `env_id`, `ages` and `actions` are those of each machine."""

    def __init__(self, problem: Problem, tail: float, dials: Dials) -> None:
        super().__init__(problem, tail)
        self.dials = dials

    def spaces(self) -> tuple[Box, Box]:
        machines, width = self.dials.machines, self.dials.width
        if self.dials.distractors:
            # Mixing keeps a vector's length, and no entry is larger than that.
            high = np.full(width, FEATURE_BOUND * math.sqrt(width), np.float32)
            low = -high
        else:
            low = np.tile(np.array([*self._LOWEST, 0], np.float32), machines)
            high = np.tile(np.array([*self._HIGHEST, 1], np.float32), machines)
        return Box(low, high), Box(-1.0, 1.0, (machines,), np.float32)

    @cached_property
    def shown_at_reset(self) -> Observation:
        """What the machines show, as one row. A batch restarts a plant on most of its steps."""
        shape = (1, self.dials.machines)
        state = spread(core.reset(core.NORMALIZED, self.params, 0.0, ARRAYS), shape)
        return plant.show(self.params, state, np.ones(shape, bool), np, ARRAYS)

    def decode(self, observations: ArrayLike) -> tuple[Floats, Mask]:
        """Each machine's two numbers of the normalized id, (n, m, 2), and which run, (n, m)."""
        seen: NDArray[Any] = np.asarray(observations, np.float64)
        machines = self.dials.machines
        if self.dials.distractors:
            seen = mix(seen)[..., : 3 * machines]
        triples = seen.reshape(*seen.shape[:-1], machines, 3)
        return triples[..., :2], triples[..., 2] > 0.5

    def observe(self, b: ArrayLike, c: ArrayLike, t: ArrayLike) -> NDArray[Any]:
        raise ValueError(
            f"one belief does not determine an observation of {plant.PLANT}, so its agents are not "
            "policies of (b, c). Score them with play(agent, env)."
        )

    def _data(self) -> dict[str, Any]:
        return {**super()._data(), "dials": self.dials._asdict()}

    def _load(self, data: dict[str, Any], version: int) -> None:
        super()._load(data, version)
        self.dials = Dials(**data.get("dials", {}))


class _Plant(Taped, BaseEnv):
    """What the two forms share. A batch's arrays have an axis of plants before that of machines."""

    machines, distractors, pay_every = Fixed(), Fixed(), Fixed()

    _codec_type = PlantCodec
    _codec: PlantCodec
    _ledger: Ledger
    _rate: Floats
    _scale: Floats
    _observation: Observation  # kept, so that looking twice does not draw new distractors
    np_random: np.random.Generator
    _noise: np.random.Generator

    def _codec_for(self, problem: Problem) -> PlantCodec:
        dials = plant.checked_dials(self.machines, self.distractors, self.pay_every)
        return PlantCodec(problem, self.tail, dials)

    def _shape_arrays(self, plants: tuple[int, ...]) -> None:
        """Give every array its shape, as for episodes that are over."""
        shape = (*plants, self.machines)
        self._state = spread(core.reset(core.NORMALIZED, self._params, 0.0, ARRAYS), shape)
        self._ledger = Ledger(np.zeros(shape, bool), np.zeros(plants), np.zeros(plants, int))
        self._rate, self._scale = np.zeros(shape), np.zeros(shape)
        self._observation = np.zeros((*plants, self._codec.dials.width), np.float32)

    def _seed_distractors(self, random: np.random.Generator) -> None:
        """Give them a stream of their own without advancing `random`, so that no part changes."""
        if self.distractors:
            self._noise = np.random.default_rng(deepcopy(random).integers(2**63, size=3))

    def _run_machines(
        self,
        params: Params,
        actions: ArrayLike,
        running: Mask,
        step_limit: float,
        histories: list[list[Replacement]],
    ) -> Floats:
        """Step the machines that are `running`, and return what is paid now."""
        checked, before = _checked_actions(actions, running), self._state
        lives = core.hidden_life(params, self._scale, self.np_random.random(running.shape), ARRAYS)
        dials, ledger = self._codec.dials, self._ledger._replace(running=running)
        self._state, self._ledger, paid, outcome = plant.step(
            dials, params, before, ledger, checked, lives, step_limit, ARRAYS
        )
        shown = plant.show(params, self._state, self._ledger.running, np, ARRAYS)
        self._observation = self._with_distractors(shown)
        if self._tapes:
            kept = outcome._replace(
                terminated=outcome.terminated & running, failed=outcome.failed & running
            )
            hidden = self._problems_of_machines(), self._rate.copy()
            taped = decision(core.NORMALIZED, params, before, kept, *hidden, ARRAYS, running)
            self._write_tapes(taped)
        if histories:
            replaced, t, failed = np.atleast_2d(
                running & (outcome.cost > 0), self._state.t, outcome.failed
            )
            for row, machine in np.argwhere(replaced):
                histories[row].append((t[row, machine], machine, failed[row, machine]))
        return paid

    def _problems_of_machines(self) -> Problem | Problems:
        return self._problem

    def _with_distractors(self, shown: Observation) -> Observation:
        count = self._codec.dials.distractors
        if not count:
            return shown
        normals = self._noise.standard_normal((*shown.shape[:-1], count), np.float32)
        return plant.distract(shown, normals, mix, np)

    def _observe(self) -> Observation:
        return self._observation.copy()

    def _data(self) -> dict[str, Any]:
        data = super()._data()
        return {**data, "ledger": data["attributes"].pop("_ledger")._asdict()}

    def _load(self, data: dict[str, Any], version: int) -> None:
        super()._load(data, version)
        self._ledger = Ledger(**data["ledger"])


class PlantEnv(_Plant, CodecEnv, kind="age_env:AgeReplacementPlant-v0"):
    """`AgeReplacementPlant-v0`: three dials that make learning harder and keep the optimum.

    Each of m machines is an episode of `AgeReplacementNormalized-v0`, with a hidden rate and a
    random end of its own. A step runs one part in every machine that has not ended. The machines
    do not interact, so the least risk is that of the other ids at any setting of the dials.

    Action:
        One number for each machine, in Box(-1, 1, (m,), float32), with the meaning that it has in
        the normalized id. That of a machine that has ended is ignored, even if it is NaN.

    Observation:
        w = 3m + d numbers in float32. Each machine shows the normalized id's two numbers and then
        1, or three zeros once it has ended. Then come d distractors, drawn afresh from
        N(0, 0.5**2) at each reset and step. If d > 0, the whole vector is multiplied by the matrix
        sqrt(2 / w) * cos(pi * (i + 1/2) * (j + 1/2) / w), which is its own inverse.

    Reward:
        The mean of the machines' rewards, in which a machine that has ended has 0. It is held
        back, and the sum is paid on steps p, 2p, ... and on the last step. Use gamma = 1.
        A `TimeLimit` wrapper loses what is owed when it cuts, unless its limit is a multiple of p.

    Start:
        Every machine is at the prior, with its own rate drawn from it.

    End:
        Terminated when the last machine has ended.

    Info:
        The last step reveals `rate`, an array with one entry for each machine. There is no cost,
        duration, failure or discount, since those would undo the dials.

    Arguments:
        machines: m, from 1 to 4,096. The default is 1.
        distractors: d, from 0 to 16,384. The default is 0.
        pay_every: p, from 1 to 1,000,000,000. The default is 1.
        others: Those of `AgeReplacement-v0`. Every machine has the same problem.
    """

    def __init__(
        self,
        *,
        machines: int = 1,
        distractors: int = 0,
        pay_every: int = 1,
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
            machines=machines,
            distractors=distractors,
            pay_every=pay_every,
        )
        self._shape_arrays(())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        refuse_options(options)
        gym.Env.reset(self, seed=plain_seed(seed))
        self._begin()
        size = (self.machines,)
        rate, scale, state = self._draw_episodes(self._params, self.np_random, ARRAYS, size)
        self._rate, self._scale = np.full(size, rate), np.full(size, scale)
        self._state, self._ledger = spread(state, size), Ledger(np.ones(size, bool), 0.0, 0)
        self._seed_distractors(self.np_random)
        self._observation = self._with_distractors(self._codec.shown_at_reset[0])
        self._started = self._running = True
        self._history = []
        return self._observe(), self._info()

    def step(self, action: ArrayLike) -> Step:
        if not self._running:
            return self._step_outside_episode()
        histories = [self._history] if self.render_mode else []
        paid = self._run_machines(self._params, action, self._ledger.running, math.inf, histories)
        self._running = not plant.is_over(self._ledger)
        self._report_steps(1)
        return self._observe(), float(paid), not self._running, False, self._info()

    def render(self) -> Any:
        if self.render_mode is None:
            return super().render()
        notice("render")
        return draw_plant(self._problem, self._history, self._state, self._ledger.running)

    def _answer(self, *_: Any) -> Step:
        return self._observe(), 0.0, True, False, self._info()

    def _info(self) -> dict[str, Any]:
        if not self._running:
            return {"rate": self._rate.copy()}
        return {"rate": np.zeros(self.machines)} if self._uniform_info else {}


class PlantVectorEnv(_Plant, CodecVectorEnv, kind="age_env:AgeReplacementPlant-v0 batch"):
    """`AgeReplacementPlant-v0` as a native batch, which `gymnasium.make_vec` gives.

    An episode that `max_episode_steps` cuts short is paid what it is owed on its last step.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        machines: int = 1,
        distractors: int = 0,
        pay_every: int = 1,
        problem: Problem | None = None,
        scenario: str | None = None,
        tail: float = DEFAULT_TAIL,
        true_rate: float | None = None,
        true_shape: float | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        uniform_info: bool = False,
        **fields: float | None,
    ) -> None:
        _require_room(num_envs, plant.checked_dials(machines, distractors, pay_every))
        self._set_up_batch(num_envs, render_mode, autoreset_mode, max_episode_steps)
        self._set_up(
            problem,
            scenario,
            fields,
            render_mode,
            uniform_info,
            tail=tail,
            true_rate=true_rate,
            true_shape=true_shape,
            machines=machines,
            distractors=distractors,
            pay_every=pay_every,
        )
        self._shape_arrays((self.num_envs,))

    def render(self) -> Any:
        if self.render_mode is None:
            return super().render()
        self._require_reset()
        notice("render")
        problems, running = self._each_row(self._problems_in_force()), self._ledger.running
        states = (take_rows(self._state, row) for row in range(self.num_envs))
        return tuple(map(draw_plant, problems, self._histories, states, running))

    def _advance(self, actions: ArrayLike, active: Mask) -> tuple[Floats, Mask, dict[str, Any]]:
        params: Any = self._params
        if self._outdated is not None:  # the plants differ in their problem for a while
            params = params._make(x[:, None] if np.ndim(x) else x for x in params)
        running, limit = self._ledger.running & active[:, None], self._step_limit or math.inf
        paid = self._run_machines(params, actions, running, limit, self._histories)
        return paid, plant.is_over(self._ledger) & active, {}

    def _blank_info(self) -> dict[str, Any]:
        return {"rate": np.zeros(self._rate.shape)}

    def _reset_all(self) -> None:
        self._seed_distractors(self.np_random)
        super()._reset_all()

    def _restart(self, rows: Indices, random: np.random.Generator) -> None:
        super()._restart(rows, random)
        running, owed, steps = self._ledger
        running[rows], owed[rows], steps[rows] = True, 0.0, 0
        shown = self._codec.shown_at_reset.repeat(rows.size, axis=0)
        self._observation[rows] = self._with_distractors(shown)

    def _draw_episodes(
        self, params: Params[V], random: np.random.Generator, ops: Ops[V], size: Any = None
    ) -> tuple[V, V, State[V]]:
        return super()._draw_episodes(params, random, ops, (size, self.machines))

    def _problems_of_machines(self) -> Problem | Problems:
        problems = self._problems_in_force()
        if isinstance(problems, Problem):
            return problems
        return Problems(*(np.repeat(field, self.machines) for field in vars(problems).values()))


def _checked_actions(actions: ArrayLike, running: Mask) -> Floats:
    """As float64, in the shape of `running`. NaN is an error, except for an ended machine."""
    try:
        given = np.asarray(actions)
    except (TypeError, ValueError):
        return numbers(actions)  # which refuses it
    # Axes of length 1 are harmless. Any other shape could give an action to the wrong machine.
    if given.dtype.kind in "fiu" and given.squeeze().shape != running.squeeze().shape:
        raise ValueError(
            f"action has shape {given.shape}. Pass one number for each machine, in the shape "
            f"{running.shape} of action_space."
        )
    return numbers(given.ravel(), running.size, ~running.ravel()).reshape(running.shape)


def _require_room(num_envs: int, dials: Dials) -> None:
    entries = whole_number("num_envs", num_envs, most=MAX_ENVS) * dials.width
    if entries > MAX_BATCH_ENTRIES:
        raise ValueError(
            f"{num_envs:,} observations of {dials.width:,} numbers each are past a batch's limit "
            f"of {MAX_BATCH_ENTRIES:,} numbers. Pass num_envs={MAX_BATCH_ENTRIES // dials.width} "
            "or less, or fewer machines or distractors."
        )
