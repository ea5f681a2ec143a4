"""An episode on JAX tracers: how it starts, steps and looks.

A step is the core's, in float32 and with the prior's typical life as the unit of time. No rate is
drawn, since gymnax resets on every step and a Gamma draw is slow. Each life comes from the present
belief, which gives every history the same chance.

Hashing a key is much of a step's time. So a step takes the first random word of its key, and the
reset that may follow it takes the next ones. That order is part of each -v0 id.
"""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment
from jax.typing import ArrayLike

from age_env import _core as core
from age_env import _plant as plant
from age_env._codec import Choices
from age_env._family import FAMILY_MIN_AGE, FAMILY_RANGES, drawn_fields
from age_env._ops import Values, traced_ops
from age_env._pickles import ByValue
from age_env._released import Stored, released_state
from age_env._views import Menu

Info: TypeAlias = dict[str, jax.Array]
# The observation, the state, the reward, whether the episode has terminated, and the info.
Transition: TypeAlias = tuple[jax.Array, "EnvState", jax.Array, jax.Array, Info]

_OPS = traced_ops(jnp)
# For `fold_in`. Small numbers would give the keys that `split` gives.
DISTRACTOR_STREAM, RESTART_STREAM = 2**31 - 1, 2**31 - 2


@struct.dataclass
class EnvParams(environment.EnvParams, ByValue, kind="age_env.jax:EnvParams"):
    """A `Problem` in its own units, as Python numbers so that it can be hashed.

    `typical_life` stands in for prior_b, and `log_tail` for tail, which float32 may not hold.
    The fields that are None are drawn at each reset. `replace` checks nothing.
    """

    shape: Values = None
    planned_cost: Values = 1.0
    failure_cost: Values = None
    discount_rate: Values = None
    typical_life: Values = 1.0
    prior_c: Values = None
    min_age: Values = FAMILY_MIN_AGE
    log_tail: Values = None


@struct.dataclass
class EnvState(environment.EnvState, ByValue, kind="age_env.jax:EnvState"):
    """`time` counts the episode's steps, and `drawn` holds the fields that were drawn for it.

    Read the belief with `beliefs`. A plant's state also has `running`, which says for each machine
    whether its episode goes on.
    """

    drawn: dict[str, jax.Array]
    _core: core.State

    _FORMAT = 3

    def _data(self) -> Stored:
        data = dict(vars(self))
        return {"core": data.pop("_core")._asdict(), **data}

    def _load(self, data: Stored, version: int) -> None:
        fields = data.pop("core")
        data["_core"] = core.State(**(released_state(fields) if version < 3 else fields))
        ByValue._load(self, data, version)


@struct.dataclass
class PlantState(EnvState, kind="age_env.jax:PlantState"):
    running: jax.Array
    _owed: jax.Array
    _noise: jax.Array  # the key of the distractors that are on show, as two words


@dataclass(frozen=True)
class Episode:
    """One of any row of choices. It can be hashed, so that equal ones share a compilation."""

    choices: Choices

    @partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: EnvState, action: ArrayLike, params: EnvParams
    ) -> tuple[jax.Array, EnvState, jax.Array, Info]:
        """A step, and a reset if the episode has ended. It hashes the key only once."""
        uniform, *others = self.uniforms(key, params)
        reached, reward, terminated, info = self.advance(key, uniform, state, action, params)
        truncated = reached.time >= params.max_steps_in_episode
        choose = partial(jnp.where, terminated | truncated)
        state = jax.tree.map(choose, self.start(key, others, params), reached)
        final = self.observe(reached, params)
        info |= {"terminated": terminated, "truncated": truncated, "final_observation": final}
        return self.observe(state, params), state, reward, info

    def uniforms(self, key: jax.Array, params: EnvParams) -> list[jax.Array]:
        """Enough for `advance`, which takes one for each machine, and for a `start` after it."""
        machines, fields = self.choices.machines, len(FAMILY_RANGES) * _draws_problems(params)
        # A new key is two random words, for the price at which `jax.random.bits` gives one.
        words = jax.random.key_data(jax.random.split(key, machines + fields // 2))
        own = slice(machines) if self.choices.dials else 0
        further = (words[machines + index // 2, index % 2] for index in range(fields))
        return [_uniform(word) for word in (words[own, 0], words[own, 1], *further)]

    def start(self, key: jax.Array, uniforms: list[jax.Array], params: EnvParams) -> EnvState:
        clock, drawn = uniforms[0], {}
        if _draws_problems(params):
            fields = drawn_fields(jnp.stack(uniforms[1 : 1 + len(FAMILY_RANGES)]), _OPS).items()
            drawn = {name: jnp.float32(x) for name, x in fields if getattr(params, name, 0) is None}
        given = self._core_params(params, drawn)
        state = core.reset(self.choices.view, given, _exponential(clock), _OPS)
        state = jax.tree.map(partial(jnp.full, clock.shape, dtype=jnp.float32), state)
        if self.choices.dials is None:
            return EnvState(jnp.int32(0), drawn, state)
        running, noise = jnp.ones(clock.shape, bool), self._noise(key, RESTART_STREAM)
        return PlantState(jnp.int32(0), drawn, state, running, jnp.float32(0), noise)

    def advance(
        self,
        key: jax.Array,
        uniform: jax.Array,
        state: EnvState,
        action: ArrayLike,
        params: EnvParams,
    ) -> tuple[EnvState, jax.Array, jax.Array, Info]:
        """The next state, the reward, whether the episode has terminated, and the info."""
        given, before = self._core_params(params, state.drawn), state._core
        life = core.believed_life(given, before, _exponential(uniform), _OPS)
        action = self._continuous(action, state)
        after, outcome = core.step(self.choices.view, given, before, action, life, _OPS)
        after, unit = jax.tree.map(jnp.float32, after), jnp.float32(params.typical_life)
        info = {"age": outcome.age * unit}
        if dials := self.choices.dials:
            ledger = plant.Ledger(state.running, state._owed, state.time)
            limit = params.max_steps_in_episode
            (running, owed, _), reward, over = plant.settle(dials, ledger, outcome, limit, _OPS)
            # A machine that has ended keeps its last belief, which could otherwise outgrow float32.
            after = jax.tree.map(partial(jnp.where, running), after, before)
            state = state.replace(running=running, _owed=owed, _noise=self._noise(key))
        else:
            reward, over, _, failed, duration, cost, discount = outcome
            # A part that outlasts the end time ends the episode too, and `is_over` must see that.
            after = after._replace(deadline=jnp.where(over, 0, after.deadline))
            info |= {"failed": failed, "duration": duration * unit}
            info |= {"cost": cost, "discount": discount}
        state = state.replace(time=state.time + 1, _core=after)
        # The cost jumps at a failure. A gradient misses the jump, and can have the wrong sign.
        return jax.lax.stop_gradient((state, reward, over, info))

    def observe(self, state: EnvState, params: EnvParams) -> jax.Array:
        view, dials = self.choices.view, self.choices.dials
        given = self._core_params(params, state.drawn)
        features = view.observe(given, state._core, _OPS) + given.shown
        if dials is None:
            return jnp.stack(features, dtype=jnp.float32)
        shown = plant.show(features, state.running, view.dtype, jnp)
        if not dials.distractors:
            return shown
        key = jax.random.wrap_key_data(state._noise, impl="threefry2x32")
        normals = jax.random.normal(key, (dials.distractors,), jnp.float32)
        return plant.distract(shown, normals, _mix, jnp)

    def is_over(self, state: EnvState) -> jax.Array:
        if self.choices.dials:
            return ~state.running.any(axis=-1)
        return state._core.t >= state._core.deadline

    def _continuous(self, action: ArrayLike, state: EnvState) -> Values:
        """Compiled code cannot raise an error, so an action that is not on the menu becomes NaN."""
        actions, count = jnp.asarray(action, jnp.float32), self.choices.machines
        if actions.size != count or max(actions.shape, default=1) < count:
            wanted = "1 number" if count == 1 else f"{count:,} numbers"
            raise ValueError(
                f"action has shape {actions.shape}. Pass {wanted}, and batch with vmap."
            )
        if size := self.choices.actions:
            known = actions == jnp.floor(actions).clip(0, size - 1)
            actions = jnp.where(known, Menu.continuous(actions, size), jnp.nan)
        if self.choices.dials is None:
            return actions.reshape(())
        # NaN for one running machine goes to all, so that it ends the episode as on the other ids.
        actions = jnp.where(state.running, actions.ravel(), 0)
        return jnp.where(jnp.isnan(actions).any(), jnp.nan, actions)

    def _noise(self, key: jax.Array, *streams: int) -> jax.Array:
        if not (self.choices.dials and self.choices.dials.distractors):
            return jnp.zeros(2, jnp.uint32)
        for stream in (*streams, DISTRACTOR_STREAM):
            key = jax.random.fold_in(key, stream)
        return jax.random.key_data(key)[:2]

    def _core_params(self, params: EnvParams, drawn: dict[str, jax.Array]) -> core.Params:
        """Derived in each step, so that `params.replace` leaves nothing stale."""
        given = jax.tree.map(jnp.float32, params.replace(**drawn))
        rescaled = SimpleNamespace(**vars(given), prior_b=given.prior_c)
        rescaled.typical_life = 1.0
        rescaled.discount_rate = given.discount_rate * given.typical_life
        rescaled.effective_min_age = given.min_age / given.typical_life
        return self.choices.params(rescaled, -given.log_tail / rescaled.discount_rate, _OPS)


def _mix(vector: jax.Array) -> jax.Array:
    """The orthonormal DCT-IV, which JAX lacks, from a Fourier transform of twice the length."""
    width = len(vector)
    angles = np.pi * np.arange(width) / (2 * width)
    before = np.exp(-1j * angles)
    after = np.sqrt(2 / width) * np.exp(-1j * (angles + np.pi / (4 * width)))
    spectrum = jnp.fft.fft(vector * before.astype(np.complex64), 2 * width)[:width]
    return (spectrum * after.astype(np.complex64)).real


def _draws_problems(params: EnvParams) -> bool:
    return any(getattr(params, name) is None for name in FAMILY_RANGES)


def _uniform(word: jax.Array) -> jax.Array:
    """Between 0 and 1, and finer near 0 than JAX's own: rare failures come from there."""
    return jnp.minimum((jnp.float32(word) + 0.5) * 2.0**-32, 1 - 2.0**-24)


def _exponential(uniform: jax.Array) -> jax.Array:
    return -jnp.log1p(-uniform)
