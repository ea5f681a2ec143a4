"""An episode on JAX tracers: how it starts, steps and looks. `jax.py` gives it gymnax's interface.

A step is the core's, in float32 and with the prior's typical life as the unit of time. No rate is
drawn, since gymnax resets on every step and a Gamma draw is slow. Each life comes from the present
belief, which gives every history the same chance.

Hashing a key is much of a step's time. So a step takes the first random word of its key, and the
reset that may follow it takes the next ones. That order is part of each -v0 id.
"""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, Protocol, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment
from jax.typing import ArrayLike

from age_env import _core as core
from age_env import _plant as plant
from age_env._ops import Values, traced_ops
from age_env._pickles import ByValue
from age_env._problem import FAMILY_MIN_AGE, FAMILY_RANGES, PROBLEM_FIELDS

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
    The family id draws the fields that are None at each reset. `replace` checks nothing.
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
    """`time` counts the episode's steps, and `drawn` holds the fields that the family id drew.

    Read the belief with `beliefs`. A plant's state also has `running`, which says for each machine
    whether its episode goes on.
    """

    drawn: dict[str, jax.Array]
    _core: core.State

    def _data(self) -> dict[str, Any]:
        data = dict(vars(self))
        return {"core": data.pop("_core")._asdict(), **data}

    def _load(self, data: dict[str, Any], version: int) -> None:
        data["_core"] = core.State(**data.pop("core"))
        ByValue._load(self, data, version)


@struct.dataclass
class PlantState(EnvState, kind="age_env.jax:PlantState"):
    running: jax.Array
    _owed: jax.Array
    _noise: jax.Array  # the key of the distractors that are on show, as two words


S = TypeVar("S", bound=EnvState)


class Episode(Protocol[S]):
    """`OneMachine` or `Plant`. It can be hashed, so that equal ones share a compilation."""

    @property
    def machines(self) -> int: ...

    def uniforms(self, key: jax.Array, params: EnvParams) -> list[jax.Array]:
        """Enough for `advance`, which takes one, and for a `start` after it."""

    def start(self, key: jax.Array, uniforms: list[jax.Array], params: EnvParams) -> S: ...

    def advance(
        self, key: jax.Array, uniform: jax.Array, state: S, actions: jax.Array, params: EnvParams
    ) -> tuple[S, jax.Array, jax.Array, Info]:
        """The next state, the reward, whether the episode has terminated, and the info."""

    def observe(self, state: S, params: EnvParams) -> jax.Array: ...
    def is_over(self, state: S) -> jax.Array: ...


@partial(jax.jit, static_argnums=0)
def step(
    episode: Episode[S], key: jax.Array, state: S, action: ArrayLike, params: EnvParams
) -> tuple[jax.Array, S, jax.Array, Info]:
    """A step, and a reset if the episode has ended. It hashes the key only once."""
    uniform, *others = episode.uniforms(key, params)
    reached, reward, terminated, info = advance(episode, key, uniform, state, action, params)
    truncated = reached.time >= params.max_steps_in_episode
    choose = partial(jnp.where, terminated | truncated)
    state = jax.tree.map(choose, episode.start(key, others, params), reached)
    final = episode.observe(reached, params)
    info |= {"terminated": terminated, "truncated": truncated, "final_observation": final}
    return episode.observe(state, params), state, reward, info


def advance(
    episode: Episode[S],
    key: jax.Array,
    uniform: jax.Array,
    state: S,
    action: ArrayLike,
    params: EnvParams,
) -> tuple[S, jax.Array, jax.Array, Info]:
    """`episode.advance`, with the action's shape checked and no gradient."""
    actions, count = jnp.asarray(action, jnp.float32), episode.machines
    if actions.size != count or max(actions.shape, default=1) < count:
        wanted = "1 number" if count == 1 else f"{count:,} numbers"
        raise ValueError(f"action has shape {actions.shape}. Pass {wanted}, and batch with vmap.")
    # The cost jumps at a failure. A gradient misses the jump, and can have the wrong sign.
    return jax.lax.stop_gradient(episode.advance(key, uniform, state, actions.ravel(), params))


@dataclass(frozen=True)
class OneMachine:
    """An episode of the normalized, memory or family id."""

    env_id: str
    machines = 1

    def uniforms(self, key: jax.Array, params: EnvParams) -> list[jax.Array]:
        count = 2 + (len(FAMILY_RANGES) if _draws_problems(params) else 0)
        # A new key is two random words, for the price at which `jax.random.bits` gives one.
        keys = jax.random.key_data(jax.random.split(key, (count + 1) // 2))
        return [_uniform(keys[divmod(index, 2)]) for index in range(count)]

    def start(self, key: jax.Array, uniforms: list[jax.Array], params: EnvParams) -> EnvState:
        clock, drawn = uniforms[0], {}
        if _draws_problems(params):
            others = jnp.stack(uniforms[1 : 1 + len(FAMILY_RANGES)])
            fields = zip(PROBLEM_FIELDS, core.family_fields(others, _OPS), strict=True)
            drawn = {name: jnp.float32(x) for name, x in fields if getattr(params, name, 0) is None}
        given = _core_params(self.env_id, params, drawn)
        state = core.reset(self.env_id, given, _exponential(clock), _OPS)
        return EnvState(jnp.int32(0), drawn, jax.tree.map(jnp.float32, state))

    def advance(
        self,
        key: jax.Array,
        uniform: jax.Array,
        state: EnvState,
        actions: jax.Array,
        params: EnvParams,
    ) -> tuple[EnvState, jax.Array, jax.Array, Info]:
        given = _core_params(self.env_id, params, state.drawn)
        life = core.believed_life(given, state._core, _exponential(uniform), _OPS)
        after, outcome = core.step(self.env_id, given, state._core, actions[0], life, _OPS)
        # A part that outlasts the end time ends the episode too, and `is_over` must see that.
        after = after._replace(deadline=jnp.where(outcome.terminated, 0, after.deadline))
        unit = jnp.float32(params.typical_life)
        info = {
            "failed": outcome.failed,
            "duration": outcome.duration * unit,
            "cost": outcome.cost,
            "discount": outcome.discount,
            "age": outcome.age * unit,
        }
        state = state.replace(time=state.time + 1, _core=jax.tree.map(jnp.float32, after))
        return state, outcome.reward, outcome.terminated, info

    def observe(self, state: EnvState, params: EnvParams) -> jax.Array:
        given = _core_params(self.env_id, params, state.drawn)
        return jnp.stack(core.observe(self.env_id, given, state._core, _OPS), dtype=jnp.float32)

    def is_over(self, state: EnvState) -> jax.Array:
        return state._core.t >= state._core.deadline


@dataclass(frozen=True)
class Plant:
    """An episode of the plant. The first machine takes the words that `OneMachine` would."""

    dials: plant.Dials

    @property
    def machines(self) -> int:
        return self.dials.machines

    def uniforms(self, key: jax.Array, params: EnvParams) -> list[jax.Array]:
        words = jax.random.key_data(jax.random.split(key, self.machines))
        return [_uniform(words[:, 0]), _uniform(words[:, 1])]

    def start(self, key: jax.Array, uniforms: list[jax.Array], params: EnvParams) -> PlantState:
        clocks = _exponential(uniforms[0])
        state = core.reset(core.NORMALIZED, _core_params(core.NORMALIZED, params, {}), clocks, _OPS)
        state = jax.tree.map(partial(jnp.full, self.machines, dtype=jnp.float32), state)
        noise = self._noise(jax.random.fold_in(key, RESTART_STREAM))
        return PlantState(
            jnp.int32(0), {}, state, jnp.ones(self.machines, bool), jnp.float32(0), noise
        )

    def advance(
        self,
        key: jax.Array,
        uniform: jax.Array,
        state: PlantState,
        actions: jax.Array,
        params: EnvParams,
    ) -> tuple[PlantState, jax.Array, jax.Array, Info]:
        # NaN for one running machine goes to all, so that it ends the episode as on the other ids.
        actions = jnp.where(state.running, actions, 0)
        actions = jnp.where(jnp.isnan(actions).any(), jnp.nan, actions)
        given, before = _core_params(core.NORMALIZED, params, {}), state._core
        lives = core.believed_life(given, before, _exponential(uniform), _OPS)
        limit = params.max_steps_in_episode
        after, ledger, paid, outcome = plant.step(
            self.dials, given, before, self._ledger(state), actions, lives, limit, _OPS
        )
        # A machine that has ended keeps its last belief, which could otherwise outgrow float32.
        after = jax.tree.map(partial(jnp.where, ledger.running), after, before)
        state = state.replace(
            time=ledger.steps,
            _core=after,
            running=ledger.running,
            _owed=ledger.owed,
            _noise=self._noise(key),
        )
        info = {"age": outcome.age * jnp.float32(params.typical_life)}
        return state, paid, plant.is_over(ledger), info

    def observe(self, state: PlantState, params: EnvParams) -> jax.Array:
        given = _core_params(core.NORMALIZED, params, {})
        shown = plant.show(given, state._core, state.running, jnp, _OPS)
        if not self.dials.distractors:
            return shown
        key = jax.random.wrap_key_data(state._noise, impl="threefry2x32")
        normals = jax.random.normal(key, (self.dials.distractors,), jnp.float32)
        return plant.distract(shown, normals, _mix, jnp)

    def is_over(self, state: PlantState) -> jax.Array:
        return plant.is_over(self._ledger(state))

    def _ledger(self, state: PlantState) -> plant.Ledger:
        return plant.Ledger(state.running, state._owed, state.time)

    def _noise(self, key: jax.Array) -> jax.Array:
        if not self.dials.distractors:
            return jnp.zeros(2, jnp.uint32)
        return jax.random.key_data(jax.random.fold_in(key, DISTRACTOR_STREAM))[:2]


def _mix(vector: jax.Array) -> jax.Array:
    """The orthonormal DCT-IV, which JAX lacks, from a Fourier transform of twice the length."""
    width = len(vector)
    angles = np.pi * np.arange(width) / (2 * width)
    before = np.exp(-1j * angles)
    after = np.sqrt(2 / width) * np.exp(-1j * (angles + np.pi / (4 * width)))
    spectrum = jnp.fft.fft(vector * before.astype(np.complex64), 2 * width)[:width]
    return (spectrum * after.astype(np.complex64)).real


def _core_params(env_id: str, params: EnvParams, drawn: dict[str, jax.Array]) -> core.Params:
    """Derived in each step, so that `params.replace` leaves nothing stale."""
    given = jax.tree.map(jnp.float32, params.replace(**drawn))
    rescaled = SimpleNamespace(**vars(given), prior_b=given.prior_c)
    rescaled.typical_life = 1.0
    rescaled.discount_rate = given.discount_rate * given.typical_life
    rescaled.effective_min_age = given.min_age / given.typical_life
    return core.params_of(env_id, rescaled, -given.log_tail / rescaled.discount_rate, _OPS)


def _draws_problems(params: EnvParams) -> bool:
    return any(getattr(params, name) is None for name in FAMILY_RANGES)


def _uniform(word: jax.Array) -> jax.Array:
    """Between 0 and 1, and finer near 0 than JAX's own: rare failures come from there."""
    return jnp.minimum((jnp.float32(word) + 0.5) * 2.0**-32, 1 - 2.0**-24)


def _exponential(uniform: jax.Array) -> jax.Array:
    return -jnp.log1p(-uniform)
