"""The two base ids, natively batched."""

from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from age_env._actions import numbers
from age_env._checks import whole_number
from age_env._codecs import END_NAME, Codec, NormalizedCodec, RawCodec
from age_env._episode import Observation, refuse_options
from age_env._limits import MAX_ENVS, MAX_RENDERED_ENVS, require_representable
from age_env._ops import ARRAYS, Floats, Mask
from age_env._problem import Problem, choose_problem
from age_env._rendering import RENDER_METADATA, Replacement, check_render_mode, draw_frame
from age_env._tape import Decision, Taped
from age_env._transition import DEFAULT_TAIL, Items, transition


class CodecVectorEnv(Taped, VectorEnv):
    """Takes the arguments of the single environment, and `autoreset_mode`.

    By default the step after an episode's last only resets (`AutoresetMode.NEXT_STEP`). With
    `AutoresetMode.SAME_STEP` the last step resets too, and `info["final_obs"]` is an array of the
    observations before that reset, to be read where `info["_final_obs"]` is true.

    A seed fixes the rate and the items of each sub-environment's first episode, whatever the
    policy. With num_envs=1 that is the episode which the single environment plays.
    """

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    _codec_type: type[Codec]
    _draws_problems = False

    def __init__(
        self,
        num_envs: int = 1,
        *,
        problem: Problem | None = None,
        scenario: str | None = None,
        tail: float = DEFAULT_TAIL,
        true_rate: float | None = None,
        true_shape: float | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **fields: Any,
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        if render_mode is None:
            self.num_envs = whole_number("num_envs", num_envs, most=MAX_ENVS)
        else:
            self.num_envs = whole_number("num_envs (rendered)", num_envs, most=MAX_RENDERED_ENVS)
        self.metadata = {**self.metadata, "autoreset_mode": _supported(autoreset_mode)}
        self._same_step = self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        self.problem = choose_problem(problem, scenario, **fields)
        self._items = Items(self.problem, true_rate, true_shape)
        self.true_rate, self.true_shape = self._items.true_rate, self._items.true_shape
        self._codec = self._codec_type(self.problem, tail)
        require_representable(self.problem, self._items.shape, self._codec.end, END_NAME)
        self.single_observation_space, self.single_action_space = self._codec.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._b, self._c, self._t, self._rate, self._scale, self._deadline = (
            np.zeros(self.num_envs) for _ in range(6)
        )
        self._ended = np.zeros(self.num_envs, bool)
        self._histories: list[list[Replacement]] = []
        self._started = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        refuse_options(options)
        if seed is not None and not isinstance(seed, int):
            raise ValueError(f"seed must be an int, got {type(seed).__name__}. Pass one for all.")
        super().reset(seed=seed)
        if self.render_mode is not None:
            self._histories = [[] for _ in range(self.num_envs)]
        self._restart(np.arange(self.num_envs), self.np_random)
        # When episodes end depends on the policy. Restarts therefore draw from a stream of their
        # own, or one sub-environment's restart would change the items that the others meet.
        self._restarts = np.random.default_rng(deepcopy(self.np_random).integers(2**63, size=2))
        self._ended = np.zeros(self.num_envs, bool)
        self._started = True
        return self._observe(), {}

    def step(self, actions: Any) -> tuple[Observation, Floats, Mask, Mask, dict[str, Any]]:
        self._require_reset()
        codec, ended = self._codec, self._ended
        b, c, t = self._b, self._c, self._t
        ages = codec.age(numbers(actions, self.num_envs, ended), self._b, self._c, ARRAYS)
        lives = self._items.draw_lives(self.np_random, self._scale, ARRAYS, self.num_envs)
        self._b, self._c, self._t, failed, duration, cost = transition(
            self.problem, self._b, self._c, self._t, lives, ages, codec.end, ARRAYS
        )
        discount = np.exp(-self.problem.discount_rate * duration)
        rewards = -cost * codec.weight(self._t, discount, ARRAYS)
        terminated = (self._t >= self._deadline) | (cost == 0)
        self._remember(duration, failed)
        if self._tapes:
            weight = codec.weight(t, np.ones(self.num_envs), ARRAYS)
            step = ages, failed & ~ended, -rewards * ~ended, weight, t == 0, terminated & ~ended
            self._write_tapes(Decision(b, c, t, *step, self.problem, ~ended))
        for index, history in enumerate(self._histories):
            if cost[index]:
                history.append((self._t[index], duration[index], failed[index]))

        idle = ended.nonzero()[0]
        if idle.size:
            rewards[idle] = duration[idle] = cost[idle] = discount[idle] = 0.0
            terminated[idle] = failed[idle] = False
            self._restart(idle, self._restarts)
        outcome = {"failed": failed, "duration": duration, "cost": cost, "discount": discount}
        info = _with_masks(outcome, ~ended)
        if np.count_nonzero(terminated):
            last = terminated.copy()
            info |= _with_masks({"rate": self._rate * last}, last)
            if self._same_step:
                final = _with_masks({**outcome, "rate": info["rate"]}, last)
                info |= _with_masks({"final_obs": self._observe(), "final_info": final}, last)
                self._restart(last.nonzero()[0], self._restarts)
        if not self._same_step:
            self._ended = terminated.copy()
        return self._observe(), rewards, terminated, np.zeros(self.num_envs, bool), info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn('render() draws nothing. Pass render_mode="rgb_array" to make_vec.')
            return None
        self._require_reset()
        states = zip(self._histories, self._b, self._c, strict=True)
        return tuple(draw_frame(self.problem, *state) for state in states)

    def _restart(self, indices: NDArray[np.intp], random: np.random.Generator) -> None:
        rate, scale, clock = self._items.draw_episode(random, ARRAYS, indices.size)
        self._rate[indices], self._scale[indices] = rate, scale
        self._deadline[indices] = self._codec.deadline(clock)
        self._b[indices], self._c[indices] = self.problem.prior_b, self.problem.prior_c
        self._t[indices] = 0.0
        if self._histories:
            for index in indices:
                self._histories[index].clear()

    def _remember(self, duration: Floats, failed: Mask) -> None:
        """Keep what the next observation shows of this stage."""

    def _require_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("no episode has started. Call reset() first.")

    def _observe(self) -> Observation:
        return self._codec.stack(self._b, self._c, self._t)

    def _belief(self) -> tuple[Floats, Floats, Floats]:
        return self._b.copy(), self._c.copy(), self._t.copy()

    def _resetting(self) -> Mask:
        """Which sub-environments will only reset on the next step."""
        return self._ended.copy()


class AgeReplacementVectorEnv(CodecVectorEnv):
    """`AgeReplacement-v0`, batched. See `CodecVectorEnv` for autoreset and seeding."""

    _codec_type = RawCodec


class NormalizedVectorEnv(CodecVectorEnv):
    """`AgeReplacementNormalized-v0`, batched. See `CodecVectorEnv` for autoreset and seeding."""

    _codec_type = NormalizedCodec


def _supported(mode: AutoresetMode | str) -> AutoresetMode:
    for known in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP):
        if mode in (known, known.value):
            return known
    raise ValueError(
        f"autoreset_mode {mode!r} is not supported. Pass AutoresetMode.NEXT_STEP or SAME_STEP."
    )


def _with_masks(values: dict[str, Any], mask: Mask) -> dict[str, Any]:
    """Gymnasium's vector info: beside each key, "_key" says which sub-environments have it."""
    return values | {"_" + key: mask for key in values}
